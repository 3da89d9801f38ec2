"""Expressions compiled to NumPy. The generated source holds operators and indices, never a user's text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache, reduce
from importlib import import_module
from typing import Any

import numpy as np

from ztui.compiler.loops import Layout, laid_out
from ztui.compiler.numpy_loops import run_loops
from ztui.model.expressions import (
    PRECEDENCE,
    Call,
    Definitions,
    Expression,
    InnerProduct,
    Name,
    Number,
    Steps,
    needed,
    precedence,
    walk_factored,
)
from ztui.model.functions import COMPARISONS, ELEMENTARY, JUST_BELOW_HALF
from ztui.results import Array

_MANY_EXPRESSIONS = 500
_MANY_TERMS = 5000
_MOST_TERMS_OF_SOURCE = 50_000
_FEW_POINTS = 1024
_NUMBERS_AT_ONCE = 4_000_000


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
        """Leave out the cached properties, which no other process can use."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def computing(self, outputs: Iterable[Expression], definitions: Definitions = ()) -> Program:
        """Return a program with the same inputs, these outputs, and more `definitions` after the present ones."""
        return Program(self.states, self.parameters, (*self.definitions, *definitions), tuple(outputs))

    def with_parameters(self, *names: str) -> Program:
        """Return a copy that takes these parameters after its own."""
        return Program(self.states, (*self.parameters, *names), self.definitions, self.outputs)

    @cached_property
    def steps(self) -> Definitions:
        """The definitions that the outputs need, each after those that it uses."""
        return needed(self.definitions, *self.outputs)

    @cached_property
    def raw(self) -> Callable[..., list[Any]]:
        """The bare function, for a solver's inner loop. It takes NumPy values, and wants np.errstate around it."""
        return _compile(self)

    @cached_property
    def size(self) -> int:
        """How many names, numbers and operations it has. An inner product has one for each of its terms."""
        size = 0
        for node in walk_factored(*self.outputs, *dict(self.steps).values()):
            size += len(node.factoring.left.items) if type(node) is InnerProduct else 1
        return size

    @cached_property
    def layout(self) -> Layout:
        """Its work as loops, which is how a large program is run."""
        return laid_out(self.states, self.parameters, self.steps, self.outputs)

    def __call__(self, t: Any, y: Any, p: Any) -> Array:
        """Return the values [output, ...] at t [...], y [state, ...] and p [parameter, ...], which are broadcast."""
        t = np.asarray(t, float)
        y = np.asarray(y, float)
        p = np.asarray(p, float)
        shape = y.shape[1:]
        other_shapes = {t.shape, p.shape[1:]} - {(), shape}
        if other_shapes:  # seldom, and broadcasting is slow
            shape = np.broadcast_shapes(shape, *other_shapes)
        if self.is_looped_at(math.prod(shape)):
            return self._by_loops(t, y, p, shape)
        values = np.empty((len(self.outputs), *shape))
        if not self.outputs:
            return values
        with np.errstate(all="ignore"):
            for index, value in enumerate(self.raw(t, y, p)):
                values[index] = value
        return values

    def is_looped_at(self, points: int) -> bool:
        """Whether its `layout` is quicker than `raw` at so many points, with the time to compile that."""
        if points > _FEW_POINTS:
            return self.size > _MOST_TERMS_OF_SOURCE
        return len(self.outputs) + len(self.steps) >= _MANY_EXPRESSIONS or self.size >= _MANY_TERMS

    def _by_loops(self, t: Array, y: Array, p: Array, shape: tuple[int, ...]) -> Array:
        """Evaluate it with no source, which for a large program takes far longer to compile and to run."""
        count = math.prod(shape)
        arrays = {"out": np.empty((len(self.outputs), count))}
        for name, rows in (("t", t[None]), ("y", y), ("p", p)):
            aligned = rows.reshape(len(rows), *(1,) * (len(shape) + 1 - rows.ndim), *rows.shape[1:])
            arrays[name] = np.broadcast_to(aligned, (len(rows), *shape)).reshape(len(rows), count)
        at_once = _NUMBERS_AT_ONCE // (self.layout.value_count + len(self.outputs)) + 1
        with np.errstate(all="ignore"):
            for first in range(0, count, at_once):
                piece = {name: array[:, first : first + at_once] for name, array in arrays.items()}
                run_loops(self.layout, piece, _FUNCTIONS)
        return arrays["out"].reshape(len(self.outputs), *shape)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    # As a number, since NumPy adds booleans as `or` and refuses to negate them.
    return lambda *arguments: np.float64(1) * test(*arguments)


def _folded(operation: np.ufunc) -> Callable[..., Any]:
    return lambda *arguments: reduce(operation, arguments)


def _power(base: Any, exponent: Any) -> Any:
    # np.power would take a square root, which differs from C's pow at minus infinity.
    is_root = np.size(exponent) == 1 and exponent == 0.5
    return np.float_power(base, exponent) if is_root else np.power(base, exponent)


def _factorial(value: Any) -> Any:
    return _special("gamma")(value + 1)


def _special(name: str) -> Callable[[Any], Any]:
    """Return one of SciPy's special functions. A plain run needs none of SciPy, which is slow to import."""
    return lambda value: getattr(import_module("scipy.special"), name)(value)


def _log_gamma(value: Any) -> Any:
    """As in C, where SciPy overflows for the tiniest values and is negative at minus infinity."""
    size = np.abs(value)
    return np.where(size < 1e-300, -np.log(size), np.where(size == np.inf, np.inf, _special("gammaln")(value)))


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
    "sign": lambda value: np.where(value == 0, value, np.sign(value)),
    "round": lambda value: np.trunc(value + np.copysign(JUST_BELOW_HALF, value)),
    "erf": _special("erf"),
    "factorial": _factorial,
    "lgamma": _log_gamma,
    # As they are at t = 0. An engine's programs have hidden states in their place.
    "delay": lambda value, lag: value,
    "incidence": lambda t, inflow: np.where(t == 0, 0.0, np.nan),
}
_LONGEST_CHAIN = 200  # Python's compiler recurses along a + b + c + ...


@lru_cache(maxsize=256)
def _compile(program: Program) -> Callable[..., list[Any]]:
    return _Source(program).compile()


class _Source:
    """The Python source of a program's function. Its constants and functions are globals with generated names."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._globals: dict[str, Any] = {"__builtins__": {}}
        self._lines = ["def function(t, y, p):"]
        self._source_of_name = {"t": "t"}
        self._source_of_name |= {name: f"y[{index}]" for index, name in enumerate(program.states)}
        self._source_of_name |= {name: f"p[{index}]" for index, name in enumerate(program.parameters)}

    def compile(self) -> Callable[..., list[Any]]:
        for name, definition in self._program.steps:
            self._source_of_name[name] = self._local(self._expression(definition))
        returned = ", ".join(map(self._expression, self._program.outputs))
        exec("\n".join([*self._lines, f" return [{returned}]"]), self._globals)
        return self._globals["function"]

    def _global(self, value: object) -> str:
        name = f"g{len(self._globals)}"
        self._globals[name] = value
        return name

    def _local(self, source: str) -> str:
        name = f"v{len(self._lines)}"
        self._lines.append(f" {name} = {source}")
        return name

    def _expression(self, node: Expression, loosest: int = 0) -> str:
        """Return an expression's source, in brackets if its operator binds less tightly than `loosest`."""
        if isinstance(node, Number):
            return self._global(np.float64(node.value))
        if isinstance(node, Name):
            return self._source_of_name[node.name]
        if not isinstance(node, Call):  # an Inflow, which `incidence` ignores
            return "None"
        last = node.arguments[-1]
        if isinstance(last, Steps):
            search = self._global(np.array(last.times).searchsorted)
            values = self._global(np.array(last.values))
            return f"{values}[{search}({self._expression(node.arguments[0])}, 'right')]"
        if node.function in _FUNCTIONS:
            return f"{self._global(_FUNCTIONS[node.function])}({', '.join(map(self._expression, node.arguments))})"
        level = PRECEDENCE[node.function]
        source = self._expression(node.arguments[0], level)
        if node.function == "neg":
            source = f"-{source}"
        for index, argument in enumerate(node.arguments[1:], 1):
            if index % _LONGEST_CHAIN == 0:
                source = self._local(source)
            source += node.function + self._expression(argument, level + 1)
        return source if precedence(node) >= loosest else f"({source})"
