"""The processor that kernels are compiled for."""

import os
from functools import cache

import llvmlite.binding as llvm


@cache
def processor() -> tuple[str, str]:
    """Return LLVM's name and feature list for the target.

    Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES choose a lesser processor than the host.
    """
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them.
        features = ""
    return llvm.get_host_cpu_name(), features


def vector_registers() -> tuple[int, int]:
    """Return the doubles in one SIMD register, and the number of such registers."""
    features = processor()[1].split(",")
    if "+avx512f" in features:
        return 8, 32
    if "+avx" in features:
        return 4, 16
    return 2, 16 if llvm.get_process_triple().startswith("x86") else 32


def target_machine() -> llvm.TargetMachine:
    """Return a new LLVM target machine, set up as a just-in-time loader needs."""
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=name, features=features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )
