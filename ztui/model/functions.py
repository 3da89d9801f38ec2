"""The functions and operators of the expression language, on plain numbers."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable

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
CONSTANTS = {"pi": math.pi, "π": math.pi}  # where the model has no such name of its own
# What a user may call, with the number of arguments. None is two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(ELEMENTARY, 1),
    "abs": 1,
    "factorial": 1,
    "mod": 2,
    "min": None,
    "max": None,
    "if": 3,
}
# These are written out when a model is read, or need a run's past. Only text that is read in a model's scope has them.
MODEL_FUNCTIONS: dict[str, int | None] = {**FUNCTIONS, "sum": 1, "delay": 2, "incidence": 1}

OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ELEMENTARY},
    **COMPARISONS,
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "/": operator.truediv,
    "^": math.pow,
    "neg": operator.neg,
    "not": operator.not_,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "if": lambda condition, then, otherwise: then if condition else otherwise,
    "abs": abs,
    "min": min,
    "max": max,
    "factorial": lambda value: math.gamma(value + 1),
    # As they are at t = 0. Later values come from the engines.
    "delay": lambda value, lag: value,
    "incidence": lambda t, inflow: 0.0,
}
