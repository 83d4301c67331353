"""A digest must stay as it is from one version to the next, or earlier batches are fitted again."""

import json
from dataclasses import dataclass

import pytest

import mlphylo as ml
from mlphylo.batch import running
from mlphylo.batch.task import Analysis, GeneData
from mlphylo.fitting.options import Options
from mlphylo.formats.reading import ReadingOptions

SHARED = {
    "tree": None,
    "code": 1,
    "kind": None,
    "mask_stops": False,
    "fix": {},
    "fix_branch_lengths": False,
    "drop_incomplete": False,
    "outgroup": None,
    "seed": 0,
}
FIT = {"select": False, "reference": None, "extra_starts": 0}
SELECT = {"select": True, "criterion": "BIC", "read_as": None}
SET = {"code": 2, "kind": "dna", "mask_stops": True, "fix": {"kappa": 2}, "outgroup": ["a"]}


@pytest.mark.parametrize("given", [{}, SET | {"seed": 3, "drop_incomplete": True}])
@pytest.mark.parametrize("mode", [FIT, FIT | {"reference": "b", "extra_starts": 2}, SELECT])
def test_the_description_is_that_of_format_1(tmp_path, write, monkeypatch, given, mode):
    def stop(analysis, *_):
        raise InterruptedError(analysis.description)

    monkeypatch.setattr(running, "_resume", stop)
    genes = [write(">a\nACG\n>b\nACT\n")]
    with pytest.raises(InterruptedError) as stopped:
        ml.run_batch(genes, None, "HKY", out=tmp_path / "out", **given, **mode)
    expected = SHARED | given | mode | {"models": [ml.model("HKY").settings()]}
    assert str(stopped.value) == json.dumps(expected, sort_keys=True)


def test_a_later_option_changes_the_digest_only_when_it_is_set():
    @dataclass(frozen=True, kw_only=True)
    class Later(ReadingOptions):
        pattern: str | None = None

    before, unset, given = (
        Analysis(None, (), None, reading, Options()).key(GeneData("gene", b"gene"))
        for reading in (ReadingOptions(), Later(), Later(pattern="x"))
    )
    assert before == unset != given
