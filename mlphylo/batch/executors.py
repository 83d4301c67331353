"""Where genes run: in processes on this machine, on a Dask cluster, or on the caller's executor."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple

import cloudpickle

from mlphylo.errors import InputError, MlphyloError, counted
from mlphylo.likelihood.memory import available_memory
from mlphylo.likelihood.threads import thread_count
from mlphylo.version import __version__

_log = logging.getLogger(__name__)
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workforce(NamedTuple):
    """An executor, and a function that tells how many genes it can work on at present."""

    executor: Executor
    size: Callable[[], int]


class WorkerDied(MlphyloError):
    """A worker process ended in the middle of a call."""


class Processes(ThreadPoolExecutor):
    """Each thread passes its calls to a process of its own, and replaces that if it dies.

    The standard process pool breaks for good when one worker dies, outlives a parent that is
    killed, and runs the user's script again in every worker. docs/batches.md says why loky does
    not serve either.
    """

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._guard, self._closed = threading.Lock(), False

    def _child(self) -> Any:
        with self._guard:
            if self._closed:
                raise WorkerDied("the batch was stopped")
            if threading.get_ident() not in self._children:
                path = os.pathsep.join(map(os.path.abspath, sys.path))
                self._children[threading.get_ident()] = subprocess.Popen(
                    [
                        sys.executable,
                        "-P",
                        "-m",
                        "mlphylo.batch.worker",
                        str(_log.getEffectiveLevel()),
                    ],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
                    start_new_session=True,  # Ctrl-C is for the parent
                )
            return self._children[threading.get_ident()]

    def _call(self, call: bytes) -> Any:
        child = self._child()
        try:
            pickle.dump(call, child.stdin)
            child.stdin.flush()
            value, error = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            with self._guard:
                del self._children[threading.get_ident()]
            raise WorkerDied(f"its worker ended with status {_end(child)}") from None
        if error:
            raise error
        return value

    def submit(self, function: Callable[..., Any], /, *given: Any, **named: Any) -> Future[Any]:
        # cloudpickle sends by value what a worker cannot import: a model in a script or notebook.
        return super().submit(self._call, cloudpickle.dumps(partial(function, *given, **named)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once, even in the middle of a call."""
        with self._guard:
            self._closed = True
            for child in self._children.values():
                child.kill()
        super().shutdown(cancel_futures=True)
        for child in self._children.values():
            _end(child)


def _end(child: "subprocess.Popen[bytes]") -> int:
    child.kill()
    with contextlib.suppress(OSError), child:  # closes its pipes
        pass
    return child.wait()


def local_size(workers: int | None, n_tips: int, largest: int) -> int:
    """Return `workers`, or as many as the cores and the memory allow for genes of that size."""
    if workers is not None:
        return thread_count(workers)
    each = 200e6 + min(1.5e6 * n_tips, 1.5e9) + 200 * largest
    return int(max(1, min(thread_count(None), available_memory() / each)))


def _note_other_versions(client: Any, workers: list[str]) -> None:
    def version() -> str:  # a local function travels by value, so a worker of any version runs it
        from mlphylo.version import __version__ as installed

        return installed

    # A worker that cannot be reached is the scheduler's to replace.
    answers = client.run(version, workers=workers, on_error="return").values()
    others = Counter(each for each in answers if isinstance(each, str) and each != __version__)
    found = {f"mlphylo {other}": count for other, count in others.items()}
    if lacking := sum(isinstance(each, ImportError) for each in answers):
        found["no mlphylo"] = lacking
    for installed, count in found.items():
        _log.warning(
            "Found %s on %s, and this is mlphylo %s. Install the same version on every machine.",
            installed,
            counted(count, "Dask worker"),
            __version__,
        )


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workforce]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install mlphylo with the extra [cluster], as "
            "docs/batches.md shows."
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with 'dask "
            "scheduler', and give the address that it prints."
        ) from None

    asked: set[str] = set()

    @lru_cache(1)
    def threads(_period: float) -> int:
        try:
            present = client.nthreads()
        except Exception as error:  # which one depends on how far the client has got in closing
            raise MlphyloError(f"Lost the scheduler at {address}. Run again to resume.") from error
        if joined := sorted(set(present) - asked):
            asked.update(joined)
            with contextlib.suppress(OSError, KeyError):  # one of them has left again
                _note_other_versions(client, joined)
        count = sum(present.values())
        if not count:
            _log.info("Waiting for workers to join %s.", address)
        return max(count, 1)

    try:
        yield Workforce(client.get_executor(pure=False), lambda: threads(time.monotonic() // 10))
    finally:
        client.close()


@contextlib.contextmanager
def workforce(executor: Executor | None, scheduler: str | None, size: int) -> Iterator[Workforce]:
    """Start or join the workers. An executor of the caller's is left running."""
    if scheduler is not None:
        with _cluster(scheduler) as joined:
            yield joined
    elif executor is not None:
        yield Workforce(executor, lambda: size)
    else:
        with Processes(size) as processes:
            yield Workforce(processes, lambda: size)
