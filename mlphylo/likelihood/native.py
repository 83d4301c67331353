"""Call Numba kernels from cached machine code.

Importing Numba and loading a function from its own cache takes longer than most fits. So a
kernel is compiled once for each combination of argument types, its machine code is saved, and
later processes load that with llvmlite alone. Calls release the GIL.

Arguments are integers, C-contiguous arrays, and named tuples of those. They reach the kernel as
one block of 64-bit words: an integer is itself, and an array is its address and then its shape.
"""

import contextlib
import ctypes
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from mlphylo.errors import MlphyloError
from mlphylo.likelihood.processor import processor, target_machine

ENTRY = "mlphylo_entry"
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_LOADING = threading.Lock()
_log = logging.getLogger(__name__)


class Packed:
    """An argument translated for the kernels once, to be passed many times."""

    def __init__(self, value: Any) -> None:
        self.value = value  # keeps the arrays alive
        self.words: list[int] = []
        self.kind = _pack(value, self.words)


def _pack(value: Any, words: list[int]) -> Any:
    """Append the words of `value`, and return a hashable description of its type."""
    if isinstance(value, Packed):
        words += value.words
        return value.kind
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("Kernels take C-contiguous arrays only.")
        words += (value.ctypes.data, *value.shape)
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), tuple([_pack(item, words) for item in value])
    words.append(value.__index__())
    return int


class Kernel:
    """The function `name` of the module `kernels/<module>.py`."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name
        self._loaded: dict[Any, tuple[Callable[..., int], Any]] = {}

    def __call__(self, *arguments: Any) -> None:
        words: list[int] = [0]  # the first receives the kernel's result, which is None
        kind = _pack(arguments, words)
        if kind not in self._loaded:
            with _LOADING:
                if kind not in self._loaded:
                    self._loaded[kind] = _link(self._machine_code(kind))
        block = (ctypes.c_int64 * len(words))(*words)
        address = ctypes.addressof(block)
        # Numba's calling convention returns 0 for a value and -2 for None.
        if self._loaded[kind][0](address, address, address + 8) not in (0, -2):
            raise MlphyloError(f"The kernel {self._name} failed. This is a fault in mlphylo.")

    def _machine_code(self, kind: Any) -> bytes:
        identity = repr((_source_digest(), llvmlite.__version__, processor(), self._name, kind))
        name = f"{self._name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.o"
        if code := _load(name):
            return code
        with _turn(name):
            if code := _load(name):
                return code
            _log.info("Compiling the kernel '%s' for this machine, once.", self._name)
            from mlphylo.likelihood.kernels.compiler import compile_kernel

            code = compile_kernel(self._module, self._name, kind, ENTRY)
            _save(name, hashlib.sha256(code).digest() + code)
        return code


def cache_folders() -> list[Path]:
    """Return the folders for machine code, in the order in which they are tried."""
    if chosen := os.environ.get("MLPHYLO_CACHE_DIR"):
        return [Path(chosen)]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    beside_source = Path(__file__).parent / "__pycache__"
    return [home / "mlphylo", beside_source] if home.is_absolute() else [beside_source]


def _load(name: str) -> bytes | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            saved = (folder / name).read_bytes()
            if hashlib.sha256(saved[32:]).digest() == saved[:32]:
                return saved[32:]
    return None


def _turn(name: str) -> contextlib.AbstractContextManager[Any]:
    """Wait for any other process that is compiling this kernel, where a lock can be had."""
    from filelock import FileLock

    for folder in cache_folders():
        with contextlib.suppress(OSError, NotImplementedError):
            return FileLock(folder / f"{name}.lock").acquire(timeout=600)
    return contextlib.nullcontext()


def _save(name: str, content: bytes) -> None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as partial:
                partial.write(content)
            os.replace(partial.name, folder / name)
            return
    _log.warning("No cache folder is writable, so every run compiles. Set MLPHYLO_CACHE_DIR.")


@cache
def _source_digest() -> str:
    """Fingerprint the layer's source, since kernels inline its constants and tuple layouts."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def _link(code: bytes) -> tuple[Callable[..., int], Any]:
    """Return the entry point, and the loader that owns its memory."""
    loader = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    loader.add_object_file(llvm.ObjectFileRef.from_data(code))
    loader.finalize_object()
    return _Entry(loader.get_function_address(ENTRY)), loader
