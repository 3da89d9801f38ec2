"""Turns LLVM's text form into machine code for this processor, and caches on disk what was slow to compile."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm

from ztui import debug
from ztui.io.cache import cache_root, read_cached, write_cached

_LOCK = threading.Lock()
_LEAST_CACHED = 3000  # characters of text; less is compiled as quickly as a file is read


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


class MachineCode:
    """The function `f` of an LLVM module, at `address` for as long as this object lives.

    The `name` says what it is in the debug log, and `level` is LLVM's level of optimisation. Code with
    `has_plain_loops` was not written in vectors and ready to run, so it goes through all of LLVM's optimiser first.
    """

    def __init__(self, text: str, name: str, level: int = 2, has_plain_loops: bool = False) -> None:
        self._has_plain_loops = has_plain_loops
        self.text = text
        self._level = level
        path = self._cache_path()
        with _LOCK:
            started = time.perf_counter()
            cached = read_cached(path) if path else None
            object_code = cached or self._compile(path)
            self._engine = _loaded(object_code)
            self.address: int = self._engine.get_function_address("f")
        action = "loaded from the disk cache" if cached else "compiled"
        debug.log(f"machine code for {name}: {action} in {time.perf_counter() - started:.3f} s")

    def _cache_path(self) -> Path | None:
        if len(self.text) <= _LEAST_CACHED:
            return None
        key = f"{processor()} {llvm.llvm_version_info} {self._level} {self._has_plain_loops} {self.text}"
        return cache_root() / "models" / hashlib.sha256(key.encode()).hexdigest()[:32]

    def _compile(self, cache_path: Path | None) -> bytes:
        machine = _compiling_machine(self._level)
        with self._module(machine) as module:
            object_code = machine.emit_object(module)
        if cache_path:
            write_cached(cache_path, object_code)
        return object_code

    @contextmanager
    def _module(self, machine: llvm.TargetMachine) -> Iterator[llvm.ModuleRef]:
        """Parse the text in a context of its own. The module must be freed before its context."""
        with llvm.create_context() as context, llvm.parse_assembly(self.text, context) as module:
            module.triple = machine.triple
            module.data_layout = str(machine.target_data)
            if self._has_plain_loops:
                options = llvm.create_pipeline_tuning_options(speed_level=2)
                has_lanes = " x double>" in self.text  # the other kernels' loops are short
                options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = has_lanes
                builder = llvm.create_pass_builder(machine, options)
                builder.getModulePassManager().run(module, builder)
            elif "alloca" in self.text:
                passes = llvm.create_new_module_pass_manager()
                passes.add_sroa_pass()  # variables into registers
                passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
            yield module

    def assembly(self) -> str:
        """Return the machine code as assembly text."""
        with _LOCK:
            machine = _compiling_machine(self._level)
            with self._module(machine) as module:
                return machine.emit_assembly(module)
