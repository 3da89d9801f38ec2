"""The solution within one step, as a polynomial in time for each state. Rows, switches and peaks are read off it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from math import prod

from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.ode.blocks import Block


class Curve:
    """Each state's polynomial in x, which is the time since `start` in units of `length`.

    `coefficient(state, k)` gives the coefficient of x^k, for k up to `degree`.
    """

    def __init__(
        self, block: Block, degree: int, coefficient: Callable[[Index, int], Value], start: Value, length: Value
    ) -> None:
        self.block = block
        self.code = block.code
        self.degree = degree
        self.coefficient = coefficient
        self.start = start
        self.length = length
        self._inverse_length = 1 / length
        self._point = self.code.table(block.shape.states)

    def fraction(self, time: Value) -> Value:
        """Return x at a time."""
        return (time - self.start) * self._inverse_length

    def coefficients(self, state: Index) -> list[Value]:
        """Return a state's coefficients, the constant term first."""
        return [self.coefficient(state, k) for k in range(self.degree + 1)]

    def slope(self, state: Index, x: Value | float) -> Value:
        """Return a state's derivative with respect to x."""
        return self.code.polynomial([k * self.coefficient(state, k) for k in range(1, self.degree + 1)], x)

    def states_at(self, time: Value, picked: tuple[int, ...] | None = None) -> Memory:
        """Return a table of all the states at a time, or of at least the `picked` ones. The next call overwrites it."""
        x = self.fraction(time)
        for state in self.block.each_state(picked):
            self._point[state] = self.code.polynomial(self.coefficients(state), x)
        return self._point

    def bound(self, name: str, early: Value, late: Value, picked: tuple[int, ...], outputs: Memory) -> None:
        """Call the program of this name, which is from `intervals`, on the ranges of the states between two times."""
        code = self.code
        count = self.block.shape.states
        time = code.table(1)
        ranges = code.table(2 * count + 1)
        first = self.fraction(early)
        last = self.fraction(late)
        eighth_square = 0.125 * (last - first) * (last - first)
        for state in self.block.each_state(picked):
            coefficients = self.coefficients(state)
            at_first = code.polynomial(coefficients, first)
            at_last = code.polynomial(coefficients, last)
            # With a second derivative of at most M over a width w, it passes its ends by at most M w^2/8 - |rise|/4.
            bends = [k * (k - 1) * abs(coefficients[k]) for k in range(2, len(coefficients))]
            most_bend = code.polynomial(bends, last)
            excess = code.greatest(most_bend * eighth_square - 0.25 * abs(at_last - at_first), 0)
            ranges[state] = code.least(at_first, at_last) - excess
            ranges[count + state] = code.greatest(at_first, at_last) + excess
        time[0] = early
        ranges[2 * count] = late
        code.call(name, time, ranges, self.block.p, outputs)


def interpolating(nodes: tuple[float, ...], rises: Sequence[Value]) -> list[Value]:
    """Return the coefficients of x, x^2 and so on of the polynomial that is 0 at x = 0, and `rises` at the `nodes`.

    The last node is 1. The straight line is taken out first and put back last, so that the end is met to rounding.
    """
    whole_rise = rises[-1]
    code = whole_rise.code
    bulges = [code.fma(-node, whole_rise, rise) for node, rise in zip(nodes[:-1], rises)]
    higher = [code.dot(weights[:-1], bulges) for weights in _inverse_vandermonde(nodes)[1:]]
    linear = whole_rise - sum(higher[1:], higher[0])
    return [linear, *higher]


@cache
def _inverse_vandermonde(nodes: tuple[float, ...]) -> list[tuple[float, ...]]:
    """Return the coefficients of Lagrange's polynomials as [power - 1][node], worked out in exact arithmetic."""
    exact = [Fraction(0), *map(Fraction, nodes)]
    columns = []
    for node in exact[1:]:
        others = [other for other in exact if other != node]
        coefficients = [1 / prod(node - other for other in others)]
        for other in others:  # multiply by (x - other)
            coefficients = [lower - other * same for lower, same in zip([0, *coefficients], [*coefficients, 0])]
        columns.append([float(coefficient) for coefficient in coefficients[1:]])
    return list(zip(*columns))
