import json

import pytest

import mlphylo as ml


@pytest.fixture
def control(small, tmp_path, write):
    ml.write_alignment(small[0], tmp_path / "gene.fasta")
    write("6 1\n((5,6),4 #2,(3,(1,2)) #1);\n((5,6),4,(3,(1,2)) #1);", "two.trees")
    write("((Lemur,Galago),Macaca,(Gorilla,(Pan,Homo)) #1);", "one.trees")

    def make(lines):
        start = "seqfile = gene.fasta * data;treefile=one.trees;seqtype = 1;CodonFreq = 2;icode=1;"
        return write((start + lines).replace(";", "\n"), "codeml.ctl")

    return make


@pytest.mark.parametrize(
    ("lines", "models", "fix"),
    [
        ("NSsites = 0 1 2 3 7 8 22; ncatG = 5", "M0,M1a,M2a,M3,M7,M8,M2a-rel", {}),
        ("model = 0; NSsites = 3; ncatG = 2; CodonFreq = 3", "A2+F61", {}),
        ("NSsites = 8; ncatG = 10; fix_omega = 1; omega = 1", "M8a", {}),
        ("NSsites = 7 8; fix_omega = 1; omega = 1", "M7,M8a", {}),
        (
            "model = 0; NSsites = 2; fix_omega = 1; omega = 3; fix_kappa = 1; kappa = 2",
            "M2a",
            {"omega2": 3, "kappa": 2},
        ),
        ("model = 2; NSsites = 2; fix_omega = 1; omega = 1", "branch-site-null", {}),
        ("model = 2; NSsites = 2; fix_omega = 0; omega = 1", "branch-site", {}),
        ("model = 2; fix_omega = 1; omega = 1; treefile = two.trees", "branch", {"omega2": 1}),
        ("model = 1", "free-ratio", {}),
        ("model = 3; NSsites = 2", "clade-C", {}),
        ("model = 3; NSsites = 3; ncatG = 3", "clade-D", {}),
        ("model = 3; NSsites = 3; ncatG = 2", "clade-D", {}),  # codeml resets it to 3
        ("model = 2; NSsites = 3; fix_omega = 1; omega = 1", "branch-site-B", {"omega2": 1}),
        ("CodonFreq = 4", "M0+F1x4MG", {}),
        ("CodonFreq = 5; estFreq = 1", "M0+F3x4MG+FO", {}),
        ("CodonFreq = 6; NSsites = 0 7", "M0+FMutSel0,M7+FMutSel0", {}),
        ("CodonFreq = 7; estFreq = 1", "M0+FMutSel+FO", {}),
        ("aaDist = 2", "B1", {}),
        ("aaDist = 5", "B1+volume", {}),
        (
            "seqtype = 3; model = 3; aaRatefile = dat/jones.dat; fix_alpha = 0; ncatG = 8",
            "JTT+G8+F",
            {},
        ),
        ("seqtype = 3; model = 0; fix_alpha = 1; alpha = 2; ncatG = 4", "Poisson+G", {"alpha": 2}),
    ],
)
def test_options_become_models(control, lines, models, fix):
    job = ml.read_codeml(control(lines))
    assert (list(job.models), job.fix) == (ml.model_list(models), fix)
    assert (job.alignment.code, len(job.trees)) == (2, 1)


@pytest.mark.parametrize(
    "line",
    [
        *(
            "clock = 2",
            "runmode = 2",
            "NSsites = 0 5",
            "CodonFreq = 8",
            "estFreq = 1",
            "aaDist = -2",
            "Mgene = 2",
        ),
        *("ndata = 3", "icode = 11", "fix_blength = 4", "alpha = 0.5", "colour = 1", "kappa = two"),
    ],
)
def test_what_we_lack_is_refused_by_name(command, control, line):
    code, _, err = command("codeml", control(line))
    assert (code, f"line 6: {line} is refused" in err) == (2, True)


def test_a_run_gives_errors_and_ancestors_and_guards_its_outfile(command, control, small, tmp_path):
    path = control(
        f"getSE = 1; RateAncestor = 1; cleandata = 1; noisy = 9; outfile = {tmp_path}/mlc"
    )
    code, out, err = command("codeml", path)
    assert (code, "Passed over noisy" in err) == (0, True)
    assert "M0" in out and (tmp_path / "mlc").read_text().startswith(out)
    assert command("codeml", path)[0] == 2
    (fit,) = json.loads(command("codeml", path, "--json")[1])["fits"]
    assert fit["log_likelihood"] == pytest.approx(ml.fit(*small, "M0").log_likelihood, abs=1e-4)
    assert (len(fit["ancestors"]["node"]), fit["uncertainty"]["parameter"][0]) == (4 * 80, "kappa")


def test_the_outfile_ends_with_the_ancestors(command, control, small, tmp_path, write):
    path = control(f"RateAncestor = 1; outfile = {tmp_path}/mlc")
    assert command("codeml", path, "--extra-starts", 1)[0] == 0
    fasta, newick = (tmp_path / "mlc").read_text().split("under M0\n")[1].split("(", 1)
    saved = ml.read_alignment(write(fasta))
    assert len(saved.names) == 4 and saved.length == small[0].length
    assert all(name in newick for name in saved.names)


def test_a_misspelt_option_is_corrected(control):
    with pytest.raises(ml.InputError, match="correct it to NSsites"):
        ml.read_codeml(control("NSsite = 0 1"))


def test_clade_c_reaches_codemls_peak_on_its_own_example(paml):
    (fit,) = ml.read_codeml(paml / "CladeModelCD" / "codeml.CladeC.ctl").run().fits
    assert fit.log_likelihood == pytest.approx(-1702.9037, abs=0.002)
    assert fit.parameters["omega2[1]"] == pytest.approx(0.058, abs=0.005)
