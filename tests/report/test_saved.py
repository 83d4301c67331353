import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import mlphylo as ml

SAVED = Path(__file__).parent / "saved"


def test_a_saved_result_loads_as_an_equal_object(small, small_result, tmp_path):
    ml.write_output(small_result, tmp_path / "out")
    loaded = ml.load_result(tmp_path / "out")
    assert loaded == small_result
    assert loaded != ml.Result(small_result.fits[::-1], small_result.tests)
    assert ml.format_json(loaded) == ml.format_json(small_result)
    assert ml.load_result(tmp_path / "out", alignment=small[0])["A1"].alignment == small[0]


def test_json_is_strict_even_when_numbers_are_undefined(tmp_path):
    fit = ml.fit(ml.Alignment(["a", "b", "c"], ["ATGAAA"] * 3), ml.read_tree("(a,b,c);"), "A2")
    saved = json.loads(ml.format_json(fit), parse_constant=pytest.fail)["fits"][0]
    assert saved["aicc"] is None
    assert saved["branches"]["omega"] == [None] * 3
    ml.save_result(fit, tmp_path / "fit.json")
    assert ml.load_result(tmp_path / "fit.json").fits == (fit,)


def test_loading_refuses_the_wrong_alignment(small, small_result, write):
    other = replace(small[0], sequences=small[0].sequences[::-1])
    with pytest.raises(ml.InputError, match="not the alignment behind"):
        ml.load_result(write(ml.format_json(small_result)), alignment=other)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 99}', "Upgrade"),
        ('{"format_version": 1, "fits": [{}]}', "not a whole"),
        ('{"format_ver', "not a whole"),
        ("[1]", "not a whole"),
    ],
)
def test_other_files_are_refused(write, text, message):
    with pytest.raises(ml.InputError, match=message):
        ml.load_result(write(text))


def _holds(new, old):
    """Tell whether all of `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        return all(
            key in new and _holds(new[key], old[key]) for key in old.keys() - {"format_version"}
        )
    if isinstance(old, list):
        return len(new) == len(old) and all(map(_holds, new, old))
    return new == old


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.json")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_every_format_version_opens_whole(path, tmp_path):
    result = ml.load_result(path)
    assert _holds(json.loads(ml.format_json(result)), json.loads(path.read_text("utf-8")))
    assert all(fit.specification.name == fit.model for fit in result.fits)
    ml.write_output(result, tmp_path)
    assert result.fits[0].model in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("folder", sorted(SAVED.iterdir()), ids=lambda path: path.name)
def test_a_batch_of_every_format_version_resumes(folder, tmp_path):
    shutil.copytree(folder / "batch", tmp_path / "batch")
    tree = ml.read_tree(folder / "tree.nwk")
    before = ml.load_result(folder / "batch/genes/gene.json")
    for _ in range(2):  # the first run migrates the gene's file, and the second reads that
        batch = ml.run_batch(folder / "genes", tree, "JC,K2P", out=tmp_path / "batch")
        assert batch.resumed == 1
        assert batch.result("gene") == before
        assert batch.table["finding"].tolist() == [before.tests[0].finding]
