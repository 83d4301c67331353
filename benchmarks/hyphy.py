"""Time HyPhy and mlphylo on β-globin: `python -m benchmarks.hyphy [--patient] [JOB...]`.

Each runs as a whole process on one thread. HyPhy takes half an hour over all the jobs, so it is
stopped once it has taken a tenth longer than the target asks, and the ratio is then a lower bound.
With --patient it runs to the end.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks import inputs
from benchmarks.processes import OutOfTime, hardware, measure, mlphylo


class Job(NamedTuple):
    """The two programs' arguments, and how many times faster ours should be."""

    theirs: str
    ours: str
    target: float
    tree: str = "bglobin.nwk"


# Debian's launcher joins its arguments into one, so it would only show a menu.
HYPHY = shutil.which("/usr/lib/hyphy/bin/hyphy-avx") or "hyphy"

JOBS = {
    "BUSTED": Job("busted --srv No", "--method busted --no-srv", 15),
    "BUSTED+SRV": Job("busted", "--method busted", 20),
    "BUSTED+MH": Job(
        "busted --srv No --multiple-hits Double+Triple",
        "--method busted --no-srv --multiple-hits",
        20,
    ),
    "RELAX": Job("relax --test {mark} --models Minimal", "--method relax", 15, "bglobin.relax.nwk"),
    "aBSREL": Job("absrel", "--method absrel", 10),
    "FEL": Job("fel", "--method fel", 10),
    "MEME": Job("meme", "--method meme", 10),
    "FUBAR": Job("fubar", "--method fubar", 2),
    "verdict": Job("busted --srv No", "", 1),
}


def compare(name: str, job: Job, patient: bool) -> None:
    """Run one job, and print its row."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for source, copy in (("bglobin.fasta", "data.fasta"), (job.tree, "data.nwk")):
            shutil.copy(inputs.existing(inputs.REFERENCE / "hyphy" / source), folder / copy)
        command = mlphylo("test", "data.fasta", "-t", "data.nwk", *job.ours.split(), "--json")
        ours = measure(command, folder)
        if "Compiling" in ours.notes:
            ours = measure(command, folder)
        mark = (folder / "data.nwk").read_text().partition("{")[2].partition("}")[0]
        theirs = [HYPHY, "CPU=1", *job.theirs.format(mark=mark).split()]
        theirs += ["--alignment", "data.fasta", "--tree", "data.nwk"]
        limit = 1.1 * job.target * ours.cpu_seconds
        try:
            seconds, bound = measure(theirs, folder, None if patient else limit).cpu_seconds, ""
            if not any(path.stat().st_size for path in folder.glob("data.fasta.*.json")):
                sys.exit(f"{' '.join(theirs)} wrote no result.")
        except OutOfTime:
            seconds, bound = limit, "over "
    ratio = seconds / ours.cpu_seconds
    print(
        f"| {name} | {bound}{seconds:.0f} | {ours.cpu_seconds:.1f} | {bound}{ratio:.1f}× | "
        f"{job.target:g}×{' (missed)' if ratio < job.target else ''} | {ours.megabytes:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"from {', '.join(JOBS)}; by default all")
    parser.add_argument("--patient", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.jobs) - set(JOBS):
        parser.error(f"there is no job {', '.join(unknown)}")
    print(hardware())
    print("| Job | HyPhy, s | Ours, s | Ratio | Target | Ours, MB |\n" + "| --- " * 6 + "|")
    for name in given.jobs or JOBS:
        compare(name, JOBS[name], given.patient)


if __name__ == "__main__":
    main()
