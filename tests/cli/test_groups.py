import inspect
from dataclasses import fields

import pytest

import mlphylo as ml
from mlphylo.cli import checking
from mlphylo.cli.groups import Reading, Search
from mlphylo.fitting import counts
from mlphylo.fitting.options import Options
from mlphylo.formats.reading import ReadingOptions


@pytest.mark.parametrize(
    ("group", "value", "function"),
    [(Reading, ReadingOptions, ml.read_alignment), (Search, Options, ml.fit_models)],
)
def test_every_keyword_has_a_field_and_a_flag(group, value, function):
    parameters = inspect.signature(function).parameters.values()
    keywords = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
    assert {field.name for field in fields(value)} == keywords
    assert {field.name for field in fields(group)} == keywords - {"progress"}


def test_the_commands_and_the_library_have_the_same_limits():
    for name, (_, most, _) in counts.LIMITS.items():
        assert checking.LIMITS["--" + name.replace("_", "-")] == most


@pytest.mark.parametrize("models", ["M0", "HKY", "LG", "branch-site,M1a"])
def test_each_branch_refuses_other_models(command, files, models):
    status, _, err = command("fit", *files, "--each-branch", "-m", models)
    assert status == 2
    assert "no other model" in err
