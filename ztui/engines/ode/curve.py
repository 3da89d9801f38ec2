"""The solution within one step, as a polynomial in time for each state. Rows, switches and peaks are read off it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from math import prod

from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.ode.blocks import Block


class Curve:
    """`coefficient(state, k)` is that of x^k, where x is the time since `start` in units of `length`."""

    def __init__(
        self, block: Block, degree: int, coefficient: Callable[[Index, int], Value], start: Value, length: Value
    ) -> None:
        self.block, self.code = block, block.code
        self.degree, self.coefficient = degree, coefficient
        self.start, self.length = start, length
        self._inverse_length = 1 / length
        self._point = self.code.table(block.shape.states)

    def fraction(self, time: Value) -> Value:
        return (time - self.start) * self._inverse_length

    def coefficients(self, state: Index) -> list[Value]:
        return [self.coefficient(state, k) for k in range(self.degree + 1)]

    def slope(self, state: Index, x: Value | float) -> Value:
        """The derivative with respect to x."""
        return self.code.polynomial([k * self.coefficient(state, k) for k in range(1, self.degree + 1)], x)

    def states_at(self, time: Value, picked: tuple[int, ...] | None = None) -> Memory:
        """All the states, or at least the `picked` ones. The next call overwrites them."""
        x = self.fraction(time)
        for state in self.block.each_state(picked):
            self._point[state] = self.code.polynomial(self.coefficients(state), x)
        return self._point

    def bound(self, name: str, early: Value, late: Value, picked: tuple[int, ...], outputs: Memory) -> None:
        """Call the program of this name, which is from `intervals`, on the ranges of the states between two times."""
        code, count = self.code, self.block.shape.states
        time, ranges = code.table(1), code.table(2 * count + 1)
        first, last = self.fraction(early), self.fraction(late)
        eighth_square = 0.125 * (last - first) * (last - first)
        for state in self.block.each_state(picked):
            coefficients = self.coefficients(state)
            a, b = code.polynomial(coefficients, first), code.polynomial(coefficients, last)
            # With a second derivative of at most M over a width w, it passes its ends by at most M w^2/8 - |b - a|/4.
            bends = [k * (k - 1) * abs(coefficient) for k, coefficient in enumerate(coefficients) if k > 1]
            excess = code.greatest(code.polynomial(bends, last) * eighth_square - 0.25 * abs(b - a), 0)
            ranges[state] = code.least(a, b) - excess
            ranges[count + state] = code.greatest(a, b) + excess
        time[0] = early
        ranges[2 * count] = late
        code.call(name, time, ranges, self.block.p, outputs)


def interpolating(nodes: tuple[float, ...], rises: Sequence[Value]) -> list[Value]:
    """The coefficients of x, x^2 and so on of the polynomial that has risen so far from x = 0 at each node.

    The last node is 1. The straight line is taken out first and put back last, so that the end is met to rounding.
    """
    code, whole = rises[0].code, rises[-1]
    bulges = [code.fma(-node, whole, rise) for node, rise in zip(nodes[:-1], rises)]
    higher = [code.dot(weights[:-1], bulges) for weights in _inverse_vandermonde(nodes)[1:]]
    return [whole - sum(higher[1:], higher[0]), *higher]


@cache
def _inverse_vandermonde(nodes: tuple[float, ...]) -> list[tuple[float, ...]]:
    """As [power - 1, node], from Lagrange's polynomials in exact arithmetic."""
    exact = [Fraction(0), *map(Fraction, nodes)]
    columns = []
    for node in exact[1:]:
        others = [other for other in exact if other != node]
        coefficients = [1 / prod(node - other for other in others)]
        for other in others:
            coefficients = [lower - other * same for lower, same in zip([0, *coefficients], [*coefficients, 0])]
        columns.append([float(coefficient) for coefficient in coefficients[1:]])
    return list(zip(*columns))
