"""Finds the greatest value of a tracked expression within a step, for every ODE method."""

from __future__ import annotations

from collections.abc import Sequence

from ztui.compiler.vector_code import Memory, Value
from ztui.engines.ode.curve import Curve

# A step is short enough for its polynomial to converge, so it holds about one wave at most.
_PARTS = 8


class PeakSearch:
    """Generates the search for the peak of one expression, whose polynomial over the step has coefficients `heights`.

    The first two rows of `peak` are its greatest value so far, and the time of that.
    """

    def __init__(self, curve: Curve, heights: Sequence[Value], peak: Memory) -> None:
        self.code = curve.code
        self.curve = curve
        self.heights = heights
        self.peak = peak
        self.slopes = [k * heights[k] for k in range(1, len(heights))]

    def generate(self, moves: Value, end: Value) -> None:
        """Update `peak` in the moving lanes, from the step's start up to `end`."""
        code = self.code
        last = self.curve.fraction(end)
        self._record(moves, self.heights[0], self.curve.start)
        self._record(moves, code.polynomial(self.heights, last), end)
        # It can turn only if the later terms of its slope can outweigh the first.
        later_terms = last * code.polynomial([abs(slope) for slope in self.slopes[1:]], last)
        with code.when(moves & (later_terms > abs(self.slopes[0]))):
            self._search_parts(moves, last)

    def _record(self, mask: Value, height: Value, time: Value) -> None:
        is_higher = mask & (height > self.peak[0])
        self.peak.set_where(0, is_higher, height)
        self.peak.set_where(1, is_higher, time)

    def _search_parts(self, moves: Value, last: Value) -> None:
        """Look for a slope that falls through zero in each part of the step."""
        code = self.code
        passed = code.variable(0.0)  # the share of the step that has been searched
        slope = code.variable(self.slopes[0])
        for _ in code.counting(0, _PARTS):
            left = passed.value * last
            left_slope = slope.value
            passed.set(passed.value + 1 / _PARTS)
            right = passed.value * last
            slope.set(code.polynomial(self.slopes, right))
            turns = moves & (left_slope > 0) & (slope.value <= 0)
            with code.when(turns):
                x = self._turning_point(left, right, left_slope, slope.value)
                self._record(turns, code.polynomial(self.heights, x), code.fma(x, self.curve.length, self.curve.start))

    def _turning_point(self, a: Value, b: Value, fa: Value, fb: Value) -> Value:
        """Return the x between a and b, whose slopes are fa and fb, at which the slope is zero.

        It is found by false position: Dowell and Jarratt, BIT 12 (1972).
        """
        code = self.code
        left = code.variable(a)
        right = code.variable(b)
        left_slope = code.variable(fa)
        right_slope = code.variable(fb)
        x = code.variable(0.0)
        iterations = 12 if len(self.heights) > 15 else 7
        for _ in code.counting(0, iterations):
            a, b = left.value, right.value
            fa, fb = left_slope.value, right_slope.value
            x.set(code.fma(b - a, fa / (fa - fb), a))
            slope = code.polynomial(self.slopes, x.value)
            is_rising = slope > 0
            # The end that stays is scaled down, or it would hold the search back.
            left.set(code.where(is_rising, x.value, a))
            right.set(code.where(is_rising, b, x.value))
            left_slope.set(code.where(is_rising, slope, fa * (fb / (fb + slope - 1e-300)) + 1e-300))
            right_slope.set(code.where(is_rising, fb * (fa / (fa + slope)), slope))
        return x.value
