"""Lay unaligned coding DNA along aligned proteins, and check each codon against its residue."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache

from mlphylo.data.alignment import Alignment
from mlphylo.data.alphabet import BASE_LETTERS, RESIDUE_LETTERS
from mlphylo.data.genetic_code import CODONS, all_codes, genetic_code
from mlphylo.data.names import respellings
from mlphylo.errors import InputError, counted, listing

_UNKNOWN = "X?"
_RECODED_STOPS = {"U": "TGA", "O": "TAG"}

_FINAL_STOP = "Dropped the final stop codon, which the protein lacks, of {}."
_PARTIAL = "Dropped a last partial codon of {}."
_START = "Kept a start codon other than ATG, which the protein has as M, in {}."
_RECODED = "Masked the codons of selenocysteine or pyrrolysine in {}."


class _Mismatch(Exception):
    """The DNA of one sequence does not code for its protein."""


@cache
def _expansions(codon: str) -> frozenset[str]:
    return frozenset(map("".join, itertools.product(*(BASE_LETTERS[base] for base in codon))))


@cache
def _translations(codon: str, code: int) -> frozenset[str]:
    translation = genetic_code(code).translation
    return frozenset(translation[CODONS.index(each)] for each in _expansions(codon))


def _may_stop(codon: str, code: int) -> bool:
    return not _expansions(codon).isdisjoint(genetic_code(code).final_stops)


def _codes_for(codon: str, residue: str, code: int) -> bool:
    if residue in _UNKNOWN:
        return True
    if residue == "*":
        return _may_stop(codon, code)
    if residue in _RECODED_STOPS:
        return _RECODED_STOPS[residue] in _expansions(codon)
    return not _translations(codon, code).isdisjoint(RESIDUE_LETTERS[residue])


def _thread(dna: str, protein: str, code: int) -> tuple[str, set[str]]:
    """Return one aligned row, and the notes that apply to it."""
    columns = [column for column, residue in enumerate(protein) if residue != "-"]
    if protein.rstrip("-").endswith("*") and len(dna) == 3 * (len(columns) - 1):
        columns.pop()
    lengths = f"it has {counted(len(dna), 'base')} for {counted(len(columns), 'residue')}"
    row, notes = ["---"] * len(protein), set()
    for number, column in enumerate(columns):
        bases, residue = dna[3 * number : 3 * number + 3], protein[column]
        if not bases:
            raise _Mismatch(f"ends before residue {number + 1}: {lengths}")
        codon = bases.ljust(3, "N")
        if not _codes_for(codon, residue, code):
            if (number, residue) != (0, "M") or codon not in genetic_code(code).starts:
                meaning = "/".join(sorted(_translations(codon, code))).replace("*", "stop")
                raise _Mismatch(
                    f"has {bases} ({meaning}) at codon {number + 1}, but its protein has {residue} "
                    f"there (column {column + 1})"
                )
            notes.add(_START)
        if residue in _RECODED_STOPS:
            codon = "NNN"
            notes.add(_RECODED)
        row[column] = codon
    rest = dna[3 * len(columns) :]
    if len(rest) == 3 and _may_stop(rest, code):
        notes.add(_FINAL_STOP)
    elif len(rest) >= 3:
        raise _Mismatch(f"goes on after its protein's end, with {rest[:3]}: {lengths}")
    elif rest:
        notes.add(_PARTIAL)
    return "".join(row), notes


def _remedy(coding: Sequence[str], proteins: Alignment) -> str:
    for code in all_codes():
        try:
            for dna, protein in zip(coding, proteins.sequences, strict=True):
                _thread(dna, protein, code.number)
        except _Mismatch:
            continue
        return f"Every codon agrees under the {code.name} code: try --code {code.number}."
    return "Give the coding sequence of this very protein, from its first codon and without UTRs."


def _coding_sequences(
    names: Sequence[str], sequences: Sequence[str], source: str, proteins: Alignment
) -> tuple[list[str], list[str]]:
    """Return each protein's DNA without its gaps, and notes on how it was found."""
    by_name, copies = dict(zip(names, sequences, strict=True)), Counter(names)
    respelled = respellings(proteins.names, by_name)
    wanted = [respelled.get(name, name) for name in proteins.names]
    if absent := [name for name in wanted if name not in by_name]:
        unused = listing((name for name in by_name if name not in wanted), 4)
        others = f" It has {unused}." if unused else ""
        raise InputError(
            f"{source} has no DNA for {listing(absent)} of {proteins.source}.{others} "
            "Give each protein and its DNA the same name."
        )
    if repeated := [name for name in wanted if copies[name] > 1]:
        raise InputError(
            f"{source}: more than one sequence is named {listing(repeated)}. Keep one of each."
        )
    coding = [by_name[name].upper().replace("U", "T").replace("-", "") for name in wanted]
    for name, dna in zip(wanted, coding, strict=True):
        if strange := set(dna) - set(BASE_LETTERS):
            position = min(map(dna.index, strange))
            raise InputError(
                f"{source}: {name} has {dna[position]!r} as base {position + 1}, so it is not DNA. "
                f"Is the file swapped with {proteins.source}?"
            )
    notes = []
    if respelled:
        pairs = listing((f"{own} to {name}" for name, own in respelled.items()), 4)
        notes.append(f"Matched DNA to proteins despite case or punctuation: {pairs}.")
    if extra := len(names) - len(wanted):
        notes.append(f"Left out {counted(extra, 'sequence')} of {source} without a protein.")
    return coding, notes


def _refuse_frameshifts(proteins: Alignment) -> None:
    for name, row in zip(proteins.names, proteins.sequences, strict=True):
        if "!" in row:
            raise InputError(
                f"{proteins.source}: {name} has a frameshift (!) at column {row.index('!') + 1}, "
                "so its codons cannot be counted off. Give MACSE's alignment of the DNA instead."
            )


def thread_codons(
    names: Sequence[str], sequences: Sequence[str], source: str, proteins: Alignment
) -> tuple[list[str], list[str]]:
    """Return the aligned DNA of each protein, under the proteins' genetic code, and notes."""
    _refuse_frameshifts(proteins)
    coding, notes = _coding_sequences(names, sequences, source, proteins)
    rows, noted = [], defaultdict(list)
    for name, dna, protein in zip(proteins.names, coding, proteins.sequences, strict=True):
        try:
            row, own_notes = _thread(dna, protein, proteins.code)
        except _Mismatch as mismatch:
            raise InputError(
                f"{source} does not code for {proteins.source}: {name} {mismatch}. "
                f"{_remedy(coding, proteins)}"
            ) from None
        rows.append(row)
        for note in sorted(own_notes):
            noted[note].append(name)
    notes += [note.format(listing(own, 5)) for note, own in noted.items()]
    return rows, [f"Aligned the codons of {source} as in {proteins.source}.", *notes]
