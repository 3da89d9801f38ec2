"""The equations of a branch of equilibria. A point `z` on it is the states, followed by the parameter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ztui.analysis.equilibria import verdict
from ztui.analysis.vector_field import VectorField, echelon, given_state
from ztui.compiler.autodiff import differentiated
from ztui.compiler.numpy_backend import Program
from ztui.model.expressions import ONE, ZERO, Name
from ztui.results import Array
from ztui.scenario.notations import ParameterRange
from ztui.scenario.scenario import Scenario

_NEWTON_STEPS = 8
_NARROWEST = 1e-2
_ZERO_TIME = np.float64(0)  # NumPy's, so that dividing by it does not raise
_ROUNDING = 1e-13  # of an eigenvalue, as a share of the largest


class Family:
    """A model's vector fields along one parameter or starting value, which the values defined by it follow."""

    def __init__(self, scenario: Scenario, field: VectorField, span: ParameterRange) -> None:
        scenario = scenario.for_varying([span.name])
        model = scenario.model
        self.scenario = scenario
        self.field = field
        self.asked = span
        self.size = len(model.states)
        # Steps are relative to the parameter's size, so a very narrow range is followed as part of a wider one.
        bounds = model.quantities[span.name]
        more = max(_NARROWEST * abs(span.low) - (span.high - span.low), 0) / 2
        self.span = span = ParameterRange(
            span.name, max(span.low - more, bounds.low), min(span.high + more, bounds.high)
        )
        given = {name: value for name, value in scenario.values.items() if name != span.name}
        self._given = np.array([0.0, *given.values()])
        names = (span.name, *given)
        values = Program((), names, model.starting_definitions(names), tuple(map(Name, model.quantities)))
        slopes = differentiated(values, [{span.name: ONE}])
        self._start = slopes.computing((*values.outputs, *slopes.outputs))
        directions = dict(zip(model.parameter_names, slopes.outputs[self.size :]))
        inputs = field.rates.with_parameters(*(f"#d{name}" for name in directions))
        along = differentiated(inputs, [{n: Name(f"#d{n}") for n, slope in directions.items() if slope != ZERO}])
        self._rates = along.computing((*field.rates.outputs, *along.outputs))

        self.width = span.high - span.low
        self.own_value = scenario.start()[span.name]
        self.least_scale = 1e-3 * min(self.width, abs(self.own_value) or self.width)
        start, p = self.at(span.low + 0.382 * self.width)
        self.laws, self.is_signed = field.conserved(start, p), field.is_signed(start, p)
        self.typical = np.abs(start)  # the size of each state, which grows as equilibria are found
        self.total = float(np.abs(start).sum()) or 1.0

    def start(self, value: float) -> tuple[Array, Array]:
        """The starting states and then the parameters, and their derivatives."""
        self._given[0] = value
        values = np.array(self._start.raw(0.0, (), self._given), float)
        return values[: len(values) // 2], values[len(values) // 2 :]

    def at(self, value: float) -> tuple[Array, Array]:
        """The starting states, and the parameters."""
        with np.errstate(all="ignore"):
            values, _ = self.start(value)
        return values[: self.size], values[self.size :]

    def linearised(self, y: Array, values: Array, slopes: Array) -> tuple[Array, Array, Array]:
        """The rates, their derivatives by the parameter, and the Jacobian, at one state or at states [state, point].

        `values` and `slopes` are from `start`.
        """
        size, jacobian = self.size, self.field.jacobian
        p = np.concatenate([values[size:], slopes[size:]])
        y = np.where(y == 0, 1e-300, y) if self.field.has_corners else y  # an empty state is approached from above
        if y.ndim > 1:
            rates = self._rates(0.0, y, p[:, None])
            return rates[:size], rates[size:], jacobian(0.0, y, p[:, None])
        rates = np.array(self._rates.raw(_ZERO_TIME, y, p), float)
        matrix = np.zeros((size, size))
        matrix[jacobian.rows, jacobian.columns] = jacobian.entries.raw(_ZERO_TIME, y, p)
        rates[size:][np.isnan(rates[size:])] = 0  # 0^p does not change with p, though its derivative has log(0)
        return np.where(np.abs(rates[:size]) < 1e-280, 0, rates[:size]), rates[size:], matrix

    def scale(self, z: Array) -> Array:
        """The unit of each coordinate near `z`. A population is measured against itself, however small."""
        floors = np.where(self.is_signed, np.where(self.typical > 0, self.typical, self.total), 1e-290)
        return np.maximum(np.abs(z), np.append(floors, self.least_scale))


@dataclass(frozen=True, eq=False)
class Node:
    z: Array
    tangent: Array  # in the units of z, the way that the branch is being followed
    eigenvalues: Array  # those that decide, largest real part first
    jacobian: Array

    @cached_property
    def growth(self) -> Array:
        """The real parts, with what is only rounding set to zero."""
        real = self.eigenvalues.real
        return np.where(np.abs(real) <= _ROUNDING * np.abs(self.eigenvalues).max(initial=0), 0, real)

    @property
    def stability(self) -> str:
        return verdict(self.growth)


class Curve:
    """The equilibria that have the `laws`' starting totals, and differ from one another only in the free states."""

    def __init__(self, family: Family, is_free: Array, laws: Array) -> None:
        self.family, self.laws, self.is_free = family, laws, np.append(is_free, True)
        self.zeros = 0  # eigenvalues that are zero all along it, as in a family of equilibria
        field = family.field
        # Each conserved total fixes its largest state, in place of that state's rate, and removes a zero eigenvalue.
        order = np.argsort(-(family.typical + family.total) * is_free, kind="stable")
        totals = echelon(field.without_accumulators(family.laws)[:, order])
        totals, fixed = totals[:, np.argsort(order)], order[(totals != 0).argmax(axis=1)]
        self._kept = np.setdiff1d(np.flatnonzero(field.is_solved), fixed)
        self._embedding = np.eye(family.size)[:, self._kept]
        self._embedding[fixed] = -totals[:, self._kept]

    def equations(self, z: Array) -> tuple[Array, Array, Array]:
        """The residuals, their derivatives [equation, coordinate], and the model's Jacobian."""
        family, size, laws = self.family, self.family.size, self.laws
        values, slopes = family.start(z[-1])
        rates, by_parameter, jacobian = family.linearised(z[:-1], values, slopes)
        residuals = np.concatenate([rates[self._kept], laws @ (z[:-1] - values[:size])])
        matrix = np.empty((len(residuals), size + 1))
        matrix[:, :-1] = np.concatenate([jacobian[self._kept], laws])
        matrix[:, -1] = np.concatenate([by_parameter[self._kept], -laws @ slopes[:size]])
        return residuals, matrix, jacobian

    def _scaled(self, z: Array, scale: Array) -> tuple[Array, Array, Array]:
        """The equations in the free coordinates' units, each as a share of its own terms."""
        residuals, matrix, jacobian = self.equations(z)
        matrix = matrix[:, self.is_free] * scale[self.is_free]
        sizes = np.abs(matrix).sum(axis=1) + np.abs(residuals)
        sizes[sizes < 1e-280] = 1
        return residuals / sizes, matrix / sizes[:, None], jacobian

    def node(self, guess: Array, direction: Array, scale: Array | None = None) -> Node | None:
        """The point that Newton's method reaches in the plane through `guess` at right angles to `direction`."""
        scale = self.family.scale(guess) if scale is None else scale
        z, free, change = guess.copy(), self.is_free, np.inf
        normal = (direction / scale)[free]
        normal /= np.abs(normal).max()
        for _ in range(_NEWTON_STEPS + 1):
            residuals, matrix, jacobian = self._scaled(z, scale)
            if not np.isfinite(matrix.sum() + residuals.sum()):
                return None
            # One solve gives Newton's step and the tangent. Least squares allows for totals, and for families.
            sides = np.zeros((len(matrix) + 1, 2))
            sides[:-1, 0], sides[-1, 1] = -residuals, 1
            step, tangent = np.linalg.lstsq(np.concatenate([matrix, normal[None]]), sides, rcond=1e-12)[0].T
            distance = np.abs(residuals).max(initial=0)
            if distance < 4e-16 or (change < 1e-7 and distance < 1e-13) or max(change, distance) < 1e-9:
                break
            if (size := np.abs(step).max()) > max(2 * change, 1e-7):
                return None
            z[free] += step * scale[free]
            change = size
        else:
            return None
        if np.abs(matrix @ tangent).max(initial=0) > 1e-7 * np.abs(tangent).max() or normal @ tangent < 0.5:
            return None  # no branch passes through in that direction
        whole = np.zeros(len(z))
        whole[free] = tangent / np.linalg.norm(tangent) * scale[free]
        return Node(z, whole, self._eigenvalues(jacobian), jacobian)

    def null_space(self, z: Array, at_least: int = 0) -> Array:
        """The directions [direction, coordinate], in units of the scale, in which the equations do not change."""
        _, matrix, _ = self._scaled(z, self.family.scale(z))
        _, strengths, directions = np.linalg.svd(np.nan_to_num(matrix))
        count = max(len(directions) - int((strengths > 1e-11).sum()), at_least)
        null = np.zeros((count, len(z)))
        null[:, self.is_free] = directions[len(directions) - count :]
        return null

    def mode(self, node: Node, eigenvalue: complex) -> Array:
        """The eigenvector [state] of the eigenvalue nearest this one. It keeps the conserved totals."""
        values, vectors = np.linalg.eig(node.jacobian[self._kept] @ self._embedding)
        return self._embedding @ vectors[:, np.abs(values - eigenvalue).argmin()]

    def _eigenvalues(self, jacobian: Array) -> Array:
        matrix = jacobian[self._kept] @ self._embedding
        if not np.isfinite(matrix.sum()):
            return np.full(len(matrix) - self.zeros, complex(np.nan))
        values = np.linalg.eigvals(matrix).astype(complex)
        return np.sort(values[np.argsort(np.abs(values))[self.zeros :]] if self.zeros else values)[::-1]


class GivenCurve(Curve):
    """The states that the setting `at` gives along the parameter. They need not be equilibria."""

    def __init__(self, family: Family) -> None:
        super().__init__(family, np.zeros(family.size, bool), np.empty((0, family.size)))

    def node(self, guess: Array, direction: Array, scale: Array | None = None) -> Node | None:
        family, value = self.family, guess[-1]
        y, _ = given_state(family.scenario, {family.span.name: guess[-1:]}, 1)
        if not np.isfinite(y).all():
            return None
        _, _, jacobian = family.linearised(y[:, 0], *family.start(value))
        z = np.append(y, value)
        return Node(z, self.is_free * np.sign(direction[-1]) * family.scale(z), self._eigenvalues(jacobian), jacobian)
