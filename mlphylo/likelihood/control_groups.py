"""The limits that Linux control groups put on this process, as under SLURM or Docker.

A limit may be set on the process's own group or on any ancestor: SLURM sets it on the job, some
levels above the task. Versions 1 and 2 can be mounted side by side, so both are read.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")

# Version 1's soft limit and version 2's memory.low are reservations, which a process may exceed.
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _positive(text: str) -> int | None:
    """Return a limit, or None for "max", −1 and an absent file, which all mean that it is unset."""
    return int(text) if text.strip().isdecimal() and int(text) > 0 else None


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of its visible ancestors."""
    groups = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _text(PROCESS / "cgroup"), re.M):
        if not names:
            groups["cgroup2"] = PurePosixPath(path)
        elif controller in names.split(","):
            groups["cgroup"] = PurePosixPath(path)
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, point, kind, options in re.findall(mount, _text(PROCESS / "mountinfo"), re.M):
        if kind not in groups or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container mounts only its own part of the hierarchy, which starts at `root`.
        own, root = groups[kind], _unescaped(root)
        if own.is_relative_to(root) and ".." not in own.relative_to(root).parts:
            below = own.relative_to(root)
            yield from (Path(_unescaped(point), level) for level in (below, *below.parents))


def memory_limit() -> float:
    """Return the least limit in bytes, or infinity."""
    files = (folder / name for folder in _folders("memory") for name in _MEMORY_FILES)
    return min((limit for path in files if (limit := _positive(_text(path)))), default=math.inf)


def core_limit() -> int | None:
    """Return the least quota of processor time, rounded up to whole cores, or None."""
    limits = []
    for folder in _folders("cpu"):
        words = _text(folder / "cpu.max").split()
        if len(words) != 2:
            words = [_text(folder / "cpu.cfs_quota_us"), _text(folder / "cpu.cfs_period_us")]
        quota, period = map(_positive, words)
        if quota and period:
            limits.append(math.ceil(quota / period))
    return min(limits, default=None)
