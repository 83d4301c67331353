"""The control file of PAML's codeml."""

import math
import os
import re
from pathlib import Path

from mlphylo.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


class ControlFile:
    """Lines of `name = value`, with * or // before a comment. It knows which have been used."""

    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self._lines: dict[str, tuple[int, str, str]] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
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

    def _used_only(self, name: str, part: str) -> None:
        note = f"{self.source} has {name} = {self.text(name)}. Used only {part}."
        if note not in self.notes:
            self.notes.append(note)

    def path(self, name: str, default: str = "") -> Path:
        """Return the file of an option: beside the control file, or else in the working folder.

        Like codeml, take the value's first word, unless a file has the whole value as its name.
        """
        if not (value := self.text(name) or default):
            raise self.refuse(name, "name the file")
        for written in (value, value.split()[0]):
            for place in (Path(self.source).parent / written, Path(written)):
                if os.path.exists(place):
                    if written != value:
                        self._used_only(name, "the first word")
                    return place
        return Path(self.source).parent / value

    def new_path(self, name: str) -> str:
        """Return the name of a file to write. It ends at a space, unless that is in a folder."""
        value = self.text(name)
        folders = [value[: slash.end()] for slash in re.finditer(r"[/\\]", value)]
        folder = max(filter(os.path.isdir, folders), key=len, default="")
        path = folder + re.split(r"\s", value.removeprefix(folder))[0]
        if path != value:
            self._used_only(name, path)
        return path

    def numbers(self, name: str, default: float | None = 0) -> list[float]:
        """Return the numbers that an option starts with. Like codeml, pass over words after them.

        With a `default` of None, it must be given.
        """
        if not self.text(name) and default is not None:
            return [default]
        numbers = []
        for word in self.text(name).replace(",", " ").split():
            if found := _NUMBER.match(word):
                numbers.append(float(found[0]))
            if not found or found[0] != word:
                self._used_only(name, " ".join(f"{number:g}" for number in numbers))
                break
        if not numbers or not all(map(math.isfinite, numbers)):
            raise self.refuse(name, "give it a number")
        return numbers

    def number(self, name: str, default: float | None = 0) -> float:
        """Return an option that takes one number. Like codeml, pass over any after a space."""
        first, *others = self.numbers(name, default)
        if others and "," in self.text(name).split()[0]:
            raise self.refuse(name, "give it one number, with a point for decimals")
        if others:
            self._used_only(name, "the first number")
        return first

    def warn_if_absent(self, name: str, meaning: str) -> None:
        """Warn of a default of codeml's that few would expect."""
        warning = f"{self.source} has no line for {name}. As in codeml, that means {meaning}."
        if not self.text(name) and warning not in self.warnings:
            self.warnings.append(warning)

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
