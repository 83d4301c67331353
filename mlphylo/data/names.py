"""Pair the names of sequences with the names of tips, never by their order or their likeness."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence

from mlphylo.errors import InputError, listing

_MAX_FIELDS = 4


def _plain(name: str) -> str:
    return re.sub(r"\W", "_", name.lower())


def _respelled(one: str, other: str) -> bool:
    """Tree programs replace punctuation with _ alone, so gene(+) is not gene(-)."""
    return all(a == b or "_" in (a, b) for a, b in zip(one.lower(), other.lower(), strict=True))


def respellings(names: Collection[str], others: Collection[str]) -> dict[str, str]:
    """Pair each name that `others` lacks with the one there that differs only in case or in _.

    A name is left out if either side has a second name that it could be taken for.
    """
    absent = set(names) - set(others)
    if not absent:
        return {}
    own = Counter(map(_plain, names))
    candidates = defaultdict(list)
    for other in others:
        candidates[_plain(other)].append(other)
    pairs = {}
    for name in names:
        found = candidates[_plain(name)] if name in absent else []
        if len(found) == 1 and own[_plain(name)] == 1 and _respelled(name, found[0]):
            pairs[name] = found[0]
    return pairs


def compile_pattern(pattern: str) -> re.Pattern[str]:
    """Check a pattern of names."""
    try:
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"The name pattern {shlex.quote(pattern)} is not a regular expression ({error}). "
            "For names such as human|gene1, use '^([^|]+)'."
        ) from None
    if not compiled.groups:
        raise InputError(
            f"The name pattern {shlex.quote(pattern)} has no group. Put brackets around the part "
            "that is the tip, as in '^([^|]+)' for human|gene1."
        )
    return compiled


def _first_group(pattern: re.Pattern[str], name: str) -> str:
    found = pattern.search(name)
    return (found[1] or "") if found else ""


def tips_by_pattern(names: Sequence[str], pattern: str, source: str) -> list[str]:
    """Return the pattern's first group in each name."""
    compiled = compile_pattern(pattern)
    tips = [_first_group(compiled, name) for name in names]
    if missed := [name for name, tip in zip(names, tips, strict=True) if not tip]:
        raise InputError(
            f"{source}: the name pattern {shlex.quote(pattern)} finds no tip in {listing(missed)}. "
            "Correct the pattern, or rename those sequences."
        )
    return tips


def shared_tips(names: Sequence[str], tips: Sequence[str]) -> str:
    """Name the sequences that have the same tip, or return ""."""
    by_tip = defaultdict(list)
    for name, tip in zip(names, tips, strict=True):
        by_tip[tip].append(name)
    shared = [f"{tip} ({listing(own)})" for tip, own in by_tip.items() if len(own) > 1]
    return listing(shared, 4)


def _patterns(name: str) -> Iterator[str]:
    """Yield patterns for runs of the fields that punctuation parts, the simplest first."""
    separators = dict.fromkeys(re.findall(r"[\W_]", name))
    for n_fields in range(1, _MAX_FIELDS + 1):
        for separator in separators:
            between = re.escape(separator)
            inside = between if separator in "\\]^[" else separator
            field = f"[^{inside}]+"
            run = between.join([field] * n_fields)
            yield f"^({run})"
            yield f"({run})$"
            for skipped in range(1, _MAX_FIELDS):
                yield f"^(?:[^{inside}]*{between}){{{skipped}}}({run})"
    for separator in separators:  # the tips themselves may hold the separator, or another
        between = re.escape(separator)
        yield from (f"^(.+){between}", f"{between}(.+)$")
    yield from ("^([A-Za-z]+)", "^([A-Za-z0-9]+)", "([A-Za-z]+)$")


def _tips_found(pattern: str, names: Sequence[str], tips: Collection[str]) -> list[str]:
    """Return what the pattern finds in each name if all of that is tips, or else nothing."""
    compiled, plain_tips = re.compile(pattern), set(map(_plain, tips))
    if not all(_plain(_first_group(compiled, name)) in plain_tips for name in names):
        return []
    found = [_first_group(compiled, name) for name in names]
    return [] if set(found) - set(tips) - set(respellings(set(found), tips)) else found


def common_pattern(genes: Sequence[tuple[Sequence[str], Collection[str]]]) -> str:
    """Return a pattern that gives every name a tip of its own in each gene's tips, or ""."""
    for pattern in _patterns(max(genes[0][0], key=len)) if genes else ():
        if all(len(set(_tips_found(pattern, names, tips))) == len(names) for names, tips in genes):
            return pattern
    return ""


def pattern_advice(names: Sequence[str], tips: Collection[str]) -> str:
    """Return a sentence with a pattern under which every name has its tip, or "" if none does."""
    paralogues = ""
    for pattern in _patterns(max(names, key=len)):
        if not (found := _tips_found(pattern, names, tips)):
            continue
        if shared := shared_tips(names, found):
            paralogues = paralogues or shared
        else:
            return f"Each name holds its tip: use --name-pattern {shlex.quote(pattern)}."
    if paralogues:
        return (
            f"The names hold the tips, but more than one sequence belongs to {paralogues}. Keep "
            "one sequence of each species, or give the gene's own tree."
        )
    return ""
