"""Turns LLVM's text form into machine code for this processor, and keeps what was slow to make on disk."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import llvmlite.binding as llvm

from ztui.io.cache import cache_root, read_cached, write_cached

_LOCK = threading.Lock()
_LEAST_KEPT = 3000  # characters of text; less is compiled as quickly as a file is read


@cache
def processor() -> tuple[str, str]:
    """Its name and its features."""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def vector_width() -> int:
    """How many doubles a vector register holds."""
    features = processor()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@cache
def _lasting_context() -> llvm.ContextRef:
    """For the engines. The garbage collector frees in any order, and an engine must not outlive its context."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_context()


class MachineCode:
    """The function `f` of a module, at `address` for as long as this object lives."""

    def __init__(self, text: str, level: int = 2) -> None:
        self.text, self._level = text, level
        key = hashlib.sha256(f"{processor()} {llvm.llvm_version_info} {level} {text}".encode()).hexdigest()
        path = cache_root() / "models" / key[:32] if len(text) > _LEAST_KEPT else None
        with _LOCK:
            lasting_context = _lasting_context()
            machine = self._machine()
            content = read_cached(path) if path else None
            if not content:
                with self._module(machine) as module:
                    content = machine.emit_object(module)
                if path:
                    write_cached(path, content)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", lasting_context), machine)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(content))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("f")

    def _machine(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(llvm.get_process_triple())
        name, features = processor()
        return target.create_target_machine(cpu=name, features=features, opt=self._level, jit=True)

    @contextmanager
    def _module(self, machine: llvm.TargetMachine) -> Iterator[llvm.ModuleRef]:
        """In a context of its own, and not Numba's. The module must be freed before that is."""
        with llvm.create_context() as context, llvm.parse_assembly(self.text, context) as module:
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            if "alloca" in self.text:
                passes = llvm.create_new_module_pass_manager()
                passes.add_sroa_pass()  # variables into registers
                passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
            yield module

    def assembly(self) -> str:
        with _LOCK, self._module(machine := self._machine()) as module:
            return machine.emit_assembly(module)
