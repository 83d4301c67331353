"""A program written against an earlier release keeps working. interface.py makes the snapshots."""

import json
from pathlib import Path

import pytest

from tests import interface

RELEASE = json.loads((Path(__file__).parent / "releases" / "b3905ed.json").read_text("utf-8"))


def breaks(before, now):
    """List the ways in which a call that suited the arguments `before` could fail `now`."""
    current = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    for place, (name, kind, default) in enumerate(before):
        if name not in current:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_default = current.pop(name)
        if new_kind != kind or (kind.startswith("POSITIONAL") and new_place != place):
            yield f"{name} is passed in another way"
        if default not in (None, new_default):
            yield f"{name} has another default"
    for name, (_, kind, default) in current.items():
        if default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_public_names_and_their_arguments_are_kept():
    now = interface.names()
    before = {name: listed for name, listed in RELEASE.items() if " " not in name}
    assert sorted(set(before) - set(now)) == []
    broken = [(n, fault) for n in before if before[n] for fault in breaks(before[n], now[n] or [])]
    assert broken == []


def test_flags_are_kept():
    now = interface.flags()
    before = {flag: use for flag, use in RELEASE.items() if " " in flag}
    assert {flag: now.get(flag) for flag in before} == before
    commands = {flag.split()[0] for flag in before}
    new = [flag for flag in now.keys() - before if flag.split()[0] in commands]
    assert [flag for flag in new if now[flag][2]] == [], "a new flag must be optional"


@pytest.mark.parametrize(
    "changed",
    [
        lambda a, b=1: 0,
        lambda b, a=1, *, c=2: 0,
        lambda a, *, b=1, c=2: 0,
        lambda a, b=1, *, c=3: 0,
        lambda a, b=1, *, c=2, d: 0,
    ],
)
def test_a_break_is_noticed(changed):
    before = interface.arguments(lambda a, b=1, *, c=2: 0)
    assert list(breaks(before, interface.arguments(changed)))
