"""Run independent tasks on threads. The kernels release the GIL, so they overlap."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from mlphylo.errors import InputError
from mlphylo.likelihood.control_groups import core_limit

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def thread_count(threads: int | None) -> int:
    """Return `threads`, or for None the number of cores that this process may use."""
    if threads is None:
        if hasattr(os, "sched_getaffinity"):
            cores = len(os.sched_getaffinity(0))
        else:
            cores = os.cpu_count() or 1
        return min(cores, core_limit() or cores)
    if threads < 1:
        raise InputError(f"The number of threads is {threads}; give 1 or more.")
    return threads


class Team:
    """The calling thread and `size - 1` others, which wait between calls."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._others = ThreadPoolExecutor(size - 1) if size > 1 else None

    def share(self, work: Callable[[int, int], None], n_tasks: int) -> None:
        """Call `work(member, task)` for every task; members take the next as they come free."""
        tasks = iter(range(n_tasks))

        def serve(member: int) -> None:
            try:
                for task in tasks:
                    work(member, task)
            finally:
                for _ in tasks:  # after a failure or Ctrl-C, leave the others nothing to start
                    pass

        others = self._others
        members = range(1, min(self.size, n_tasks))
        helping = [others.submit(serve, member) for member in members] if others else []
        serve(0)
        for future in helping:
            future.result()

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        """Return `work(task)` for every task, in order."""
        listed = list(tasks)
        outcomes: dict[int, Outcome] = {}
        self.share(lambda _, index: outcomes.update({index: work(listed[index])}), len(listed))
        return [outcomes[index] for index in range(len(listed))]


class _BlasLimit:
    """Holds BLAS to one thread while any fit is running, and then restores the caller's setting."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limiter = _blas().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()


_blas = cache(ThreadpoolController)
single_blas_thread = _BlasLimit()
