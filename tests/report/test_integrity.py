"""A damaged result is refused when it is opened, or else does no harm later."""

import json
import random
from collections import Counter
from pathlib import Path

import pytest

import mlphylo as ml
from mlphylo.report.flat import flat_files
from mlphylo.report.saved import parse_result

SAVED = Path(__file__).parent / "saved" / "1"
REMOVED = object()
VALUES = [REMOVED, None, True, -1, 0, 0.5, 2, 10**9, 10**400, float("nan"), "", "x", [], {}, [[1]]]


def damaged(name, path, value):
    document = owner = json.loads((SAVED / f"{name}.json").read_text("utf-8"))
    for key in path[:-1]:
        owner = owner[key]
    if value is REMOVED:
        del owner[path[-1]]
    else:
        owner[path[-1]] = value
    return json.dumps(document)


def places(value, path=()):
    """Yield the path to every field, and to the first item of every list."""
    keys = value if isinstance(value, dict) else [0] if isinstance(value, list) and value else []
    for key in list(keys)[:2] if path[-1:] == ("frequencies",) else keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("fit", ("tests", 0, "null_index"), -1, r"tests\[0\].null_index is -1.*0 to 2"),
        ("fit", ("tests", 0, "null_index"), 2, "points to B2, not branch-site-null"),
        ("fit", ("tests", 0, "p_value"), -0.5, "p_value is -0.5.*0 to 1"),
        ("fit", ("fits", 0, "converged"), "no", "true or false"),
        ("fit", ("fits", 0, "warnings"), "text", "should be a list"),
        ("fit", ("fits", 0, "n_sites"), 10**12, "n_sites is 1000000000000"),
        ("fit", ("fits", 1, "sites", "beb_positive", 3), REMOVED, "11 rows, not 12"),
        ("fit", ("fits", 1, "sites", "beb_positive", 3), True, r"beb_positive\[3\] is true"),
        ("fit", ("fits", 1, "sites", "site", 3), 1, "rising order"),
        ("fit", ("fits", 2, "sites", "posterior_1"), REMOVED, "lacks 'posterior_1'"),
        ("fit", ("fits", 2, "settings", "n_classes"), 10**8, "settings do not describe"),
        ("fit", ("fits", 2, "branches", "length", 0), 9.0, "different lengths"),
        ("fit", ("fits", 2, "frequencies", "AAA"), 0.9, "add up to 1"),
        ("fit", ("fits", 1, "ancestors", "state", 0), "x", "the model's states"),
        ("trees", ("fits", 0, "settings", "scheme"), "", "one of JC"),
        ("select", ("selection", "ranking", "n_parameters", 1), 0.5, "a whole number"),
        ("scan", ("tests", 0), REMOVED, "scan.branch has 3 rows, not 2"),
        ("select", ("selection", "ranking", "model", 0), "JTT", "does not list the fits"),
    ],
)
def test_the_refusal_gives_the_place_and_the_fault(name, path, value, message):
    with pytest.raises(ml.InputError, match=f"^cut.json is not a whole.*{message}.*undamaged copy"):
        parse_result(damaged(name, path, value), "cut.json")


def test_an_unknown_column_or_family_is_no_damage():
    added = damaged("fit", ("fits", 0, "sites", "mine"), ["text"] * 12)
    assert parse_result(added, "").fits[0].sites["mine"][0] == "text"
    renamed = damaged("trees", ("fits", 0, "settings"), {"family": "mine"})
    assert parse_result(renamed, "").fits[0].settings == {"family": "mine"}


@pytest.mark.parametrize("name", ["fit", "scan", "select", "trees"])
def test_random_damage_is_refused_or_harmless(name):
    chance, outcomes = random.Random(name), Counter()
    every = list(places(json.loads((SAVED / f"{name}.json").read_text("utf-8"))))
    for path in chance.sample(every, 80):
        try:
            result = parse_result(damaged(name, path, chance.choice(VALUES)), name)
            ml.format_text(result)
            dict(flat_files(result))
            ml.simulate(result.fits[0], n_sites=1)
        except ml.InputError:
            outcomes["refused"] += 1
        else:
            outcomes["used"] += 1
    assert outcomes["refused"] > outcomes["used"] > 0
