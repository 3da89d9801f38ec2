"""Compiles the stochastic engines' kernels, which are written in a small part of Python, to machine code.

A kernel takes numbers, NumPy arrays, and tuples or NamedTuples of those, and returns numbers. It may use:

- `if`, `while`, `for` over a range, an array or a tuple, `break`, `continue`, `return`, and assignment;
- arithmetic, comparisons and `and`, `or` and `not`, which here always give True or False;
- an array's items, rows, slices with no step, `len` and `shape`, and the fields of a structured array's items;
- other kernels, helpers, NamedTuples, the module's constants, and the functions in `library` and `simd`.

It cannot allocate or raise. Integers have 64 bits and wrap, and to divide a real by zero gives infinity or NaN.
An index is not checked, unless ZTUI_CHECK_INDICES is set.
"""

from ztui.compiler.jit.calling import kernel, reused
from ztui.compiler.jit.library import call_native, leading_zeros, prefetch
from ztui.compiler.jit.source import helper

__all__ = ["call_native", "helper", "kernel", "leading_zeros", "prefetch", "reused"]
