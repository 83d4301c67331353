import math

import pytest

import mlphylo as ml
from mlphylo.fitting.maximiser import Maximiser

CALLS = {
    "lrt": lambda _, result, n: ml.lrt(*result.fits[:2], bootstrap=n),
    "add_details": lambda _, result, n: ml.add_details(result, profile=True, bootstrap=n),
    "tree bootstrap": lambda data, _, n: ml.search_tree(data[0], bootstrap=n),
    "patience": lambda data, _, n: ml.search_tree(data[0], patience=n),
    "fit": lambda data, _, n: ml.fit(*data, "A1", extra_starts=n),
    "scan": lambda data, _, n: ml.scan_branches(*data, extra_starts=n),
}


@pytest.mark.parametrize("count", [10**9, 10**400, -1, 2.5, math.nan], ids=lambda n: str(n)[:12])
@pytest.mark.parametrize("call", CALLS)
def test_an_absurd_count_is_refused_before_fitting(small, small_result, monkeypatch, call, count):
    monkeypatch.delattr(Maximiser, "climb")
    with pytest.raises(ml.InputError, match=f"is {count}; give 0 or more, as a whole number up to"):
        CALLS[call](small, small_result, count)


@pytest.mark.parametrize("options", [{"changes": 10**9}, {"pams": 1, "copies": 10**9}])
def test_too_many_mutants_are_refused(options):
    with pytest.raises(ml.InputError, match=r"1,000,000,000 .*too many"):
        ml.mutate("MKL", **options)
