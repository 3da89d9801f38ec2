"""Solves the linear-Gaussian problem that a model with drift becomes about one path, for many sets of values at once.

It is a backward information filter and a forward pass, as in iterative LQR with gaps: Giftthaler et al., IROS (2018).
Its time grows in proportion to the segments. Everything is a deviation from the path that was linearised about.

The state holds the model's states, then each drift's u, and then the *sums*: one for each observation that some
segments have added to and others have yet to. Each segment
1. draws each u about what the state holds for it,
2. moves the model's states, adds to the sums, and lets each u decay,
3. and weighs the observations that are complete, whose sums then start again from zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ztui.compiler.kernel import Kernel, KernelCall
from ztui.compiler.machine_code import vector_width
from ztui.compiler.vector_code import Code, Index, Memory, Real, Value
from ztui.results import Array

_MOST_UNROLLED = 8  # entries of the state


class Sums(NamedTuple):
    """How the observations are added up from the segments. It is the same for all points."""

    series: Array  # [sum]: the series whose values it adds
    weights: Array  # [segment, sum]
    completed: Array  # [segment, sum]: the observation that is complete after this segment, or -1


class LinearModel(NamedTuple):
    """The last axis of each array counts the points. The *inputs* of a segment are the model's states and each u."""

    slopes: Array  # [state or series, input, segment, point]: of the next states and the series' values
    gaps: Array  # [input, segment + 1, point]: the deviation with which a segment begins, if the last had none
    decays: Array  # [drift, segment, point]: of u, from the segment before
    variances: Array  # [drift, segment, point]: of the draw of u
    scores: Array  # [observation, point]: the slope of its log likelihood
    curvatures: Array  # [observation, point]


class Smoothed(NamedTuple):
    """The solution. Given the data, each u is normal about the state's own entry plus offset - gains @ state."""

    steps: Array  # [input, segment, point]: the likeliest deviations
    gains: Array  # [segment, drift, entry of the state, point]
    offsets: Array  # [segment, drift, point]
    shrinkages: Array  # [segment, drift, point]: the variance of u before the data, over that after
    rises: Array  # [point]: the likeliest deviations' rise in log likelihood, less half their squared standard steps


def smoothed(model: LinearModel, sums: Sums) -> Smoothed:
    """Solve the problem. The number of points must be a multiple of `vector_width()`."""
    inputs = len(model.gaps)
    drifts, segments, points = model.decays.shape
    result = Smoothed(
        steps=np.empty((inputs, segments, points)),
        gains=np.empty((segments, drifts, inputs + len(sums.series), points)),
        offsets=np.empty((segments, drifts, points)),
        shrinkages=np.empty((segments, drifts, points)),
        rises=np.empty(points),
    )
    given = {name: np.ascontiguousarray(array) for name, array in (model._asdict() | sums._asdict()).items()}
    kernel = _kernel(inputs - drifts, drifts, len(sums.series))
    KernelCall(kernel, {**given, **result._asdict(), "segments": segments, "points": points})()
    return result


@lru_cache(maxsize=16)
def _kernel(states: int, drifts: int, sums: int) -> Kernel:
    return Kernel(_SmootherCode(states, drifts, sums).generate(), "the smoother of a drift")


class _SmootherCode:
    """Generates the kernel. The data ahead have the log density rise + score @ z - z @ information @ z / 2 at z."""

    def __init__(self, states: int, drifts: int, sums: int) -> None:
        self.states = states
        self.drifts = drifts
        self.inputs = states + drifts
        self.size = self.inputs + sums
        self.code = code = Code(vector_width(), unrolls=self.size <= _MOST_UNROLLED)
        self.segments = code.word("segments")
        self.information = code.table(self.size * self.size)
        self.score = code.table(self.size)
        self.rise = code.variable(0.0)
        self.moves = code.table(self.size * self.inputs)  # the slope of each entry of the next state by each input
        self.product = code.table(self.size * self.inputs)
        self.vector = code.table(self.size)
        self.state = code.table(self.size)

    def generate(self) -> Code:
        code = self.code
        for self.first_point in code.counting(0, code.word("points"), code.lanes):
            self._backward()
            self._forward()
        return code

    def _read(self, name: str, row: Index) -> Value:
        return self.code.load("real", self.code.array(name), self.code.word("points") * row + self.first_point)

    def _write(self, name: str, row: Index, value: Real) -> None:
        self.code.store("real", self.code.array(name), self.code.word("points") * row + self.first_point, value)

    def _entries(self) -> Iterator[Index]:
        return self.code.each(0, self.size)

    def _inputs(self) -> Iterator[Index]:
        return self.code.each(0, self.inputs)

    def _dot(self, count: int, one: Memory, other: Memory, stride: int = 1) -> Value:
        """Return the sum of the products of the first rows of `one` with every `stride`-th row of `other`."""
        total = self.code.variable(0.0)
        for index in self.code.each(0, count):
            total.set(self.code.fma(one[index], other[index * stride], total.value))
        return total.value

    def _completed(self, segment: Value) -> Iterator[tuple[Index, Value]]:
        """Generate a loop over the sums that this segment completes, as their entry and their observation."""
        code = self.code
        count = self.size - self.inputs
        for index in code.each(0, count):
            observation = code.array("completed").word(segment * count + index)
            with code.when(observation >= 0):
                yield index + self.inputs, observation

    def _load_moves(self, segment: Value) -> None:
        code = self.code
        count = self.size - self.inputs
        following = code.least(segment + 1, self.segments - 1)

        def slope(output: Index, column: Index) -> Value:
            return self._read("slopes", self.segments * (output * self.inputs + column) + segment)

        for column in self._inputs():
            for state in code.each(0, self.states):
                self.moves[state * self.inputs + column] = slope(state, column)
            for drift in range(self.drifts):
                self.moves[(self.states + drift) * self.inputs + column] = 0.0
            for index in code.each(0, count):
                weight = code.array("weights").number(segment * count + index)
                output = code.array("series").word(index) + self.states
                self.moves[(self.inputs + index) * self.inputs + column] = weight * slope(output, column)
        for drift in range(self.drifts):
            entry = self.states + drift
            self.moves[entry * self.inputs + entry] = self._read("decays", self.segments * drift + following)

    def _gap(self, entry: Index, segment: Index) -> Value:
        return self._read("gaps", (self.segments + 1) * entry + segment)

    # Backward

    def _backward(self) -> None:
        code = self.code
        for row in self._entries():
            self.score[row] = 0.0
            for column in self._entries():
                self.information[row * self.size + column] = 0.0
        self.rise.set(0.0)
        for segment in code.counting(self.segments - 1, -1, -1):
            self._weigh(segment)
            self._load_moves(segment)
            self._move_back()
            for drift in range(self.drifts):
                self._integrate_out(drift, segment)
            self._shift_by_gap(segment)
        self._write("rises", 0, self.rise.value)

    def _weigh(self, segment: Value) -> None:
        for entry, observation in self._completed(segment):
            for other in self._entries():
                self.information[entry * self.size + other] = 0.0
                self.information[other * self.size + entry] = 0.0
            self.information[entry * self.size + entry] = self._read("curvatures", observation)
            self.score[entry] = self._read("scores", observation)

    def _move_back(self) -> None:
        """Make the log density a function of the state before the move. The sums carry over as they are."""
        size, inputs = self.size, self.inputs
        for column in self._inputs():
            moves = self.moves.after(column)
            self.vector[column] = self._dot(size, self.score, moves, inputs)
            for row in self._entries():
                self.product[column * size + row] = self._dot(size, self.information.after(row * size), moves, inputs)
        for column in self._inputs():
            self.score[column] = self.vector[column]
            for row in self.code.each(0, column + 1):
                entry = self._dot(size, self.product.after(column * size), self.moves.after(row), inputs)
                self.information[row * size + column] = self.information[column * size + row] = entry
            for row in self.code.each(inputs, size):
                entry = self.product[column * size + row]
                self.information[row * size + column] = self.information[column * size + row] = entry

    def _integrate_out(self, drift: int, segment: Value) -> None:
        code = self.code
        size = self.size
        entry = self.states + drift
        place = segment * self.drifts + drift
        variance = self._read("variances", self.segments * drift + segment)
        shrinkage = code.fma(variance, self.information[entry * size + entry], 1.0)
        posterior_variance = variance / shrinkage
        score = self.score[entry]
        self._write("shrinkages", place, shrinkage)
        self._write("offsets", place, posterior_variance * score)
        self.rise.set(code.fma(0.5 * posterior_variance * score, score, self.rise.value))
        for column in self._entries():
            self.vector[column] = self.information[entry * size + column]
        for row in self._entries():
            gain = posterior_variance * self.vector[row]
            self._write("gains", place * size + row, gain)
            self.score[row] = self.score[row] - gain * score
            for column in self._entries():
                own = self.information[row * size + column]
                self.information[row * size + column] = own - posterior_variance * (
                    self.vector[row] * self.vector[column]
                )

    def _shift_by_gap(self, segment: Value) -> None:
        for entry in self._inputs():
            self.vector[entry] = self._gap(entry, segment)
        before = self._dot(self.inputs, self.score, self.vector)
        for row in self._entries():
            self.score[row] = self.score[row] - self._dot(
                self.inputs, self.information.after(row * self.size), self.vector
            )
        self.rise.set(self.rise.value + 0.5 * (before + self._dot(self.inputs, self.score, self.vector)))

    # Forward

    def _forward(self) -> None:
        code = self.code
        state = self.state
        for entry in self._entries():
            state[entry] = 0.0
        for segment in code.counting(0, self.segments):
            for entry in self._inputs():
                state[entry] = state[entry] + self._gap(entry, segment)
            for drift in reversed(range(self.drifts)):
                place = segment * self.drifts + drift
                for entry in self._entries():
                    self.vector[entry] = self._read("gains", place * self.size + entry)
                shift = self._read("offsets", place) - self._dot(self.size, self.vector, state)
                state[self.states + drift] = state[self.states + drift] + shift
            for entry in self._inputs():
                self._write("steps", self.segments * entry + segment, state[entry])
                self.vector[entry] = state[entry]
                state[entry] = 0.0
            self._load_moves(segment)
            for entry in self._entries():
                state[entry] = state[entry] + self._dot(self.inputs, self.moves.after(entry * self.inputs), self.vector)
            for entry, _ in self._completed(segment):
                state[entry] = 0.0
