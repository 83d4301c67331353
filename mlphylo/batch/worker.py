"""A worker process: it answers pickled calls from its parent, and ends when the parent does."""

import logging
import os
import pickle
import queue
import sys
import threading
from typing import Any


def _listen(calls: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the pipe has closed, so nobody waits for the gene in hand


def main() -> None:
    """Serve calls on standard input and output. The argument is the parent's level of logging."""
    kernels = logging.getLogger("mlphylo.likelihood")  # it says when a kernel is being compiled
    kernels.setLevel(int(sys.argv[1]))
    kernels.addHandler(logging.StreamHandler())
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not get among the answers
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        answer: tuple[Any, Exception | None]
        try:
            answer = pickle.loads(calls.get())(), None
        except Exception as error:
            answer = None, error
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:
            os._exit(0)  # the parent has gone, and `_listen` has not yet seen it


if __name__ == "__main__":
    main()
