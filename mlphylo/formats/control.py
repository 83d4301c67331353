"""The control file of PAML's codeml."""

import math
import os
import re
from pathlib import Path

from mlphylo.errors import InputError


class ControlFile:
    """Lines of `name = value`, with * or // before a comment. It knows which have been used."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._lines: dict[str, tuple[int, str, str]] = {}
        self.notes: list[str] = []
        for number, line in enumerate(text.split("\n"), 1):
            if line.lstrip().startswith("//") and "end of file" in line:
                break
            if not (line := re.split(r"\*|^\s*(?:#|//)|\s(?:#|//)", line)[0].strip()):
                continue
            name, equals, value = (part.strip() for part in line.partition("="))
            if not equals:
                raise InputError(
                    f"{source}, line {number}: {line[:40]!r} should be 'name = value'."
                )
            if earlier := self._lines.get(name.lower()):
                self.notes.append(
                    f"{source} gives {name} twice. Used {name} = {value} (line {number}), as "
                    f"codeml does, and not {earlier[1]} = {earlier[2]} (line {earlier[0]})."
                )
            self._lines[name.lower()] = number, name, value  # as in codeml, the last one counts
        self._unused = dict.fromkeys(self._lines)
        self.known: dict[str, str] = {}  # the options asked for, by their names in lower case

    def refuse(self, name: str, reason: str) -> InputError:
        """Return the error for an option."""
        if name.lower() not in self._lines:
            return InputError(f"{self.source} has no line for {name}: {reason}.")
        number, spelt, value = self._lines[name.lower()]
        return InputError(f"{self.source}, line {number}: {spelt} = {value} is refused: {reason}.")

    def text(self, name: str) -> str:
        """Return an option's value, or "" if it is absent."""
        self._unused.pop(name.lower(), None)
        self.known[name.lower()] = name
        return self._lines.get(name.lower(), (0, "", ""))[2]

    def path(self, name: str) -> Path:
        """Return the file of an option: beside the control file, or else in the working folder."""
        if not (value := self.text(name)):
            raise self.refuse(name, "name the file")
        places = [Path(self.source).parent / value, Path(value)]
        return next((place for place in places if os.path.exists(place)), places[0])

    def numbers(self, name: str, default: float | None = 0) -> list[float]:
        """Return an option's numbers. With a `default` of None, it must be given."""
        words = self.text(name).replace(",", " ").split()
        try:
            numbers = [float(word) for word in words or [str(default)]]
        except ValueError:
            numbers = [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise self.refuse(name, "give it a number")
        return numbers

    def number(self, name: str, default: float | None = 0) -> float:
        """Return an option that takes one number. Like codeml, pass over any after a space."""
        first, *others = self.numbers(name, default)
        if others and "," in self.text(name):
            raise self.refuse(name, "give it one number, with a point for decimals")
        note = f"{self.source} has {name} = {self.text(name)}. Used only the first number."
        if others and note not in self.notes:
            self.notes.append(note)
        return first

    def count(self, name: str, default: int) -> int:
        """Return an option that takes a whole number."""
        if (value := self.number(name, default)) % 1:
            raise self.refuse(name, "give it a whole number")
        return int(value)

    def choice(
        self, name: str, allowed: dict[int, str], default: int | None = 0, hint: str = ""
    ) -> int:
        """Return an option that must be one of `allowed`, which says what each value means."""
        value = self.number(name, default)
        if value not in allowed:
            choices = ", ".join(f"{key} ({meaning})" for key, meaning in allowed.items())
            raise self.refuse(name, f"mlphylo takes {choices}{hint}")
        return int(value)

    def unused(self) -> list[str]:
        """Return the names, as written, that nothing has asked for."""
        return [self._lines[key][1] for key in self._unused]
