"""A control file means what it means to codeml. The recorded lnL are those of codeml 4.9j."""

import json
import re
import shutil
import subprocess

import pytest

import mlphylo as ml

HIV = ml.example("hiv").alignment
NAMES, ROWS = ["a", "b", "c", "d"], [HIV.sequences[row][:150] for row in (0, 3, 7, 12)]
M0 = "seqtype = 1; CodonFreq = 2; model = 0;"
TREE, MARKED = "((a,b),c,d);", "((a,b) #1,c,d);"


def phylip(rows=ROWS, names=NAMES):
    lines = [f"{name}  {row}\n" for name, row in zip(names, rows, strict=False)]
    return f"{len(rows)} {len(rows[0])}\n{''.join(lines)}"


def changed(row, codon, letters):
    rows = list(ROWS)
    rows[row] = rows[row][: 3 * codon] + letters + rows[row][3 * codon + len(letters) :]
    return phylip(rows)


@pytest.fixture
def control(tmp_path, write, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(lines=M0, data=None, tree=TREE):
        write(data or phylip(), "data.phy")
        write(tree + "\n", "data.nwk")
        head = "seqfile = data.phy; treefile = data.nwk; outfile = mlc;"
        return write((head + lines).replace(";", "\n") + "\n", "codeml.ctl")

    return make


# The control file's lines, its data and its tree; then a part of the warning, if there is one.
CASES = {
    "last stop": (M0, changed(1, 49, "TAA"), TREE, ""),
    "inner stop": (M0 + "cleandata = 1", changed(2, 9, "TGA"), TREE, "c at codon 10"),
    "partial gap": (M0 + "CodonFreq = 0", changed(0, 4, "C--"), TREE, ""),
    **{
        f"ambiguous {k}": (M0 + f"CodonFreq = {k}", changed(0, 4, "ANRC--GGNAYN---RCA"), TREE, "")
        for k in (1, 2, 3, 5, 7)
    },
    "numeric names": (M0, phylip(names="3124"), "((1,2),3,4);", "two readings differ"),
    "some numbers": (M0, None, "((1,b),3,d);", ""),
    "rooted": (M0, None, "((a,b),(c,d));", "is rooted"),
    "rooted free ratios": (M0 + "model = 1", None, "((a,b),(c,d));", "is rooted"),
    "words": (M0 + "NSsites = 0 M0 1; fix_kappa = 1: yes; kappa = 2 or so", None, TREE, ""),
    "no CodonFreq": ("seqtype = 1; model = 0", None, TREE, "equal codon frequencies"),
    "no seqtype": ("model = 0", None, TREE, "amino acids"),
    "no omega": (M0 + "fix_omega = 1", None, TREE, "fixed at 2.1"),
    "no model": ("seqtype = 1; CodonFreq = 2; NSsites = 2", None, MARKED, "clade model"),
    "FMutSel": (M0 + "CodonFreq = 7; estFreq = 0", None, TREE, ""),
    "F3x4MG": (M0 + "CodonFreq = 5; estFreq = 1", None, TREE, ""),
    "clade D": (M0 + "model = 3; NSsites = 3; ncatG = 2", None, MARKED, ""),
    "clock": (M0 + "clock = 1", None, "((a,b),(c,d));", ""),
    "clock, no root": (M0 + "clock = 1; getSE = 1; RateAncestor = 1", None, TREE, "as the root"),
    "proportional": (M0 + "fix_blength = 3", None, "((a:3,b:3):2,(c:4,d:4):1);", ""),
    "ndata": (M0 + "ndata = 2", phylip() + "\n" + changed(0, 0, "CCC"), TREE, ""),
    "pair": (M0 + "runmode = -2", phylip(ROWS[:2]), "", ""),
    "pairs": (
        M0 + "runmode = -2; CodonFreq = 1; fix_kappa = 1; kappa = 3",
        phylip([ROWS[0], ROWS[1], "---" + ROWS[2][3:]]),
        "",
        "",
    ),
}
CODEML = {
    "last stop": [-338.0695],
    "inner stop": [-337.9085],
    "partial gap": [-367.5812],
    "ambiguous 1": [-372.8205],
    "ambiguous 2": [-369.2772],
    "ambiguous 3": [-349.9041],
    "ambiguous 5": [-364.5693],
    "ambiguous 7": [-334.9702],
    "numeric names": [-345.8457],
    "some numbers": [-345.8457],
    "rooted": [-345.8457],
    "rooted free ratios": [-344.6741],
    "words": [-345.9008],
    "no CodonFreq": [-364.5498],
    "no seqtype": [-676.4344],
    "no omega": [-345.8543],
    "no model": [-342.2055],
    "FMutSel": [-307.0199],
    "F3x4MG": [-340.6544],
    "clade D": [-342.2056],
    "clock": [-346.3629],
    "clock, no root": [-347.0988],
    "proportional": [-346.3933],
    "ndata": [-345.8457, -356.6221],
    "pair": [-233.5785],
    "pairs": [-230.5275, -250.7947, -245.3326],
}
HIGHER = {"no model": 0.02, "pair": 0.02, "pairs": 0.02, "clade D": 0.6}
"""Here codeml stops short: in the pairs at its bound on ω, and in clade D on two classes' peak."""


def log_likelihoods(jobs):
    if jobs[0].pairwise:
        return jobs[0].run_pairs(threads=1)["log_likelihood"].tolist()
    return [fit.log_likelihood for job in jobs for fit in job.run(threads=1).fits]


@pytest.mark.parametrize("case", CASES)
def test_we_reach_codemls_value_and_warn_of_traps(control, case):
    *inputs, warning = CASES[case]
    jobs = ml.read_codeml_jobs(control(*inputs))
    room = HIGHER.get(case, 2e-3)
    for own, other in zip(log_likelihoods(jobs), CODEML[case], strict=True):
        assert -2e-3 < own - other < room
    assert [warning in each for each in jobs[0].warnings] == ([True] if warning else [])


@pytest.mark.skipif(not shutil.which("codeml"), reason="codeml is not installed")
@pytest.mark.parametrize("case", ["last stop", "numeric names", "pairs"])
def test_the_recorded_values_are_codemls(control, tmp_path, case):
    control(*CASES[case][:3])
    subprocess.run(["codeml"], input=b"\n" * 9, capture_output=True, check=True, timeout=60)
    found = re.findall(r"^lnL(?:\(.*\):| =) *(\S+)", (tmp_path / "mlc").read_text(), re.MULTILINE)
    assert [float(each) for each in found] == pytest.approx(CODEML[case], abs=1e-3)


def test_a_rooted_free_ratio_fit_keeps_its_root_for_the_details(control):
    path = control(M0 + "model = 1; getSE = 1; RateAncestor = 1", tree="((a,b),(c,d));")
    (fit,) = ml.read_codeml(path).run(threads=1).fits
    assert fit.tree.is_rooted and fit.ancestors.n_rows == 3 * 50


def test_a_pair_held_at_codemls_bound_has_its_value(control):
    jobs = ml.read_codeml_jobs(
        control(CASES["pair"][0] + "; fix_omega = 1; omega = 99", CASES["pair"][1])
    )
    assert log_likelihoods(jobs) == pytest.approx(CODEML["pair"], abs=2e-4)


def test_each_data_set_gets_its_trees(control):
    data = phylip() + phylip(ROWS[:3], "bcd")
    own = "4 2\n((a,b),c,d);\n((a,c),b,d);\n\n3 1\n(3,2,1);"
    jobs = ml.read_codeml_jobs(control(M0 + "ndata = 2 separate_trees", data, own))
    tips = [["".join(tree.tip_names) for tree in job.trees] for job in jobs]
    assert tips == [["abcd", "acbd"], ["dcb"]]
    jobs = ml.read_codeml_jobs(control(M0 + "ndata = 2 maintree 1", data, "((a,b),(c,e),d);"))
    assert [sorted(job.trees[0].tip_names) for job in jobs] == [NAMES, NAMES[1:]]
    with pytest.raises(ml.InputError, match="has trees for 1 data set"):
        ml.read_codeml_jobs(control(M0 + "ndata = 2 separate_trees", data))
    with pytest.raises(ml.InputError, match="read_codeml_jobs"):
        ml.read_codeml(control(M0 + "ndata = 2", data))


def test_words_after_a_file_are_not_part_of_its_name(control, tmp_path):
    (tmp_path / "my results").mkdir()
    job = ml.read_codeml(control(M0 + "seqfile = data.phy gene; outfile = my results/mlc main"))
    assert job.outfile == "my results/mlc"
    assert sum("Used only" in note for note in job.notes) == 2


def test_the_command_runs_each_data_set(command, control, tmp_path):
    path = control(*CASES["ndata"][:3])
    found = json.loads(command("codeml", path, "--json")[1])
    values = [result["fits"][0]["log_likelihood"] for result in found]
    assert values == pytest.approx(CODEML["ndata"], abs=1e-3)
    assert command("codeml", path)[0] == 0
    assert f"{values[1]:.3f}" in (tmp_path / "mlc.2").read_text()


def test_the_command_compares_pairs(command, control, tmp_path):
    path = control(M0 + "runmode = -2", changed(2, 9, "TGA"))
    code, out, err = command("codeml", path)
    assert (code, len(out.splitlines()), (tmp_path / "mlc").read_text()) == (0, 7, out)
    assert "Warning: " in err and "c at codon 10" in err
    assert command("codeml", path, "--out", "pairs")[0] == 0
    assert (tmp_path / "pairs" / "report.html").is_file()
