"""The states that a model moves among, and the letters that stand for them."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from mlphylo.data.genetic_code import BASES, genetic_code
from mlphylo.errors import InputError

AMINO_ACIDS = "ARNDCQEGHILKMFPSTWYV"
"""The order of every published amino-acid table: alphabetical by three-letter name."""

GAPS = "-!"
"""No residue here. MACSE writes ! for the bases that a frameshift lacks."""

BASE_LETTERS = {
    **{base: base for base in BASES},
    "R": "AG",
    "Y": "CT",
    "S": "CG",
    "W": "AT",
    "K": "GT",
    "M": "AC",
    "B": "CGT",
    "D": "AGT",
    "H": "ACT",
    "V": "ACG",
    **dict.fromkeys("NX?" + GAPS, BASES),
}

RESIDUE_LETTERS = {
    **{acid: acid for acid in AMINO_ACIDS},
    "B": "DN",
    "Z": "EQ",
    "J": "IL",
    # Selenocysteine (U) and pyrrolysine (O) have no state in any model.
    **dict.fromkeys("XUO?*" + GAPS, AMINO_ACIDS),
}

Reading = Literal["nucleotide", "codon", "protein"]


@dataclass(frozen=True)
class Alphabet:
    """How an alignment is read, under which genetic code, and the resulting states."""

    reading: Reading
    code: int
    states: tuple[str, ...]

    @property
    def unit(self) -> str:
        """The word for one site."""
        return "codon" if self.reading == "codon" else "site"


@cache
def alphabet(reading: Reading, code: int = 1) -> Alphabet:
    """Return the alphabet of bases, sense codons or amino acids."""
    if reading == "codon":
        return Alphabet(reading, code, genetic_code(code).sense_codons)
    return Alphabet(reading, code, tuple(BASES if reading == "nucleotide" else AMINO_ACIDS))


def reading_named(name: str) -> Reading:
    """Return the reading that `--as` asks for."""
    if name.lower() not in ("protein", "dna"):
        raise InputError(f"The data cannot be read as {name!r}: use protein or dna.")
    return "protein" if name.lower() == "protein" else "nucleotide"
