"""Refuse a job at once if it cannot fit in memory."""

import contextlib
import os
import re
from pathlib import Path

from mlphylo.errors import InsufficientMemory
from mlphylo.likelihood.control_groups import memory_limit


def available_memory() -> float:
    """Return the bytes that this process can count on: the least of all the limits that it has."""
    limits = [memory_limit()]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        free = re.findall(r"MemAvailable:\s*(\d+)", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kilobytes) for kilobytes in free]
    with contextlib.suppress(ImportError):
        import resource

        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min(limits)


def require_memory(n_bytes: float, job: str) -> None:
    """Raise `InsufficientMemory` unless `n_bytes` are available."""
    if n_bytes > 64 << 20 and n_bytes > (available := available_memory()):
        raise InsufficientMemory(
            f"{job} needs about {n_bytes / 2**30:.1f} GB of memory, and {available / 2**30:.1f} GB "
            "is available. Use fewer sequences or sites, or a larger machine."
        )
