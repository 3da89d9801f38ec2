"""Tells when a step is too long to see what a function in the rates does within it.

A solver judges its error from a few values, or from the derivatives at one point. A pulse or a pole that is faint
there shows in neither. But each is made by a function whose argument passes through a narrow range, so the step is
held to what moves every such argument only a little, by interval bounds that leave nothing out.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache
from itertools import chain

from ztui.compiler.intervals import Interval, Intervals, formula
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ZERO, Call, Expression, InnerProduct, Number, Vector, call

_MOST_PLAIN_POWER = 8  # a whole power up to this is a polynomial of too low a degree to hide anything
# An exponent may move by 3, and by more where its function is far from turning. Past 745 a double is 0 or infinite.
_EXPONENT = "(min(b, 745) - max(a, -745)) / max(3, (max(a, -b) - 20) / 2)"
# A size may change 20 times over, and by more where it is vast, as 1 + exp(x) can be.
_SIZE = "(min(b, 1e300) - a) / (a * max(19, 1e-6 * sqrt(a)))"
_ANGLE = "(b - a) / 3"


def steepness_of(program: Program, constants: Collection[Expression], is_for_series: bool) -> Program | None:
    """Return a program over ranges, as in `intervals`, whose one output is above 1 where the ranges are too wide.

    It is None if the program has no function that could hide anything. The `constants` are sums that are known
    not to change. A Taylor series always shows a sine's turns, but would go on through the zero of a low power's base.
    """
    intervals = Intervals(program, constants)

    @cache
    def of_vector(vector: Vector) -> list[Expression]:
        return [intervals.named(measure) for item in vector.items for measure in measures(item)]

    def measures(node: Expression) -> Iterator[Expression]:
        if not isinstance(node, Call):
            return
        if isinstance(node, InnerProduct):
            yield from chain.from_iterable(map(of_vector, node.sides))
            return
        if node.function == "if" and not intervals.moves(node.arguments[0]):
            condition, then, otherwise = node.arguments
            yield from (call("if", condition, measure, ZERO) for measure in measures(then))
            yield from (call("if", condition, ZERO, measure) for measure in measures(otherwise))
            return
        for argument in node.arguments:
            yield from measures(argument)
        if node.function in ("+", "*", "neg") or (node.function in ("sin", "cos") and is_for_series):
            return
        if intervals.moves(node):
            yield from _of_call(node, intervals, is_for_series)

    expressions = (*dict(program.steps).values(), *program.outputs)
    distinct = dict.fromkeys(measure for expression in expressions for measure in measures(expression))
    if not distinct:
        return None
    # A measure that is NaN counts as zero.
    defined = [formula("if(x > 0, x, 0)", x=intervals.named(measure)) for measure in distinct]
    return intervals.computing([call("max", ZERO, *defined)])


def _of_call(node: Call, intervals: Intervals, is_for_series: bool) -> Iterator[Expression]:
    """Yield the measures of one call, each of which is above 1 where an argument's range is too wide."""

    def measured(rule: str, bounds: Interval) -> Expression:
        return formula(rule, a=bounds.low, b=bounds.high)

    def of_size(argument: Expression) -> Expression:
        return measured(_SIZE, intervals.of(call("abs", argument)))

    first = node.arguments[0]
    last = node.arguments[-1]
    match node.function:
        case "exp" | "sinh" | "cosh" | "tanh":
            yield measured(_EXPONENT, intervals.of(first))
        case "sin" | "cos" | "tan":
            yield measured(_ANGLE, intervals.of(first))
        case "atan" | "asinh":
            yield of_size(formula("1 + abs(x)", x=first))
        case "sqrt" | "log" | "log10":
            yield of_size(first)
        case "/":
            yield from (of_size(divisor) for divisor in node.arguments[1:] if intervals.moves(divisor))
        case "^" if isinstance(last, Number) and last.value <= _MOST_PLAIN_POWER:
            is_polynomial = last.value in range(_MOST_PLAIN_POWER + 1)
            if not is_polynomial and (is_for_series or last.value < 1):
                yield of_size(first)
        case "^":
            measure = measured(_EXPONENT, intervals.of(formula("n * log(abs(x))", x=first, n=last)))
            if not is_for_series and not intervals.moves(last):
                measure = formula(f"if(1 <= n <= {_MOST_PLAIN_POWER}, 0, measure)", n=last, measure=measure)
            yield measure
