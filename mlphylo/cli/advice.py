"""Keep a message from advising a flag that the running command lacks.

The library words each refusal once, with every remedy. A remedy that only another command offers
is taken out here, so a message should give its fault first and each remedy in a clause of its own.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import mlphylo as ml

FLAG = re.compile(r"(?<![^\s(])(--[a-z]+(?:-[a-z]+)*|-[mt])(?=[.,;:)]?(?:\s|$))")
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_CLAUSE_START = re.compile(r"(?=[;:] |, or )")
_BRACKETS = re.compile(r" \((?:[^()]|\([^()]*\))*\)")

# The flags of every command, and the name of the one that is running.
_running: ContextVar[tuple[Mapping[str, set[str]], str] | None] = ContextVar("flags", default=None)


def flags_of(command: Any) -> set[str]:
    """Return every spelling of a command's options."""
    return {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}


def _advises_another(text: str, flags: Mapping[str, set[str]], command: str) -> bool:
    """Tell whether a text has a flag that neither this command takes, nor one that it names."""
    named = [name for name in flags if re.search(rf"\b(?:mlphylo|use) {name} ", text)]
    lacking = set().union(*flags.values()).difference(*(flags[name] for name in (command, *named)))
    return not lacking.isdisjoint(FLAG.findall(text))


def with_own_flags(message: str, flags: Mapping[str, set[str]], command: str) -> str:
    """Take out the clauses that advise the flags of other commands. The first always stays."""

    def foreign(text: str) -> bool:
        return _advises_another(text, flags, command)

    sentences: list[str] = []
    for sentence in _SENTENCE_END.split(message):
        if not foreign(sentence):
            sentences.append(sentence)
            continue
        sentence = _BRACKETS.sub(lambda aside: "" if foreign(aside[0]) else aside[0], sentence)
        first, *rest = _CLAUSE_START.split(sentence.removesuffix("."))
        kept = "".join(clause for clause in rest if not foreign(clause))
        if not sentences or not foreign(first):
            sentences.append(f"{first}{kept}.")
        elif kept.startswith(", or ") and kept[5:6].isalpha():
            sentences.append(f"{kept[5].upper()}{kept[6:]}.")
    return " ".join(sentences)


def for_this_command(message: str) -> str:
    """Return a message as the running command may give it."""
    running = _running.get()
    return with_own_flags(message, *running) if running else message


@contextmanager
def advising(commands: Mapping[str, Any], name: str) -> Iterator[None]:
    """Within this block, hold errors and notes to the flags of the command `name`."""
    token = _running.set(({key: flags_of(each) for key, each in commands.items()}, name))
    try:
        yield
    except ml.MlphyloError as error:
        error.args = (for_this_command(str(error)),)
        raise
    finally:
        _running.reset(token)
