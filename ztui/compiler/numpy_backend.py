"""Expressions compiled to NumPy. The generated source holds operators and indices, never a user's text."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from ztui.model.expressions import (
    PRECEDENCE,
    Call,
    Definitions,
    Expression,
    Name,
    Number,
    Steps,
    needed,
    precedence,
    walk,
)
from ztui.model.functions import COMPARISONS, ELEMENTARY
from ztui.results import Array


@dataclass(frozen=True)
class Program:
    """A function of time `t`, states `y` and parameters `p`. Undefined values come out as NaN and never raise."""

    states: tuple[str, ...]
    parameters: tuple[str, ...]
    definitions: Definitions
    outputs: tuple[Expression, ...]

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.states, self.parameters, self.definitions, self.outputs))

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, which no other process can use."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def computing(self, outputs: Iterable[Expression], definitions: Definitions = ()) -> Program:
        """Other outputs from the same inputs, with more `definitions` after the present ones."""
        return Program(self.states, self.parameters, (*self.definitions, *definitions), tuple(outputs))

    def with_parameters(self, *names: str) -> Program:
        return Program(self.states, (*self.parameters, *names), self.definitions, self.outputs)

    @cached_property
    def steps(self) -> Definitions:
        return needed(self.definitions, *self.outputs)

    @cached_property
    def raw(self) -> Callable[..., list[Any]]:
        """The bare function, for a solver's inner loop. It takes NumPy values, and wants np.errstate around it."""
        return _compile(self)

    @cached_property
    def size(self) -> int:
        """How many names, numbers and operations it has."""
        return sum(1 for each in (*self.outputs, *dict(self.steps).values()) for _ in walk(each))

    def __call__(self, t: Any, y: Any, p: Any) -> Array:
        """The outputs along the first axis. Further axes of `t`, `y` and `p` are broadcast."""
        t, y, p = np.asarray(t, float), np.asarray(y, float), np.asarray(p, float)
        shape, others = y.shape[1:], {t.shape, p.shape[1:]} - {()}
        values = np.empty((len(self.outputs), *(shape if others <= {shape} else np.broadcast_shapes(shape, *others))))
        if not self.outputs:
            return values
        with np.errstate(all="ignore"):
            for index, value in enumerate(self.raw(t, y, p)):
                values[index] = value
        return values


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    # As a number, since NumPy adds booleans as `or` and refuses to negate them.
    return lambda *arguments: np.float64(1) * test(*arguments)


def _folded(operation: np.ufunc) -> Callable[..., Any]:
    return lambda *arguments: reduce(operation, arguments)


def _power(base: Any, exponent: Any) -> Any:
    # np.power would take a square root, which differs from C's pow at minus infinity.
    is_root = np.size(exponent) == 1 and exponent == 0.5
    return (np.float_power if is_root else np.power)(base, exponent)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma  # a plain run needs none of SciPy, which is slow to import

    return gamma(value + 1)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*ELEMENTARY, "abs")},
    **{sign: _truth(test) for sign, test in COMPARISONS.items()},
    "and": _truth(_folded(np.logical_and)),
    "or": _truth(_folded(np.logical_or)),
    "not": _truth(np.logical_not),
    "min": _folded(np.minimum),
    "max": _folded(np.maximum),
    "if": np.where,
    "^": _power,
    "factorial": _factorial,
    # As they are at t = 0. An engine's programs have hidden states in their place.
    "delay": lambda value, lag: value,
    "incidence": lambda t, inflow: np.where(t == 0, 0.0, np.nan),
}
_LONGEST_CHAIN = 200  # Python's compiler recurses along a + b + c + ...


@lru_cache(maxsize=256)
def _compile(program: Program) -> Callable[..., list[Any]]:
    namespace: dict[str, Any] = {"__builtins__": {}}
    slots = {"t": "t"}
    slots |= {name: f"y[{index}]" for index, name in enumerate(program.states)}
    slots |= {name: f"p[{index}]" for index, name in enumerate(program.parameters)}
    lines = ["def function(t, y, p):"]

    def bound(value: object) -> str:
        name = f"g{len(namespace)}"
        namespace[name] = value
        return name

    def assigned(code: str) -> str:
        name = f"v{len(lines)}"
        lines.append(f" {name} = {code}")
        return name

    def source(node: Expression, loosest: int = 0) -> str:
        if isinstance(node, Number):
            return bound(np.float64(node.value))
        if isinstance(node, Name):
            return slots[node.name]
        if not isinstance(node, Call):  # an Inflow, which `incidence` ignores
            return "None"
        if isinstance(table := node.arguments[-1], Steps):
            times = bound(np.array(table.times).searchsorted)
            values = bound(np.array(table.values))
            return f"{values}[{times}({source(node.arguments[0])}, 'right')]"
        if node.function in _FUNCTIONS:
            return f"{bound(_FUNCTIONS[node.function])}({', '.join(map(source, node.arguments))})"
        level = PRECEDENCE[node.function]
        code = source(node.arguments[0], level)
        for index, argument in enumerate(node.arguments[1:], 1):
            code = f"{code if index % _LONGEST_CHAIN else assigned(code)}{node.function}{source(argument, level + 1)}"
        code = f"-{code}" if node.function == "neg" else code
        return code if precedence(node) >= loosest else f"({code})"

    for name, definition in program.steps:
        slots[name] = assigned(source(definition))
    returned = ", ".join(map(source, program.outputs))
    exec("\n".join([*lines, f" return [{returned}]"]), namespace)
    return namespace["function"]
