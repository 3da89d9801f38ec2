"""The functions and operators of the expression language, on plain numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# These have the same name in Python's math, in NumPy and in the C library.
ELEMENTARY = (
    *("exp", "log", "log10", "sqrt", "floor", "ceil"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
STEPPED = ("floor", "ceil", "round", "sign")  # these are flat between their jumps
CONSTANTS = {"pi": math.pi, "π": math.pi}  # where the model has no such name of its own
Arity = int | tuple[int, ...] | None  # how many arguments a function takes: so many, one of several, or two or more
# What a user may call.
FUNCTIONS: dict[str, Arity] = {
    **dict.fromkeys(ELEMENTARY, 1),
    **dict.fromkeys(("abs", "sign", "round", "erf", "factorial", "lgamma"), 1),
    "mod": 2,
    "min": None,
    "max": None,
    "if": 3,
}
# These are expanded when a model is read, or need a run's past. Only text that is read in a model's scope has them.
MODEL_FUNCTIONS: dict[str, Arity] = {**FUNCTIONS, "sum": 1, "prod": 1, "delay": 2, "incidence": (1, 2)}
# sum(X for b in age) is the call "sum for" of X, b and age. Each such call joins its terms by an operator.
LOOPS = {"sum for": "+", "prod for": "*", "min for": "min", "max for": "max"}

JUST_BELOW_HALF = math.nextafter(0.5, 0)  # adding 0.5 itself would round this number up

_POLES: dict[tuple[str, float], float] = {
    ("log", 0): -math.inf,
    ("log10", 0): -math.inf,
    ("atanh", 1): math.inf,
    ("atanh", -1): -math.inf,
}


def _elementary(name: str) -> Callable[[float], float]:
    """The function of Python's math, with the C library's value where Python raises."""
    function = getattr(math, name)

    def value(x: float) -> float:
        try:
            return math.copysign(function(x), x) if name in ("floor", "ceil") else function(x)
        except OverflowError:
            return math.inf if name == "cosh" else math.copysign(math.inf, x)
        except ValueError:
            return _POLES.get((name, x), math.nan)

    return value


def _quotient(numerator: float, divisor: float) -> float:
    if divisor:
        return numerator / divisor
    return numerator * math.copysign(math.inf, divisor)


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        if base < 0 and exponent % 1:
            return math.nan
        return math.copysign(math.inf, base) if exponent % 2 == 1 else math.inf


def _factorial(value: float) -> float:
    try:
        return math.gamma(value + 1)
    except OverflowError:
        return math.inf
    except ValueError:
        return math.inf if value == -1 else math.nan


def _log_gamma(value: float) -> float:
    try:
        return math.lgamma(value)
    except (OverflowError, ValueError):
        return math.inf


def _sign(value: float) -> float:
    return value if value == 0 or math.isnan(value) else math.copysign(1, value)


def _round(value: float) -> float:
    """Halves go away from zero, as in C."""
    if not math.isfinite(value):
        return value
    return math.copysign(math.floor(abs(value) + JUST_BELOW_HALF), value)


def _extreme(choose: Callable[..., float]) -> Callable[..., float]:
    return lambda *values: math.nan if any(map(math.isnan, values)) else choose(values)


# As in every back end, they follow IEEE 754: they overflow to infinity, give NaN where undefined, and never raise.
OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: _elementary(name) for name in ELEMENTARY},
    **COMPARISONS,
    "+": lambda *terms: reduce(operator.add, terms),
    "*": lambda *factors: math.prod(factors),
    "/": _quotient,
    "^": _power,
    "neg": operator.neg,
    "not": operator.not_,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "if": lambda condition, then, otherwise: then if condition else otherwise,
    "abs": abs,
    "min": _extreme(min),
    "max": _extreme(max),
    "sign": _sign,
    "round": _round,
    "erf": math.erf,
    "factorial": _factorial,
    "lgamma": _log_gamma,
    # As they are at t = 0. Later values come from the engines.
    "delay": lambda value, lag: value,
    "incidence": lambda t, inflow: 0.0,
}
