"""Compile a kernel with Numba into self-contained machine code."""

import contextlib
import gc
import importlib
import itertools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.core import cgutils, codegen
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from mlphylo.errors import MlphyloError, listing
from mlphylo.likelihood.kernels.simd import kernel
from mlphylo.likelihood.native import PROBE_KIND
from mlphylo.likelihood.processor import target_machine

_C_LIBRARY = {"exp", "expm1", "log"}


def _numba_type(kind: Any) -> Any:
    if kind is int:
        return types.int64
    head, rest = kind
    if isinstance(head, np.dtype):
        return types.Array(numba.from_dtype(head), rest, "C")
    return types.BaseTuple.from_types([_numba_type(item) for item in rest], head)


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Emit the value of type `kind` from the next words of the argument block."""
    if isinstance(kind, types.BaseTuple):
        items = [_rebuild(context, builder, item, words) for item in kind]
        return context.make_tuple(builder, kind, items)
    if not isinstance(kind, types.Array):
        return next(words)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides = [context.get_constant(types.intp, size)]
    for extent in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _unpacker(kind: Any) -> Any:
    """Return an intrinsic that reads arguments of this kind from the block's second word on."""
    arguments = _numba_type(kind)

    @intrinsic
    def unpack(_: Any, block: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            words = (builder.load(cgutils.gep(builder, args[0], i)) for i in itertools.count(1))
            return _rebuild(context, builder, arguments, words)

        return arguments(block), emit

    return unpack


@contextlib.contextmanager
def _translation_only() -> Iterator[None]:
    """Make Numba stop at unoptimised LLVM code, with one version of each function.

    Left alone, it optimises and assembles every function together with all that it calls, and
    does so again for each constant argument. Its lock keeps other threads from compiling meanwhile.
    """
    template = Dispatcher.get_call_template

    def without_constants(dispatcher: Any, arguments: Any, keywords: Any) -> Any:
        if dispatcher.py_func.__module__.startswith(f"{__package__}."):
            arguments = [types.unliteral(argument) for argument in arguments]
        return template(dispatcher, arguments, keywords)

    def skip(*_: Any) -> None:
        pass

    with (
        global_compiler_lock,
        mock.patch.object(Dispatcher, "get_call_template", without_constants),
        mock.patch.multiple(
            codegen.JITCodeLibrary,
            _optimize_functions=skip,
            _optimize_final_module=skip,
            _finalize_specific=skip,
        ),
        mock.patch.multiple(codegen.JITCPUCodegen, _add_module=skip, set_env=skip),
    ):
        # Numba makes millions of objects and frees few, so searching them for cycles is wasted.
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


def _optimise(code: Any) -> None:
    """Optimise a module once. The kernels' own vectors leave LLVM no loop worth widening."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = llvm.create_pass_builder(target_machine(), options)
    builder.getModulePassManager().run(code, builder)


def kernel_module(module: str, name: str, kind: Any, entry: str) -> Any:
    """Return the optimised LLVM module whose one public function, `entry`, runs the kernel.

    If the block's first word is not zero, it answers the probe of `native._check` instead.
    """
    function = getattr(importlib.import_module(f"{__package__}.{module}"), name)
    unpack, unpack_probe = _unpacker(kind), _unpacker(PROBE_KIND)

    @kernel
    def run(block: Any) -> None:
        if block[0]:
            number, (given, answer) = unpack_probe(block)
            answer[0] = number * given[1, 2] + given.shape[0]
        else:
            function(*unpack(block))

    signature = (types.CPointer(types.int64),)
    with _translation_only():
        run.compile(signature)
    code = llvm.parse_assembly(run.inspect_llvm(signature))
    code.get_function(run.overloads[signature].fndesc.mangled_name).name = entry
    # A call with other arguments than the function takes could crash the probe itself.
    declared = str(code.get_function(entry).global_value_type)
    if declared != "i32 (ptr, ptr, ptr)":
        raise MlphyloError(f"Numba {numba.__version__} gave it the signature {declared}")
    for symbol in (*code.functions, *code.global_variables):
        if symbol.name != entry and not symbol.is_declaration:
            symbol.linkage = "internal"
    _optimise(code)
    # An outside symbol that the loader cannot find would abort the process without a word.
    outside = {symbol.name for symbol in code.functions if symbol.is_declaration} - _C_LIBRARY
    if unknown := sorted(symbol for symbol in outside if not symbol.startswith("llvm.")):
        raise MlphyloError(f"Numba {numba.__version__} made it depend on {listing(unknown)}")
    return code


def compile_kernel(module: str, name: str, kind: Any, entry: str) -> bytes:
    """Return the kernel as an object file."""
    if numba.config.DISABLE_JIT:
        raise MlphyloError("NUMBA_DISABLE_JIT is set")
    return bytes(target_machine().emit_object(kernel_module(module, name, kind, entry)))
