"""Turns LLVM's text form into machine code for this processor, and caches on disk what was slow to compile."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import NamedTuple

import llvmlite.binding as llvm

from ztui import debug
from ztui.io.cache import cache_root, read_cached, write_cached

_LOCK = threading.Lock()
_LEAST_ON_DISK = 3000  # characters of text; less compiles in a few milliseconds, and is cached in memory


@cache
def processor() -> tuple[str, str]:
    """Return the name of this machine's processor, and its features as LLVM lists them."""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def vector_width() -> int:
    """Return how many doubles a vector register of this processor holds."""
    _, feature_list = processor()
    features = feature_list.split(",")
    if "+avx512f" in features:
        return 8
    if "+avx" in features:
        return 4
    return 2


@cache
def _lasting_context() -> llvm.ContextRef:
    """One context that is never freed, since an LLVM engine must not outlive its own and is collected in any order."""
    return llvm.create_context()


def _new_machine(level: int) -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = processor()
    return target.create_target_machine(cpu=name, features=features, opt=level, jit=True)


# Kept, since setting one up for its first function is a third of the work for a small one.
_compiling_machine = cache(_new_machine)


def _loaded(object_code: bytes) -> llvm.ExecutionEngine:
    """Return an engine that holds the code, ready to call. It owns its machine, and must be made with a module."""
    placeholder = llvm.parse_assembly("", _lasting_context())
    engine = llvm.create_mcjit_compiler(placeholder, _new_machine(0))
    engine.remove_module(placeholder)  # or it would be compiled
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    return engine


class _Source(NamedTuple):
    text: str
    level: int
    has_plain_loops: bool


class MachineCode:
    """The function `f` of an LLVM module, at `address` for as long as this object lives.

    The `name` says what it is in the debug log, and `level` is LLVM's level of optimisation. Code with
    `has_plain_loops` was not written in vectors and ready to run, so it goes through all of LLVM's optimiser first.
    """

    def __init__(self, text: str, name: str, level: int = 2, has_plain_loops: bool = False) -> None:
        self._source = _Source(text, level, has_plain_loops)
        with _LOCK:
            started = time.perf_counter()
            object_code, action = _object_code(self._source)
            self._engine = _loaded(object_code)
            self.address: int = self._engine.get_function_address("f")
        debug.log(f"machine code for {name}: {action} in {time.perf_counter() - started:.3f} s")

    def assembly(self) -> str:
        """Return the machine code as assembly text."""
        with _LOCK, _module(self._source) as module:
            return _compiling_machine(self._source.level).emit_assembly(module)


def _object_code(source: _Source) -> tuple[bytes, str]:
    """Return the object code, and for the debug log where it came from."""
    if len(source.text) <= _LEAST_ON_DISK:
        return _compiled_once(source), "compiled"
    key = f"{processor()} {llvm.llvm_version_info} {source.level} {source.has_plain_loops} {source.text}"
    path = cache_root() / "models" / hashlib.sha256(key.encode()).hexdigest()[:32]
    cached = read_cached(path)
    if cached:
        return cached, "loaded from the disk cache"
    object_code = _compiled(source)
    write_cached(path, object_code)
    return object_code, "compiled"


def _compiled(source: _Source) -> bytes:
    with _module(source) as module:
        return _compiling_machine(source.level).emit_object(module)


_compiled_once = lru_cache(maxsize=1024)(_compiled)


@contextmanager
def _module(source: _Source) -> Iterator[llvm.ModuleRef]:
    """Parse and optimise the text, in a context of its own. The module must be freed before its context."""
    machine = _compiling_machine(source.level)
    with llvm.create_context() as context, llvm.parse_assembly(source.text, context) as module:
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        if source.has_plain_loops:
            options = llvm.create_pipeline_tuning_options(speed_level=2)
            has_lanes = " x double>" in source.text  # the other kernels' loops are short
            options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = has_lanes
            builder = llvm.create_pass_builder(machine, options)
            builder.getModulePassManager().run(module, builder)
        elif "alloca" in source.text:
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()  # variables into registers
            passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        yield module
