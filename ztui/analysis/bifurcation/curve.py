"""The equations of a branch of equilibria. A point `z` on it is the states, followed by the parameter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ztui.analysis.equilibria import verdict
from ztui.analysis.vector_field import VectorField, echelon, given_state
from ztui.compiler.autodiff import differentiated
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, ZERO, Expression, Name
from ztui.model.model import Quantity
from ztui.results import Array
from ztui.scenario.notations.basic import ParameterRange
from ztui.scenario.scenario import Scenario

_NEWTON_STEPS = 8
_NARROWEST = 1e-2
_ZERO_TIME = np.float64(0)  # NumPy's, so that dividing by it does not raise
_ROUNDING = 1e-13  # of an eigenvalue, as a share of the largest


class Start(NamedTuple):
    """The starting states and then the parameters, at one value of the varied parameter."""

    values: Array
    slopes: Array  # their derivatives by that parameter


class Linearisation(NamedTuple):
    """The rates of change and their derivatives."""

    rates: Array
    by_parameter: Array
    jacobian: Array


class _Equations(NamedTuple):
    residuals: Array
    matrix: Array  # their derivatives [equation, coordinate]
    jacobian: Array  # the model's


class Family:
    """A model's vector fields along one parameter or starting value, which the values defined by it follow.

    Attributes:
        asked: The range that the user gave.
        span: The range that is followed, which may be wider.
        own_value: The parameter's value in the scenario.
        least_scale: The smallest unit in which the parameter is measured.
        laws: The weights [total, state] of the conserved totals.
    """

    def __init__(self, scenario: Scenario, field: VectorField, span: ParameterRange) -> None:
        scenario = scenario.for_varying([span.name])
        model = scenario.model
        self.scenario = scenario
        self.field = field
        self.asked = span
        self.size = len(model.states)
        self.span = _widened(span, model.quantities[model.first_stages.get(span.name, span.name)])

        given = {name: value for name, value in scenario.values.items() if name != span.name}
        self._given = np.array([0.0, *given.values()])
        names = (span.name, *given)
        values = Program((), names, model.starting_definitions(names), tuple(map(Name, model.quantities)))
        slopes = differentiated(values, [{span.name: ONE}])
        self._start = slopes.computing((*values.outputs, *slopes.outputs))
        parameter_slopes = dict(zip(model.parameter_names, slopes.outputs[self.size :]))
        self._rates = _with_derivatives(field.rates, parameter_slopes)

        self.width = self.span.high - self.span.low
        self.own_value = scenario.start()[span.name]
        self.least_scale = 1e-3 * min(self.width, abs(self.own_value) or self.width)
        start, p = self.at(self.span.low + 0.382 * self.width)
        self.laws = field.conserved(start, p)
        self.is_signed = field.is_signed(start, p)
        self.typical = np.abs(start)  # the size of each state, which grows as equilibria are found
        self.total = float(np.abs(start).sum()) or 1.0

    def start(self, value: float) -> Start:
        """Return the starting states and the parameters at this value, with their derivatives by it."""
        self._given[0] = value
        outputs = np.array(self._start.raw(0.0, (), self._given), float)
        half = len(outputs) // 2
        return Start(outputs[:half], outputs[half:])

    def at(self, value: float) -> tuple[Array, Array]:
        """Return the starting states `y` and the parameters `p` at this value."""
        with np.errstate(all="ignore"):
            values = self.start(value).values
        return values[: self.size], values[self.size :]

    def linearised(self, y: Array, start: Start) -> Linearisation:
        """Return the rates and their derivatives, at one state or at states [state, point]."""
        size = self.size
        jacobian = self.field.jacobian
        p = np.concatenate([start.values[size:], start.slopes[size:]])
        if self.field.has_corners:
            y = np.where(y == 0, 1e-300, y)  # an empty state is approached from above
        if y.ndim > 1:
            outputs = self._rates(0.0, y, p[:, None])
            return Linearisation(outputs[:size], outputs[size:], jacobian(0.0, y, p[:, None]))
        outputs = np.array(self._rates.raw(_ZERO_TIME, y, p), float)
        rates, by_parameter = outputs[:size], outputs[size:]
        matrix = np.zeros((size, size))
        matrix[jacobian.rows, jacobian.columns] = jacobian.entries.raw(_ZERO_TIME, y, p)
        by_parameter[np.isnan(by_parameter)] = 0  # 0^p does not change with p, though its derivative has log(0)
        return Linearisation(np.where(np.abs(rates) < 1e-280, 0, rates), by_parameter, matrix)

    def scale(self, z: Array) -> Array:
        """The unit of each coordinate near `z`. A population is measured against itself, however small."""
        floors = np.where(self.is_signed, np.where(self.typical > 0, self.typical, self.total), 1e-290)
        return np.maximum(np.abs(z), np.append(floors, self.least_scale))


def _widened(span: ParameterRange, bounds: Quantity) -> ParameterRange:
    """Steps are relative to the parameter's size, so a very narrow range is followed as part of a wider one."""
    margin = max(_NARROWEST * abs(span.low) - (span.high - span.low), 0) / 2
    return ParameterRange(span.name, max(span.low - margin, bounds.low), min(span.high + margin, bounds.high))


def _with_derivatives(rates: Program, parameter_slopes: dict[str, Expression]) -> Program:
    """Return a program for the rates and then their derivatives. It takes the parameters and then their slopes."""
    inputs = rates.with_parameters(*(f"#d{name}" for name in parameter_slopes))
    varying = [name for name, slope in parameter_slopes.items() if slope != ZERO]
    derivatives = differentiated(inputs, [{name: Name(f"#d{name}") for name in varying}])
    return derivatives.computing((*rates.outputs, *derivatives.outputs))


@dataclass(frozen=True, eq=False)
class Node:
    """A computed point of a branch."""

    z: Array
    tangent: Array  # in the units of z, the way that the branch is being followed
    eigenvalues: Array  # those that decide stability, largest real part first
    jacobian: Array

    @cached_property
    def growth(self) -> Array:
        """The real parts, with what is only rounding set to zero."""
        real = self.eigenvalues.real
        return np.where(np.abs(real) <= _ROUNDING * np.abs(self.eigenvalues).max(initial=0), 0, real)

    @property
    def stability(self) -> str:
        """The `verdict` on the eigenvalues, such as "stable"."""
        return verdict(self.growth)


class Curve:
    """The equilibria that have the `laws`' starting totals, and differ from one another only in the free states."""

    def __init__(self, family: Family, is_free: Array, laws: Array) -> None:
        self.family = family
        self.laws = laws
        self.is_free = np.append(is_free, True)  # [coordinate of z]
        self.zeros = 0  # eigenvalues that are zero all along it, as in a family of equilibria
        field = family.field
        # Each conserved total fixes its largest state, in place of that state's rate, and removes a zero eigenvalue.
        order = np.argsort(-(family.typical + family.total) * is_free, kind="stable")
        totals = echelon(field.without_accumulators(family.laws)[:, order])
        fixed = order[(totals != 0).argmax(axis=1)]
        totals = totals[:, np.argsort(order)]
        self._independent = np.setdiff1d(np.flatnonzero(field.is_solved), fixed)
        self._embedding = np.eye(family.size)[:, self._independent]
        self._embedding[fixed] = -totals[:, self._independent]

    def _equations(self, z: Array) -> _Equations:
        size = self.family.size
        start = self.family.start(z[-1])
        rates, by_parameter, jacobian = self.family.linearised(z[:-1], start)
        residuals = np.concatenate([rates[self._independent], self.laws @ (z[:-1] - start.values[:size])])
        matrix = np.empty((len(residuals), size + 1))
        matrix[:, :-1] = np.concatenate([jacobian[self._independent], self.laws])
        matrix[:, -1] = np.concatenate([by_parameter[self._independent], -self.laws @ start.slopes[:size]])
        return _Equations(residuals, matrix, jacobian)

    def _scaled(self, z: Array, scale: Array) -> _Equations:
        """The equations in the free coordinates' units, each as a share of its own terms."""
        residuals, matrix, jacobian = self._equations(z)
        matrix = matrix[:, self.is_free] * scale[self.is_free]
        sizes = np.abs(matrix).sum(axis=1) + np.abs(residuals)
        sizes[sizes < 1e-280] = 1
        return _Equations(residuals / sizes, matrix / sizes[:, None], jacobian)

    def node(self, guess: Array, direction: Array, scale: Array | None = None) -> Node | None:
        """The point that Newton's method reaches in the plane through `guess` at right angles to `direction`."""
        scale = self.family.scale(guess) if scale is None else scale
        z = guess.copy()
        free = self.is_free
        change = np.inf  # the size of the last step
        normal = (direction / scale)[free]
        normal /= np.abs(normal).max()
        for _ in range(_NEWTON_STEPS + 1):
            residuals, matrix, jacobian = self._scaled(z, scale)
            if not np.isfinite(matrix.sum() + residuals.sum()):
                return None
            # One solve gives Newton's step and the tangent. Least squares allows for totals, and for families.
            sides = np.zeros((len(matrix) + 1, 2))
            sides[:-1, 0] = -residuals
            sides[-1, 1] = 1
            step, tangent = np.linalg.lstsq(np.concatenate([matrix, normal[None]]), sides, rcond=1e-12)[0].T
            distance = np.abs(residuals).max(initial=0)
            if distance < 4e-16 or (change < 1e-7 and distance < 1e-13) or max(change, distance) < 1e-9:
                break
            size = np.abs(step).max()
            if size > max(2 * change, 1e-7):  # diverging
                return None
            z[free] += step * scale[free]
            change = size
        else:
            return None
        if np.abs(matrix @ tangent).max(initial=0) > 1e-7 * np.abs(tangent).max() or normal @ tangent < 0.5:
            return None  # no branch passes through in that direction
        full_tangent = np.zeros(len(z))
        full_tangent[free] = tangent / np.linalg.norm(tangent) * scale[free]
        return Node(z, full_tangent, self._eigenvalues(jacobian), jacobian)

    def null_space(self, z: Array, at_least: int = 0) -> Array:
        """The directions [direction, coordinate], in units of the scale, in which the equations do not change."""
        matrix = self._scaled(z, self.family.scale(z)).matrix
        _, singular_values, directions = np.linalg.svd(np.nan_to_num(matrix))
        count = max(len(directions) - int((singular_values > 1e-11).sum()), at_least)
        null = np.zeros((count, len(z)))
        null[:, self.is_free] = directions[len(directions) - count :]
        return null

    def mode(self, node: Node, eigenvalue: complex) -> Array:
        """The eigenvector [state] of the eigenvalue nearest this one. It keeps the conserved totals."""
        values, vectors = np.linalg.eig(node.jacobian[self._independent] @ self._embedding)
        return self._embedding @ vectors[:, np.abs(values - eigenvalue).argmin()]

    def _eigenvalues(self, jacobian: Array) -> Array:
        matrix = jacobian[self._independent] @ self._embedding
        if not np.isfinite(matrix.sum()):
            return np.full(len(matrix) - self.zeros, complex(np.nan))
        values = np.linalg.eigvals(matrix).astype(complex)
        if self.zeros:
            values = values[np.argsort(np.abs(values))[self.zeros :]]
        return np.sort(values)[::-1]


class GivenCurve(Curve):
    """The states that the setting `at` gives along the parameter. They need not be equilibria."""

    def __init__(self, family: Family) -> None:
        super().__init__(family, np.zeros(family.size, bool), np.empty((0, family.size)))

    def node(self, guess: Array, direction: Array, scale: Array | None = None) -> Node | None:
        """Return the given state at the guess's value of the parameter, or None if it is not finite."""
        family = self.family
        value = guess[-1]
        y, _ = given_state(family.scenario, {family.span.name: guess[-1:]}, 1)
        if not np.isfinite(y).all():
            return None
        jacobian = family.linearised(y[:, 0], family.start(value)).jacobian
        z = np.append(y, value)
        return Node(z, self.is_free * np.sign(direction[-1]) * family.scale(z), self._eigenvalues(jacobian), jacobian)
