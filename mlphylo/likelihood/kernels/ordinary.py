"""Run a kernel through Numba's documented interface, where its machine code cannot be used."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

from mlphylo.errors import MlphyloError


@cache
def dispatcher(module: str, name: str) -> Callable[[tuple[Any, ...]], None]:
    """Return a function of the tuple of the kernel's arguments. It compiles in every process."""
    if numba.config.DISABLE_JIT:
        raise MlphyloError("The kernels must be compiled once: unset NUMBA_DISABLE_JIT.")
    function = getattr(importlib.import_module(f"{__package__}.{module}"), name)

    @numba.njit(nogil=True, error_model="numpy")
    def run(arguments: tuple[Any, ...]) -> None:
        function(*arguments)

    return run
