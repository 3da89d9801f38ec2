"""The elementary functions in vector code. Those that seasons need are written out; the rest call the C library."""

from __future__ import annotations

import math

from ztui.compiler.vector_code import Value

_PI_REST = 1.2246467991473532e-16  # what the double lacks of pi


def elementary(name: str, x: Value) -> Value:
    code = x.code
    if name not in ("sin", "cos") or code.lanes == 1:
        return code.library(name, x)
    # x is a multiple of pi, or for the cosine an odd one of pi / 2, and a rest within a quarter turn.
    shift = 0.5 * (name == "cos")
    turns = code.intrinsic("roundeven", code.fma(x, 1 / math.pi, shift))
    multiple = turns - shift
    rest = code.intrinsic("fma", multiple, -_PI_REST, code.intrinsic("fma", multiple, -math.pi, x))
    square, series = rest * rest, code.real(0)
    for power in range(21, 0, -2):
        series = code.fma(series, square, (-1) ** (power // 2) / math.factorial(power))
    is_even = (2 * code.intrinsic("roundeven", 0.5 * turns)).equals(turns)
    return code.where(is_even, rest * series, -(rest * series))
