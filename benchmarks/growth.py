"""How time and memory grow with the input: `python -m benchmarks.growth [PART...]`."""

import sys
import tempfile
from pathlib import Path

import mlphylo as ml
from benchmarks.inputs import random_tree
from benchmarks.processes import hardware, measure, mlphylo


def distances(folder: Path) -> None:
    """Formula distances for 1,000 sites with some gaps, as whole processes."""
    for n_sequences in (500, 1000, 2000):
        alignment = ml.simulate("LG", random_tree(n_sequences, 0.02), n_sites=1000).alignment
        rows = ["-" * (k % 97) + row[k % 97 :] for k, row in enumerate(alignment.sequences)]
        ml.write_alignment(ml.Alignment(alignment.names, rows), folder / "data", overwrite=True)
        for style in ("phylip", "json"):
            run = measure(
                mlphylo("distance", "data", "--method", "grishin-both", "--format", style), folder
            )
            print(f"{n_sequences} sequences, {style}: {run.seconds:.1f} s, {run.megabytes:.0f} MB")


PARTS = {part.__name__: part for part in (distances,)}


def main() -> None:
    print(hardware())
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](Path(folder))


if __name__ == "__main__":
    main()
