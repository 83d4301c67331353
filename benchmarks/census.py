"""Is every alignment in Debian's paml-doc and hyphy-common read? `python -m benchmarks.census`.

Files are picked by a look at their first lines that owes nothing to our readers. The sizes that are
read are compared with the header's, or with a count of the records. A refusal passes only if a
separate count confirms its cause. The exit status is 1 if any file fails.
"""

import gzip
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import mlphylo as ml
from mlphylo.formats.reading import ReadingOptions, parse_alignment
from mlphylo.formats.recognition import split_alignments

PACKAGES = ("paml-doc", "hyphy-common")
Shape = tuple[int, int]


def files_of(package: str) -> list[Path]:
    listed = subprocess.run(["dpkg", "-L", package], capture_output=True, text=True, check=False)
    if listed.returncode:
        sys.exit(f"Install Debian's {package} first.")
    return [path for path in map(Path, listed.stdout.splitlines()) if path.is_file()]


def text_of(path: Path) -> str:
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return re.sub(r"\r\n?", "\n", content.decode("latin-1"))


def record_lengths(text: str) -> list[int]:
    """Count the residues of each #name or >name record."""
    records = re.split(r"^\s*[#>].*", text.partition("(")[0], flags=re.MULTILINE)[1:]
    return [len("".join(record.split())) for record in records]


def expected_shape(text: str) -> Shape | None:
    """Return the numbers of sequences and sites, or nothing if the text is no alignment."""
    if re.match(r"\s*#nexus", text, re.IGNORECASE):
        ntax, nchar = (re.search(rf"(?i){key}\s*=\s*(\d+)", text) for key in ("ntax", "nchar"))
        return (int(ntax[1]), int(nchar[1])) if ntax and nchar else None
    if header := re.match(r"\s*(\d+)[ \t]+(\d+)[ \tA-Z]*\n(?!\s*\()", text):
        shape = int(header[1]), int(header[2])
        return shape if shape[0] > 1 and re.search(r"[A-Za-z]{3}", text) else None
    if re.match(r"\s*[#>]\w+\s*\n\s*[A-Za-z?\- ]{20}", text):
        lengths = record_lengths(text)
        return len(lengths), max(lengths)
    return None


def outcome(text: str, name: str, shape: Shape) -> tuple[str, str]:
    """Return what became of a file, and the details."""
    parts = split_alignments(text, name)
    try:
        first, *_ = (parse_alignment(part, name, ReadingOptions()) for part in parts)
    except ml.InputError as error:
        unequal = text.lstrip()[0] in "#>" and len(set(record_lengths(text))) > 1
        confirmed = unequal and "differ in length" in str(error)
        return "refused: unequal lengths" if confirmed else "FAILED", str(error)
    if (len(first.names), first.length) != shape:
        return "FAILED", f"{len(first.names)} × {first.length} was read, not {shape}"
    if len(parts) > 1:
        return "read as several alignments", f"{len(parts)} alignments"
    if first.tree is None:
        return "read", "; ".join(note for note in first.notes if "the tree" in note)
    return "read with its tree", ""


def main() -> int:
    failed = False
    for package in PACKAGES:
        counts: Counter[str] = Counter()
        for path in files_of(package):
            if shape := expected_shape(text := text_of(path)):
                verdict, details = outcome(text, path.name, shape)
                counts[verdict] += 1
                if details:
                    print(f"  {path}: {verdict}. {details}")
        summary = "; ".join(f"{count} {verdict}" for verdict, count in counts.most_common())
        print(f"{package}: {counts.total()} files of alignments: {summary}")
        failed |= "FAILED" in counts or not counts
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
