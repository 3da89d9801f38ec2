"""Programs that bound another's values while the time and the states lie anywhere within given ranges.

This is interval arithmetic: Moore, Kearfott and Cloud, "Introduction to Interval Analysis" (2009). The bounds are
expressions like any other, so both back ends compile them. A bound that is NaN proves nothing.

Such a program takes the least time as `t`. Its states are the least value of each state, then the greatest value of
each, and then the greatest time.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from functools import cache, partial, reduce
from typing import NamedTuple

from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expression,
    InnerProduct,
    Name,
    Number,
    call,
    names_in,
    reach,
    substitute,
)
from ztui.model.functions import STEPPED
from ztui.model.parser import parse

_RISING = (*STEPPED, "exp", "erf", "atan", "sinh", "tanh", "asinh", "log", "log10", "sqrt", "asin", "acosh", "atanh")
_PASSES_ZERO = "min(a, 1 / a) < 0 and b >= 0"  # 1 / a shows the sign of a zero
_INFINITY = Number(math.inf)
_parsed = cache(parse)


class Interval(NamedTuple):
    low: Expression
    high: Expression


def formula(text: str, **parts: Expression) -> Expression:
    """Parse a text, and put `parts` in place of its names. The text may also use `inf` and `pi`."""
    return substitute(_parsed(text), {"inf": _INFINITY, "pi": Number(math.pi), **parts})


def _upper(name: str) -> str:
    return f"#greatest {name}"


def bounded_states(program: Program) -> tuple[int, ...]:
    """Return the indices of the states whose ranges a program from `Intervals` reads."""
    used = reach(program.definitions, *program.outputs)
    states = program.states[: len(program.states) // 2]
    return tuple(index for index, name in enumerate(states) if name in used or _upper(name) in used)


class Intervals:
    """Bounds expressions in a program's names. The `constants` are sums that are known not to change."""

    def __init__(self, program: Program, constants: Collection[Expression] = ()) -> None:
        self._program = program
        self._constants = constants
        self._definitions: list[tuple[str, Expression]] = []
        self._known: dict[Expression, Interval] = {}
        for name in (*program.states, "t"):
            self._known[Name(name)] = Interval(Name(name), Name(_upper(name)))
        self._moving = {*program.states, "t"}
        self._unbounded: dict[str, Expression] = {}  # the derived values that move, until their bounds are needed
        for name, definition in program.steps:
            if self.moves(definition):
                self._moving.add(name)
                self._unbounded[name] = definition

    def computing(self, outputs: Iterable[Expression]) -> Program:
        """Return the program over ranges whose outputs are these expressions, which may use the bounds from `of`."""
        states = self._program.states
        inputs = (*states, *map(_upper, states), _upper(TIME.name))
        outputs = tuple(outputs)  # first, since making them may define more
        return Program(inputs, self._program.parameters, (*self._program.steps, *self._definitions), outputs)

    def moves(self, node: Expression) -> bool:
        """Return whether an expression can take more than one value within the ranges."""
        if isinstance(node, InnerProduct):
            return any(not self._moving.isdisjoint(side.names) for side in node.sides)
        if isinstance(node, Call):
            if node.function == "+" and self._constants and node in self._constants:
                return False
            return any(map(self.moves, node.arguments))
        return isinstance(node, Name) and node.name in self._moving

    def of(self, node: Expression) -> Interval:
        """Return expressions for the least and the greatest value that an expression can take."""
        if isinstance(node, Name) and node.name in self._unbounded:
            self._bound_definition(node.name)
        if node not in self._known:
            self._known[node] = self._bounds(node)
        return self._known[node]

    def _bound_definition(self, name: str) -> None:
        """Bound a derived value, after those that it uses. A chain of them may be too long for recursion."""
        pending = [name]
        while pending:
            name = pending.pop()
            if name not in self._unbounded:
                continue
            used = sorted(names_in(self._unbounded[name]) & self._unbounded.keys())
            if used:
                pending += [name, *used]
            else:
                self._known[Name(name)] = self.of(self._unbounded.pop(name))

    def named(self, expression: Expression) -> Expression:
        """Define a name for an expression and return it, so that it is worked out once however often it is used."""
        name = f"#bound{len(self._definitions)}"
        self._definitions.append((name, expression))
        return Name(name)

    def _magnitude(self, x: Interval) -> Interval:
        return self._interval("max(a, -b, 0)", "max(-a, b)", a=x.low, b=x.high)

    def _interval(self, low: str, high: str, **parts: Expression) -> Interval:
        return Interval(self.named(formula(low, **parts)), self.named(formula(high, **parts)))

    def _bounds(self, node: Expression) -> Interval:
        if not isinstance(node, Call) or not self.moves(node):
            return Interval(node, node)
        parts = [self.of(argument) for argument in node.arguments]
        x = parts[0]
        match node.function:
            case "+" | "min" | "max":
                return self._end_by_end(node.function, parts)
            case "*":
                return reduce(partial(self._at_corners, "*"), parts)
            case "/":
                return reduce(self._quotient, parts)
            case "^":
                return self._power(x, parts[1])
            case "<" | "<=" | ">" | ">=" | "==" | "!=":
                return self._comparison(node.function, x, parts[1])
            case "and" | "or":
                return self._end_by_end(node.function, [self._truth(part) for part in parts])
            case "not":
                return self._comparison("==", x, Interval(ZERO, ZERO))
            case "if":
                return self._choice(self._truth(x), parts[1], parts[2])
        return self._function(node.function, x)

    def _end_by_end(self, function: str, parts: list[Interval]) -> Interval:
        """Bound a function that never falls as any of its arguments rises."""
        low = call(function, *(part.low for part in parts))
        high = call(function, *(part.high for part in parts))
        return Interval(self.named(low), self.named(high))

    def _function(self, name: str, x: Interval) -> Interval:
        ends = {"a": x.low, "b": x.high}
        match name:
            case "neg":
                return self._interval("-b", "-a", **ends)
            case "abs":
                return self._magnitude(x)
            case "cosh":
                return self._end_by_end("cosh", [self._magnitude(x)])
            case "acos":
                return self._interval("acos(b)", "acos(a)", **ends)
            case "sin" | "cos":
                return self._wave(name, x)
            case "tan":
                has_pole = "floor(b / pi + 0.5) > floor(a / pi + 0.5)"
                return self._interval(f"if({has_pole}, -inf, tan(a))", f"if({has_pole}, inf, tan(b))", **ends)
            case "factorial":  # it rises from 0.4617 on, and is never below 0.8856 past its last pole
                low = "if(a > 0.47, factorial(a), if(a > -1, 0.88, -inf))"
                return self._interval(low, "if(a > -1, max(factorial(a), factorial(b)), inf)", **ends)
            case "lgamma":  # it is convex above 0, and least at 1.4616
                low = "if(a > 1.47, lgamma(a), if(a > 0, if(b < 1.46, lgamma(b), -0.1215), -inf))"
                return self._interval(low, "if(a > 0, max(lgamma(a), lgamma(b)), inf)", **ends)
        assert name in _RISING, name
        return self._interval(f"{name}(a)", f"{name}(b)", **ends)

    def _wave(self, name: str, x: Interval) -> Interval:
        """Bound a sine or a cosine: by its values at the ends, unless a crest or a trough lies between them."""
        crest = "pi / 2" if name == "sin" else "0"
        has_crest = f"floor((b - {crest}) / (2 * pi)) > floor((a - {crest}) / (2 * pi))"
        has_trough = f"floor((b - {crest} - pi) / (2 * pi)) > floor((a - {crest} - pi) / (2 * pi))"
        low = f"if({has_trough}, -1, min({name}(a), {name}(b)))"
        high = f"if({has_crest}, 1, max({name}(a), {name}(b)))"
        return self._interval(low, high, a=x.low, b=x.high)

    def _at_corners(self, operation: str, x: Interval, y: Interval) -> Interval:
        """Bound an operation that only rises or only falls with each of its arguments."""
        values = [self.named(call(operation, a, b)) for a in dict.fromkeys(x) for b in dict.fromkeys(y)]
        if len(values) == 1:
            return Interval(values[0], values[0])
        return Interval(self.named(call("min", *values)), self.named(call("max", *values)))

    def _quotient(self, x: Interval, y: Interval) -> Interval:
        plain = self._at_corners("/", x, y)
        if y.low is y.high:
            return plain
        has_pole = self.named(formula(_PASSES_ZERO, a=y.low, b=y.high))
        return self._interval("if(pole, -inf, a)", "if(pole, inf, b)", pole=has_pole, a=plain.low, b=plain.high)

    def _power(self, base: Interval, exponent: Interval) -> Interval:
        plain = self._at_corners("^", base, exponent)
        parts = {"a": plain.low, "b": plain.high, "n": exponent.low}
        if exponent.low is not exponent.high:
            is_negative = self.named(call("<", base.low, ZERO))
            return self._interval("if(negative, -inf, a)", "if(negative, inf, b)", negative=is_negative, **parts)
        has_zero = self.named(formula(_PASSES_ZERO, a=base.low, b=base.high))
        low = "if(zero, if(n < 0, -inf, min(a, 0)), a)"
        return self._interval(low, "if(zero and n < 0, inf, b)", zero=has_zero, **parts)

    def _comparison(self, sign: str, x: Interval, y: Interval) -> Interval:
        """The low bound is 1 where it surely holds, and the high one 0 where it surely does not."""
        if sign in (">", ">="):
            return self._comparison(sign.replace(">", "<"), y, x)
        are_equal = "a == b and c == d and a == c"
        are_apart = "b < c or d < a"
        surely, surely_not = {
            "<": ("b < c", "a >= d"),
            "<=": ("b <= c", "a > d"),
            "==": (are_equal, are_apart),
            "!=": (are_apart, are_equal),
        }[sign]
        return self._interval(surely, f"not ({surely_not})", a=x.low, b=x.high, c=y.low, d=y.high)

    def _truth(self, x: Interval) -> Interval:
        if x.low is x.high:
            truth = call("if", x.low, ONE, ZERO)
            return Interval(truth, truth)
        return self._comparison("!=", x, Interval(ZERO, ZERO))

    def _choice(self, condition: Interval, x: Interval, y: Interval) -> Interval:
        return self._interval(
            "if(surely, a, if(possibly, min(a, c), c))",
            "if(surely, b, if(possibly, max(b, d), d))",
            surely=condition.low,
            possibly=condition.high,
            a=x.low,
            b=x.high,
            c=y.low,
            d=y.high,
        )


def bounds_of(program: Program) -> Program:
    """Return the program over ranges that gives the low and then the high bound of each output in turn."""
    intervals = Intervals(program)
    return intervals.computing(bound for output in program.outputs for bound in intervals.of(output))
