"""How ztui's Numba kernels are declared, cached, and given a model's code.

Every use of a private name of Numba is here. A test fails if one of them goes.
"""

from __future__ import annotations

import hashlib
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic, overload, register_jitable

from ztui import debug
from ztui.compiler.kernel_cache import cache_folder
from ztui.io.cache import read_cached, write_cached
from ztui.model.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise InputError("NUMBA_DISABLE_JIT is set, and the stochastic engines run only as compiled code. Unset it.")

declare_function: Any = cgutils.get_or_insert_function
leading_zeros: Any = numbers.leading_zeros

LANES = 32  # numbers in a vector of `simd`

# Without Numba's runtime a kernel cannot allocate, and so does not count references in its inner loops.
_OPTIONS = {"no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy", "_nrt": False}


class _KernelCache(NullCache):
    """Replaces Numba's cache, which fails on a full disk or a damaged file. Each signature has a file to itself.

    Numba calls `load_overload` first. If that finds nothing, it compiles the kernel and calls `save_overload`.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        assert not function.__closure__, "its name would not tell one such kernel from another"
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._requested_at = 0.0

    def _path(self, signature: Any) -> Path:
        return cache_folder() / f"{self.name}-{hashlib.sha256(repr(signature).encode()).hexdigest()[:16]}"

    def _log(self, action: str) -> None:
        debug.log(f"Numba kernel {self.name}: {action} in {time.perf_counter() - self._requested_at:.3f} s")

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._requested_at = time.perf_counter()
        context.refresh()
        content = read_cached(self._path(signature))
        if not content:
            return None
        compiled = CompileResult._rebuild(context, *pickle.loads(content))
        self._log("loaded from the disk cache")
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._log("compiled")
        if not compiled.library.has_dynamic_globals:  # which are addresses in this process
            write_cached(self._path(signature), dumps(compiled._reduce()))


def kernel(function: Function) -> Function:
    """Declare a function that Numba compiles on first use, caches on disk if it can, and runs without the GIL."""
    compiled = numba.njit(function, **_OPTIONS)  # type: ignore[call-overload]
    compiled._cache = _KernelCache(function)
    return compiled


def helper(function: Function) -> Function:
    """Declare a function that is inlined into the kernels that call it."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def inlined_overload(function: Any) -> Callable[..., Any]:
    """A decorator that defines a function or an operator for a type of ztui's own."""
    options: Any = {"forceinline": True, "_nrt": False}
    return overload(function, jit_options=options)


def array_data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Within an intrinsic, the pointer to an array's first element."""
    return context.make_array(kind)(context, builder, value).data


def needs_compiling(compiled: Any) -> bool:
    """Whether a kernel is neither in memory nor in the cache on disk."""
    return not compiled.signatures and not any(cache_folder().glob(f"{compiled._cache.name}-*"))


def _call_native(typing_context: Any, address: Any, t: Any, y: Any, p: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [array_data(context, builder, kind, value) for kind, value in zip(signature.args[1:], values[1:])]
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.types.void(address, t, y, p, out), generate


# call_native(address, t, y, p, out) calls a `Native` from a kernel, on four contiguous arrays.
call_native: Any = intrinsic(_call_native)


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(signature.args[0])(context, builder, values[0])
        offset = builder.mul(values[1], builder.extract_value(view.strides, 0))
        address = cgutils.pointer_add(builder, view.data, offset, cgutils.voidptr_t)
        word = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        for_reading, keeps_in_every_cache, is_data = word(0), word(3), word(1)
        function = declare_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, keeps_in_every_cache, is_data])
        return context.get_dummy_value()

    return numba.types.void(array, numba.types.int64), generate


# prefetch(array, index) starts to load array[index] into the processor's cache. Any index is safe.
prefetch: Any = intrinsic(_prefetch)
