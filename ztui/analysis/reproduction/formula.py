"""R0 as a formula, by SymPy. Trees become SymPy's objects node by node, so no text is ever given to it."""

from __future__ import annotations

import math
import sys
from functools import lru_cache
from time import monotonic
from typing import Any

import sympy

from ztui.analysis.reproduction.matrices import next_generation_of
from ztui.model.expressions import Call, Expression, Name, Number
from ztui.model.model import Model

SECONDS = 3.0
_LONGEST = 110
_MOST_INFECTED = 6
_OPERATIONS = {
    "+": sympy.Add,
    "*": sympy.Mul,
    "^": sympy.Pow,
    "/": lambda a, b: a / b,
    "neg": lambda a: -a,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
}


class _GivenUp(BaseException):
    """Not an Exception, which SymPy would catch in places."""


@lru_cache(maxsize=8)
def reproduction_formula(model: Model, seconds: float = SECONDS) -> str:
    """Empty if there is no short one, or none in time. A state's name stands for its infection-free value."""
    if len(next_generation_of(model).states) > _MOST_INFECTED:
        return ""
    deadline, profiler = monotonic() + seconds, sys.getprofile()

    def watchdog(*_: object) -> None:  # unlike an alarm signal, this works on any thread
        if monotonic() > deadline:
            raise _GivenUp

    try:
        sys.setprofile(watchdog)
        text = _derive(model)
    except (_GivenUp, ValueError, RecursionError):  # ValueError: the transition matrix is singular
        text = ""
    finally:
        sys.setprofile(profiler)
    return text if len(text) <= _LONGEST and "nan" not in text and "zoo" not in text else ""


def _derive(model: Model) -> str:
    matrices = next_generation_of(model)
    program, size = matrices.program_at_zero, len(matrices.states)
    symbols = {name: sympy.Symbol(name, positive=True) for name in model.quantities} | {"t": sympy.Integer(0)}

    def converted(node: Expression) -> Any:
        if isinstance(node, Number):
            return sympy.pi if node.value == math.pi else sympy.Rational(node.value).limit_denominator(10**15)
        if isinstance(node, Name):
            return symbols[node.name]
        if not isinstance(node, Call) or node.function not in _OPERATIONS:
            raise _GivenUp
        if node.function == "^" and _is_huge(node.arguments[1]):
            raise _GivenUp
        return _OPERATIONS[node.function](*map(converted, node.arguments))

    def _is_huge(power: Expression) -> bool:  # an exact 9^9^9 would never return to the watchdog
        return bool((value := converted(power)).is_number and abs(value) > 20)

    for name, definition in program.steps:
        symbols[name] = converted(definition)
    infections, transitions = sympy.zeros(size), sympy.zeros(size)
    for index, (row, column, entry) in enumerate(zip(matrices.rows, matrices.columns, program.outputs)):
        (infections if index < matrices.f_count else transitions)[int(row), int(column)] = converted(entry)
    rows = [row for row in range(size) if any(infections[row, :])]
    generation = (infections * transitions.inv(method="LU")).extract(rows, rows).applyfunc(sympy.factor)
    if len(rows) == 1 or (len(rows) == 2 and sympy.factor(generation.det()) == 0):
        radius = generation.trace()
    elif len(rows) == 2 and generation.trace() == 0:  # host and vector
        radius = sympy.sqrt(-generation.det())
    else:
        return ""
    above, below = sympy.fraction(sympy.factor(radius))
    if above.could_extract_minus_sign():  # SymPy may have put the sign of a difference in front
        above, below = -above, sympy.factor_terms(sympy.expand(-below), sign=False)
    return str(above / below).replace("**", "^")
