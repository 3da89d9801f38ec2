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
    """Return R0 as a formula, or "" if no short one is found in time.

    A state's name in it stands for its infection-free value.
    """
    deadline = monotonic() + seconds
    profiler = sys.getprofile()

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
    is_undefined = "nan" in text or "zoo" in text  # zoo is SymPy's complex infinity
    return "" if is_undefined or len(text) > _LONGEST else text


def _to_sympy(node: Expression, symbols: dict[str, Any]) -> Any:
    if isinstance(node, Number):
        return sympy.pi if node.value == math.pi else sympy.Rational(node.value).limit_denominator(10**15)
    if isinstance(node, Name):
        return symbols[node.name]
    if not isinstance(node, Call) or node.function not in _OPERATIONS:
        raise _GivenUp
    if node.function == "^":
        power = _to_sympy(node.arguments[1], symbols)
        if power.is_number and abs(power) > 20:  # an exact 9^9^9 would never return to the watchdog
            raise _GivenUp
    return _OPERATIONS[node.function](*(_to_sympy(argument, symbols) for argument in node.arguments))


def _next_generation_matrix(model: Model) -> Any:
    """Return F V^-1, over the states in which infections begin."""
    matrices = next_generation_of(model)
    program = matrices.program_at_zero
    symbols = {name: sympy.Symbol(name, positive=True) for name in model.quantities} | {"t": sympy.Integer(0)}
    for name, definition in program.steps:
        symbols[name] = _to_sympy(definition, symbols)
    size = len(matrices.states)
    infections = sympy.zeros(size)
    transitions = sympy.zeros(size)
    for index, (row, column, entry) in enumerate(zip(matrices.rows, matrices.columns, program.outputs)):
        matrix = infections if index < matrices.infection_entry_count else transitions
        matrix[int(row), int(column)] = _to_sympy(entry, symbols)
    rows = [row for row in range(size) if any(infections[row, :])]
    return (infections * transitions.inv(method="LU")).extract(rows, rows).applyfunc(sympy.factor)


def _derive(model: Model) -> str:
    generation = _next_generation_matrix(model)
    size = generation.rows
    if size == 1 or (size == 2 and sympy.factor(generation.det()) == 0):
        radius = generation.trace()
    elif size == 2 and generation.trace() == 0:  # host and vector
        radius = sympy.sqrt(-generation.det())
    else:
        return ""
    numerator, denominator = sympy.fraction(sympy.factor(radius))
    if numerator.could_extract_minus_sign():  # SymPy may have put the sign of a difference in front
        numerator = -numerator
        denominator = sympy.factor_terms(sympy.expand(-denominator), sign=False)
    return str(numerator / denominator).replace("**", "^")
