"""Run a whole process on one thread, and measure it."""

import json
import os
import platform
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PHYMLMPI": "no"}


@dataclass(frozen=True)
class Run:
    """What a process took, and what it printed."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def measure(command: list[object], folder: Path, **environment: str) -> Run:
    """Run a command in `folder`, and return its times and peak memory."""
    words = [str(word) for word in command]
    with open(folder / "stdout", "w") as out, open(folder / "stderr", "w") as err:
        start = time.perf_counter()
        process = subprocess.Popen(
            words,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            env=os.environ | ONE_THREAD | environment,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    output = (folder / "stdout").read_text(errors="replace")
    if process.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{output[-800:]}{(folder / 'stderr').read_text()}")
    return Run(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output)


def mlphylo(*arguments: object, threads: int = 1) -> list[object]:
    """Return the command line of this checkout's mlphylo."""
    return [sys.executable, "-m", "mlphylo", *arguments, "--threads", threads]


def typical(command: list[object], folder: Path) -> Run:
    """Run once to compile the kernels, then return the median of three runs."""
    measure(command, folder)
    return sorted((measure(command, folder) for _ in range(3)), key=lambda run: run.cpu_seconds)[1]


def log_likelihoods(run: Run) -> dict[str, float]:
    """Return lnL by model from the output of `--json`."""
    return {fit["model"]: fit["log_likelihood"] for fit in json.loads(run.output)["fits"]}


def hardware() -> str:
    """Describe this machine."""
    from mlphylo.likelihood.processor import processor, vector_registers

    return (
        f"{platform.machine()} {processor()[0]}, {vector_registers()[0] * 64}-bit vectors, "
        f"{os.cpu_count()} cores, Python {platform.python_version()}"
    )
