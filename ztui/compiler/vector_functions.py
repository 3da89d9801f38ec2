"""The elementary functions in vector code. Sine and cosine are inlined, for seasons; the rest call the C library."""

from __future__ import annotations

import math

from ztui.compiler.vector_code import Value

_PI_REST = 1.2246467991473532e-16  # what the double lacks of pi


def elementary(name: str, x: Value) -> Value:
    """Return the function of this name, one of `ELEMENTARY`, in every lane of x."""
    code = x.code
    if name not in ("sin", "cos") or code.lanes == 1:
        return code.library(name, x)
    # Split x into a multiple of pi, or for the cosine an odd multiple of pi / 2, and a rest within a quarter turn.
    shift = 0.5 if name == "cos" else 0.0
    turns = code.intrinsic("roundeven", code.fma(x, 1 / math.pi, shift))
    multiple = turns - shift
    rest = code.intrinsic("fma", multiple, -_PI_REST, code.intrinsic("fma", multiple, -math.pi, x))
    square = rest * rest
    series = code.real(0)  # Taylor's, of sin(rest) / rest
    for power in range(21, 0, -2):
        series = code.fma(series, square, (-1) ** (power // 2) / math.factorial(power))
    is_even = (2 * code.intrinsic("roundeven", 0.5 * turns)).equals(turns)
    return code.where(is_even, rest * series, -(rest * series))
