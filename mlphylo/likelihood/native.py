"""Call Numba kernels from cached machine code.

Importing Numba and loading a function from its own cache takes longer than most fits. So a
kernel is compiled once for each combination of argument types, its machine code is saved, and
later processes load that with llvmlite alone. Calls release the GIL.

Arguments are integers, C-contiguous arrays, and named tuples of those. They reach the kernel as
one block of 64-bit words: an integer is itself, and an array is its address and then its shape.

This rests on Numba's private calling convention. So each piece of code must answer a probe when it
is loaded, and a kernel that cannot be built, loaded or probed runs through ordinary Numba instead.
"""

import contextlib
import ctypes
import hashlib
import importlib.util
import logging
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from mlphylo.errors import InputError, MlphyloError
from mlphylo.formats.files import write_file
from mlphylo.likelihood.processor import processor, target_machine

ENTRY = "mlphylo_entry"
_Entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
PROBE_KIND = (tuple, (int, (tuple, ((np.dtype(float), 2), (np.dtype(float), 1)))))
# These settings of Numba leave the machine code as it is. Any other may change it.
_HARMLESS_SETTINGS = ("CACHE_", "CUDA_", "DISABLE_JIT", "NUM_THREADS", "THREADING_LAYER")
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


def _unpacked(value: Any) -> Any:
    """Return an argument as ordinary Numba takes it."""
    if isinstance(value, Packed):
        return _unpacked(value.value)
    if isinstance(value, tuple):
        items = [_unpacked(item) for item in value]
        return tuple(items) if type(value) is tuple else type(value)(*items)
    return value if isinstance(value, np.ndarray) else value.__index__()


class _Linked:
    """Machine code in memory."""

    def __init__(self, code: bytes) -> None:
        self._loader = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._loader.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._loader.finalize_object()
        if not (address := self._loader.get_function_address(ENTRY)):
            raise MlphyloError("it has no entry point")
        self._entry = _Entry(address)

    def run(self, words: list[int], *, probe: bool = False) -> bool:
        """Call the code with packed arguments, and return whether it ended well."""
        # The first word receives the result, which is None.
        block = (ctypes.c_int64 * (len(words) + 2))(0, probe, *words)
        address = ctypes.addressof(block)
        # Numba's calling convention returns 0 for a value and -2 for None.
        return self._entry(address, address, address + 8) in (0, -2)


def _check(linked: _Linked) -> None:
    """Raise unless an integer, a tuple, and arrays with their shapes all reach the code intact."""
    given, answer = np.arange(12.0).reshape(3, 4), np.zeros(1)
    arguments = Packed((7, (given, answer)))
    if not linked.run(arguments.words, probe=True) or answer[0] != 7 * given[1, 2] + len(given):
        raise MlphyloError("it gave a wrong answer to a check")


class Kernel:
    """The function `name` of the module `kernels/<module>.py`."""

    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name
        self._loaded: dict[Any, _Linked | Callable[[Any], None]] = {}

    def __call__(self, *arguments: Any) -> None:
        words: list[int] = []
        kind = _pack(arguments, words)
        if kind not in self._loaded:
            with _LOADING:
                if kind not in self._loaded:
                    self._loaded[kind] = self._prepare(kind)
        loaded = self._loaded[kind]
        if not isinstance(loaded, _Linked):
            loaded(_unpacked(arguments))
        elif not loaded.run(words):
            raise MlphyloError(f"The kernel {self._name} failed. This is a fault in mlphylo.")

    def _prepare(self, kind: Any) -> _Linked | Callable[[Any], None]:
        try:
            linked = _Linked(self._machine_code(kind))
            _check(linked)
        except Exception as error:  # a change inside Numba or llvmlite could raise any kind
            from mlphylo.likelihood.kernels.ordinary import dispatcher

            ordinary = dispatcher(self._module, self._name)
            _log.warning(
                "The machine code of the kernel '%s' cannot be used (%s), so Numba compiles it in "
                "every run, which is slower. Unset any NUMBA_ variables, or reinstall Numba.",
                self._name,
                str(error).partition("\n")[0] or type(error).__name__,
            )
            return ordinary
        return linked

    def _machine_code(self, kind: Any) -> bytes:
        tools = (_numba_version(), _numba_settings(), llvmlite.__version__)
        identity = repr((_source_digest(), tools, processor(), self._name, kind))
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
        with contextlib.suppress(InputError):
            write_file(folder / name, content, overwrite=True)
            return
    _log.warning("No cache folder is writable, so every run compiles. Set MLPHYLO_CACHE_DIR.")


@cache
def _source_digest() -> str:
    """Fingerprint the layer's source, since kernels inline its constants and tuple layouts."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _numba_version() -> str:
    """Return text that names Numba's version, without the cost of importing it or its metadata."""
    spec = importlib.util.find_spec("numba")
    if spec and spec.origin:
        with contextlib.suppress(OSError):
            return Path(spec.origin).with_name("_version.py").read_text("utf-8")
    from importlib.metadata import version

    return version("numba")


def _numba_settings() -> list[tuple[str, str]]:
    """Return what Numba reads from the environment, and from its file in the working folder."""
    settings = sorted(
        (name, value)
        for name, value in os.environ.items()
        if name.startswith("NUMBA_")
        and not name.removeprefix("NUMBA_").startswith(_HARMLESS_SETTINGS)
    )
    with contextlib.suppress(OSError):
        settings.append(("file", Path(".numba_config.yaml").read_text("latin-1")))
    return settings
