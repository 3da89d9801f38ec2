"""How ztui's Numba kernels are declared, cached, and given a model's code."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from ztui.compiler.kernel_cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 32  # numbers in a vector of `simd`

# Without Numba's runtime a kernel cannot allocate, and so does not count references in its inner loops.
_OPTIONS = {"no_cfunc_wrapper": True, "nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Compiled on first use, kept on disk where there is a writable place, and run without the GIL."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(function, cache=True, **_OPTIONS)  # type: ignore[call-overload]
    except RuntimeError:  # nowhere to write
        return numba.njit(function, **_OPTIONS)  # type: ignore[call-overload]
    finally:
        config.CACHE_DIR = usual


def helper(function: Function) -> Function:
    """A function that only kernels call."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def needs_compiling(compiled: Any) -> bool:
    """Whether a kernel is neither in memory nor in the cache on disk."""
    folder = compiled.stats.cache_path
    index = f"{compiled.__module__.rpartition('.')[2]}.{compiled.__name__}-*.nbi"
    return not compiled.signatures and not (folder and any(Path(folder).glob(index)))


def _call_native(typing_context: Any, address: Any, t: Any, y: Any, p: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[1:], values[1:])
        ]
        function_type = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), pointers)
        return context.get_dummy_value()

    return numba.types.void(address, t, y, p, out), generate


# call_native(address, t, y, p, out) calls a `Native` from a kernel, on four contiguous arrays.
call_native: Any = intrinsic(_call_native)
