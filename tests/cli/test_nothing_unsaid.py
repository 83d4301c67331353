import json

import pytest

import mlphylo as ml
from mlphylo.cli.main import app


@pytest.mark.parametrize("code", ["2,5", "2.5", "-2", "1 1", ""])
def test_a_code_is_one_number(command, files, code):
    status, _, err = command("fit", *files[:3], "-m", "M0", "--code", code)
    assert (status, "no genetic code" in err) == (2, True)


def test_the_last_of_a_repeated_option_wins_and_the_other_is_named(command, files):
    arguments = ("fit", "--code=5", "-tother.nwk", *files, "-m", "JC", "-m", "K80", "--json")
    status, out, err = command(*arguments)
    assert (status, json.loads(out)["fits"][0]["data"]["code"]) == (0, 2)
    assert "Used --code 2, not --code 5." in err
    assert "not --tree other.nwk" in err
    assert "--model" not in err


def test_every_command_checks_its_options():
    assert {each.cls.__name__ for each in app.registered_commands} == {"CheckedCommand"}


@pytest.mark.parametrize(
    "arguments",
    [
        "simulate --protein MKL --pams 1 --copies",
        "simulate --protein MKL --changes",
        "tree --example hiv --patience",
        "fit --example hiv -m M1a,M2a --bootstrap",
        "fit --example hiv -m M0 --extra-starts",
    ],
)
def test_an_absurd_count_is_refused(command, arguments):
    status, out, err = command(*arguments.split(), 10**9)
    assert (status, out) == (2, "")
    assert f"{arguments.split()[-1]} 1000000000 is past the limit" in err


def test_partitions_that_no_model_uses_get_a_note(command, files, write):
    genes = write("DNA, one = 1-120\nDNA, two = 121-240\n")
    status, _, err = command("fit", *files, "-m", "JC", "--partitions", genes)
    assert (status, "(one, two) are analysed as one" in err) == (0, True)


@pytest.mark.parametrize("fault", [MemoryError, ZeroDivisionError, KeyboardInterrupt])
def test_a_failed_detail_loses_nothing_before_it(command, files, tmp_path, monkeypatch, fault):
    real = ml.add_details

    def failing(result, **options):
        if options.get("bootstrap"):
            raise fault
        return real(result, **options)

    monkeypatch.setattr(ml, "add_details", failing)
    options = ("-m", "JC,K80", "--standard-errors", "--bootstrap", 5, "--out", tmp_path / "run")
    status, out, _ = command("fit", *files, *options)
    saved = ml.load_result(tmp_path / "run")
    assert (status, "Likelihood-ratio tests" in out) == (1, True)
    assert (len(saved.fits), len(saved.tests)) == (2, 1)
    assert saved.fits[1].uncertainty.n_rows


@pytest.fixture
def control(files, write):
    head = "seqfile = gene.fasta\ntreefile = gene.nwk\nseqtype = 1\nCodonFreq = 0\nicode = 1\n"
    return lambda lines: write(head + lines, "codeml.ctl")


def test_a_control_file_names_what_it_overrides(control):
    job = ml.read_codeml(control("NSsites = 1\nnssites = 0\nfix_kappa = 1\nkappa = 2 3\n"))
    assert ([each.name for each in job.models], job.fix) == (["M0+equal"], {"kappa": 2})
    assert "not NSsites = 1 (line 6)" in job.notes[0]
    assert "kappa = 2 3" in job.notes[1]


@pytest.mark.parametrize("line", ["icode = 1,4", "omega = 0,5", "NSsites = 1.5", "ncatG = 2.5"])
def test_a_control_file_is_not_rounded_or_cut_short(control, line):
    with pytest.raises(ml.InputError, match=f"{line} is refused"):
        ml.read_codeml(control(line))


def test_the_outfile_is_written_when_standard_errors_fail(command, control, tmp_path, monkeypatch):
    def failing(result, **options):
        raise MemoryError

    monkeypatch.setattr(ml, "add_details", failing)
    status, out, _ = command("codeml", control(f"getSE = 1\noutfile = {tmp_path / 'mlc'}\n"))
    assert (status, "lnL" in out, "lnL" in (tmp_path / "mlc").read_text()) == (1, True, True)
