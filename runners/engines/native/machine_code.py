"""LLVM text to machine code for this processor. No fast-math and no fused multiply-add, so results match Python's."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import re
import sys
import threading
import weakref
from collections.abc import Iterable, Sequence
from contextlib import closing
from enum import IntEnum
from functools import cache

import llvmlite
from llvmlite import binding as llvm

from builder.errors import ModelError
from runners.compiler.ir.operations import SCIPY_FUNCTIONS
from runners.engines.native import disk_cache

_COMPILING = threading.Lock()
# Without the optimiser, a shorter text compiles about as soon as it could be read from disk.
_LONG_TEXT = 100_000
# For each level of x86-64 that SD_MODELS_PROCESSOR may name, the features that it needs besides the levels before it.
_X86_LEVELS = {
    "x86-64": (),
    "x86-64-v2": ("sse4.2", "popcnt"),
    "x86-64-v3": ("avx", "avx2", "bmi2", "fma"),
    "x86-64-v4": ("avx512f", "avx512bw", "avx512dq", "avx512vl"),
}


class OptimiserLevel(IntEnum):
    """How hard the native engine's compiler works."""

    QUICK = 0
    PLAIN = 1
    FULL = 2


@cache
def _processor() -> tuple[str, str]:
    """LLVM's name of the processor to compile for, and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        name, features = llvm.get_host_cpu_name(), llvm.get_host_cpu_features()
    except RuntimeError:
        return "", ""
    if not (limit := os.environ.get("SD_MODELS_PROCESSOR")):
        return name, features.flatten()
    needed: list[str] = []
    for level, more in _X86_LEVELS.items():
        needed += more
        if level == limit and "sse2" in features and all(map(features.get, needed)):
            return level, ",".join(f"+{feature}" for feature in needed)
    raise ModelError(
        f"SD_MODELS_PROCESSOR is '{limit}'; unset it, or name a level that this processor has, such as x86-64"
    )


@cache
def vector_width() -> int:
    """How many doubles fit in one of this processor's vector registers."""
    features = _processor()[1].split(",")
    if platform.machine().lower() in ("x86_64", "amd64"):
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    return 2


def object_code(functions: list[str], level: OptimiserLevel) -> bytes:
    """The functions, compiled but not yet loaded. What is slow to compile is kept on disk."""
    bits = 64 * vector_width()
    attributes = f'nounwind "no-builtins" "prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}"'
    # Vectors that are put aside on the stack would else straddle lines of the cache, and at times pages.
    attributes += f" alignstack={bits // 8}"
    tuning = f'"tune-cpu"="{llvm.get_host_cpu_name()}"'
    text = "\n".join([*functions, f"attributes #0 = {{ {attributes} {tuning} }}"])
    key = cache_key(f"{level.name}\n{text}") if level > OptimiserLevel.QUICK or len(text) > _LONG_TEXT else None
    if key and (kept := disk_cache.read(key)):
        return kept
    with _COMPILING, closing(llvm.create_context()) as context, llvm.parse_assembly(text, context) as module:
        machine = _compiler(*_processor(), min(level.value, 1))
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        if level is OptimiserLevel.FULL:
            options = llvm.create_pipeline_tuning_options(speed_level=1)
            options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
            builder = llvm.create_pass_builder(machine, options)
            builder.getModulePassManager().run(module, builder)
        code: bytes = machine.emit_object(module)
    if key:
        disk_cache.write(key, code)
    return code


def _target_machine(name: str, features: str, effort: int) -> llvm.TargetMachine:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(name, features, effort, jit=True)


# A target machine takes longer to set up for its first function than a small model takes to compile.
_compiler = cache(_target_machine)


class MachineCode:
    """Object code, loaded. The addresses of `names` stay valid for as long as this lives.

    It may call the functions of the C library and of scipy that are named `external`.
    """

    def __init__(self, code: bytes, names: Iterable[str], external: Sequence[str] = ()) -> None:
        self.code, self.external = code, external
        for name in external:
            register_symbol(name)
        with _COMPILING:
            # An engine needs a machine of its own. It compiles nothing, so it is spared reading the features.
            machine, context = _target_machine(_processor()[0], "", 0), llvm.create_context()
            module = llvm.parse_assembly("", context)
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            engine = llvm.create_mcjit_compiler(module, machine)
            # The code stands in for that of the empty module.
            engine.set_object_cache(getbuffer_func=lambda _: code)
            engine.finalize_object()
            self.addresses: dict[str, int] = {name: engine.get_function_address(name) for name in names}
        weakref.finalize(self, _release, engine, context).atexit = False


def cache_key(text: str) -> str:
    """A digest of the text, and of all else that decides the machine code."""
    compiler = llvmlite.__version__, llvm.llvm_version_info, llvm.get_process_triple(), _processor()
    return hashlib.sha256(f"{compiler}\n{text}".encode()).hexdigest()


def _release(engine: llvm.ExecutionEngine, context: llvm.ContextRef) -> None:
    """The engine's module lives in the context, so the engine must go first."""
    engine.close()
    context.close()


@cache
def register_symbol(name: str) -> None:
    """Tells LLVM where a function of the C library or of scipy lies in this process."""
    address = (
        _scipy_address(name)
        if name in SCIPY_FUNCTIONS
        else ctypes.cast(getattr(_c_library(), name), ctypes.c_void_p).value
    )
    llvm.add_symbol(f"sd_models_{name}", address)
    if sys.platform == "darwin":
        llvm.add_symbol(f"_sd_models_{name}", address)


@cache
def _c_library() -> ctypes.CDLL:
    if sys.platform == "win32":
        return ctypes.CDLL("ucrtbase")
    process = ctypes.CDLL(None)
    if hasattr(process, "erfc"):
        return process
    from ctypes.util import find_library

    return ctypes.CDLL(find_library("m"))


def _scipy_address(name: str) -> int:
    """scipy exports these for compiled code, one version for each type of argument."""
    from scipy.special import cython_special

    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    wanted = b"double (" + b"double, " * SCIPY_FUNCTIONS[name]
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_[\d_]+)?{name}", exported) and signature(capsule).startswith(wanted):
            return pointer(capsule, signature(capsule))
    raise ImportError(f"this version of scipy does not export {name}")
