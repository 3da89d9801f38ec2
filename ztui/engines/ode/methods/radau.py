"""Collocation at Radau's points, the method Radau IIA: Hairer and Wanner II, IV.5.

It is the second route, by which results are checked, so its estimate of the error and its choice of step are its own.
The error is the polynomial's defect between the points. The equations are solved by Picard's iteration, or for a stiff
run by the blended iteration of Brugnano and Magherini, Appl. Numer. Math. 42 (2002), which needs one real LU.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ztui.compiler.vector_code import Index, Memory, Value
from ztui.engines.ode.blocks import Method, Shape
from ztui.engines.ode.curve import interpolating
from ztui.engines.ode.methods.elimination import Elimination
from ztui.engines.ode.methods.linearisation import Linearisation
from ztui.engines.ode.methods.runge_kutta import RungeKutta
from ztui.results import Array

_MOST_ITERATIONS = 40
_SLOW_ITERATIONS = 20  # Picard's iteration needs so many only where the run is stiff
_SETTLED = 0.02  # an iteration's change, as a share of the tolerance
_STALLED = 0.5  # likewise, for a change that has stopped falling since it is rounding


class _Tableau(NamedTuple):
    nodes: tuple[float, ...]
    matrix: Array  # A, whose rows integrate the polynomial through the nodes from 0 to each


class _Iteration(NamedTuple):
    has_settled: Value  # a mask
    rounds: Value  # how many each lane took


@cache
def _tableau(stages: int) -> _Tableau:
    polynomial = legendre.Legendre([0] * (stages - 1) + [-1, 1], domain=[0, 1])
    nodes = np.append(polynomial.roots().real[:-1], 1.0)
    points, weights = legendre.leggauss(stages)
    matrix = np.empty((stages, stages))
    for column, node in enumerate(nodes):
        others = np.delete(nodes, column)
        x = np.outer(nodes, (points + 1) / 2)
        lagrange = ((x[..., None] - others) / (node - others)).prod(axis=2)
        matrix[:, column] = nodes / 2 * (lagrange @ weights)
    return _Tableau(tuple(nodes.tolist()), matrix)


class Radau(RungeKutta):
    """Radau's method with so many `stages`. With a `linearisation` it solves stiff runs, and else hands them over."""

    is_unrolled = False

    def __init__(self, shape: Shape, method: Method, stages: int, linearisation: Linearisation | None) -> None:
        self.stages = stages
        self.degree = stages
        self.error_order = stages + 1
        super().__init__(shape, method)
        self.nodes, self.matrix = _tableau(stages)
        self.gamma = float(np.abs(np.linalg.eigvals(self.matrix)).min())
        self.elimination = Elimination(self.code, linearisation) if linearisation else None
        self._node_table = self.code.constants(self.nodes)
        self._stride = shape.states | 1  # odd, or a state's stages would compete for one place in the processor's cache
        # Each is [stage, state].
        self.rises = self.code.table(stages * self._stride)  # of the states, since the step's start
        self.slopes = self.code.table(stages * self._stride)  # the rates
        self.corrections = self.code.table(stages * self._stride)  # to the rises

    def _stage(self, table: Memory, stage: Index) -> Memory:
        return table.after(stage * self._stride)

    def _of_state(self, table: Memory, state: Index) -> list[Value]:
        return [table[stage * self._stride + state] for stage in range(self.stages)]

    def next_step(self, error: Value) -> Value:
        code = self.code
        factor = 0.8 * code.rough_power(code.greatest(error, 1e-20), -1 / self.error_order)
        return self.h * code.where(error < math.inf, code.least(code.greatest(factor, 0.1), 5), 0.3)

    def attempt(self, is_active: Value) -> Value:
        code = self.code
        if self.elimination:
            self.factorise(self.elimination, self.gamma * self.h)
        iteration = self._iterate(is_active)
        for state in self.each_solved():
            self.set_curve(state, interpolating(self.nodes, self._of_state(self.rises, state)))
        middle = self.stages // 2
        between_nodes = (self.nodes[middle - 1] + self.nodes[middle]) / 2
        defects = self.filtered_defects(self.elimination, self.gamma, between_nodes)
        error = code.variable(0.0)
        for state in self.each_solved():
            error.set(_worse(abs(defects[state]) / self._tolerance(state), error.value))
        if not self.elimination:
            is_slow = ~iteration.has_settled | (iteration.rounds > _SLOW_ITERATIONS)
            self.count_stiffness(is_active, is_slow, self.h)
        return code.where(iteration.has_settled, error.value, math.inf)

    def _tolerance(self, state: Index) -> Value:
        return self.tolerance(state, self.block.y[state] + self._stage(self.rises, self.stages - 1)[state])

    def _iterate(self, is_active: Value) -> _Iteration:
        """Solve the collocation equations for the `rises`."""
        code = self.code
        for state in self.each_solved():
            first_rise = code.real(0) if self.elimination else self.h * self.first_rates[state]
            for stage, node in enumerate(self.nodes):
                self._stage(self.rises, stage)[state] = node * first_rise
        is_open = code.variable(is_active)  # the lanes that are still iterating
        has_settled = code.variable(0, "mask")
        iterations = code.variable(0.0)
        last_change = code.variable(math.inf)
        for _ in code.counting(0, _MOST_ITERATIONS):
            self._find_corrections()
            change = self._correct(is_open.value)
            settles = (change < _SETTLED) | ((change < _STALLED) & (change >= last_change.value))
            has_settled.set(has_settled.value | (is_open.value & settles))
            iterations.set_where(is_open.value, iterations.value + 1)
            is_open.set(is_open.value & ~settles & (change < math.inf))
            last_change.set(change)
            code.leave_if(~code.any(is_open.value))
        return _Iteration(has_settled.value, iterations.value)

    def _find_corrections(self) -> None:
        self._find_slopes()
        self._find_residuals()
        if self.elimination:
            self._blend(self.elimination)

    def _find_slopes(self) -> None:
        code = self.code
        for node in code.counting(0, self.stages):
            for state in self.each_solved():
                self.point[state] = self.block.y[state] + self._stage(self.rises, node)[state]
            self.rates(self._node_table.number(node), self.point, self._stage(self.slopes, node))

    def _find_residuals(self) -> None:
        """Put the residuals in `corrections`. For a stiff run, split off their stiff form into `slopes`."""
        code = self.code
        inverse = np.linalg.inv(self.matrix).tolist()
        for state in self.each_solved():
            rises = self._of_state(self.rises, state)
            slopes = [self.h * rate for rate in self._of_state(self.slopes, state)]
            for stage, weights in enumerate(self.matrix.tolist()):
                residual = code.dot(weights, slopes) - rises[stage]
                if self.elimination:  # the same equations times gamma / A, which suit the stiff states
                    stiff_residual = self.gamma * (slopes[stage] - code.dot(inverse[stage], rises))
                    self._stage(self.slopes, stage)[state] = stiff_residual
                    residual -= stiff_residual
                self._stage(self.corrections, stage)[state] = residual

    def _blend(self, elimination: Elimination) -> None:
        """Turn the two forms of the residuals into the corrections of the blended iteration."""
        for node in self.code.counting(0, self.stages):
            correction = self._stage(self.corrections, node)
            elimination.solve(correction)
            for state in self.each_solved():
                correction[state] = correction[state] + self._stage(self.slopes, node)[state]
            elimination.solve(correction)

    def _correct(self, is_open: Value) -> Value:
        """Add the corrections in the open lanes, and return the largest over its tolerance."""
        change = self.code.variable(0.0)
        for state in self.each_solved():
            corrections = self._of_state(self.corrections, state)
            for stage, correction in enumerate(corrections):
                rises = self._stage(self.rises, stage)
                rises.set_where(state, is_open, rises[state] + correction)
            mean = sum(map(abs, corrections[1:]), abs(corrections[0])) * (1 / self.stages)
            change.set(_worse(mean / self._tolerance(state), change.value))
        return change.value


def _worse(error: Value, worst: Value) -> Value:
    """Return the greater of two errors, where a NaN `error` counts as infinite."""
    return error.code.greatest(error.code.least(error, math.inf), worst)
