"""The values that are to be inferred, as named blocks. It knows nothing of models or data.

A *point* is a row of values in their own units, block after block. Its *coordinates* are the same values on unbounded
scales, on which a standard logistic distribution more than covers each prior. Searches and samplers move in those.
A fit's draw of a model with drift is a point followed by its path, which `drift.walk` describes.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ztui.inference.priors import TruncatedPrior
from ztui.results import Array


class Role(Enum):
    """What a block's values act on."""

    MODEL = auto()  # parameters and starting states
    REPORTING = auto()  # the share of what happens that is observed
    DRIFT = auto()  # the size of a drifting value's steps, and its pull back
    NOISE = auto()  # how widely the data scatter about the curve


class Transformed(NamedTuple):
    """Some points on another scale, with a log density or a log Jacobian for each."""

    values: Array  # [point, value]
    log_density: Array  # [point]


@dataclass(frozen=True)
class Block(ABC):
    """Values that share a role, a transform to coordinates, and a joint prior.

    The arrays that its methods take and return are [point, value], with one column for each of its `labels`.
    """

    name: str
    role: Role

    @property
    @abstractmethod
    def labels(self) -> tuple[str, ...]:
        """The name of each of its values."""

    @property
    @abstractmethod
    def bounds(self) -> Array:
        """The least and the greatest of each value, as [2, value]."""

    @abstractmethod
    def quantile(self, probability: float) -> Array:
        """Return that quantile of each value's own prior, as [value]."""

    @abstractmethod
    def from_coordinates(self, coordinates: Array) -> Transformed:
        """Return the values, and the log of the prior's density in the coordinates, up to a constant."""

    @abstractmethod
    def to_coordinates(self, values: Array) -> Array:
        """Return the coordinates of these values."""

    @abstractmethod
    def prior_residuals(self, values: Array) -> Array:
        """Return numbers whose squares sum to minus twice the log prior of the values, up to a constant."""

    @property
    def is_flat(self) -> bool:
        """Whether its `prior_residuals` are always zero."""
        return False

    @property
    def is_linear_from_zero(self) -> bool:
        """Whether its range starts at zero on a linear scale, so that it may be far wider than its likely values."""
        return False

    def to_proposal_space(self, coordinates: Array) -> Transformed:
        """Return the points on the scale on which a sampler fits its proposals, with the log Jacobian of that map."""
        return Transformed(coordinates, np.zeros(len(coordinates)))

    def from_proposal_space(self, points: Array) -> Array:
        """Undo `to_proposal_space`. A point outside the bounds gives NaN."""
        return points


@dataclass(frozen=True)
class Scalar(Block):
    """A block of one value."""

    prior: TruncatedPrior

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def bounds(self) -> Array:
        return np.array([[self.prior.low], [self.prior.high]])

    def quantile(self, probability: float) -> Array:
        return np.atleast_1d(self.prior.quantile(probability))

    def from_coordinates(self, coordinates: Array) -> Transformed:
        values, log_density = self.prior.value_and_log_density(coordinates[:, 0])
        return Transformed(values[:, None], log_density)

    def to_coordinates(self, values: Array) -> Array:
        return self.prior.coordinate(values[:, 0])[:, None]

    def prior_residuals(self, values: Array) -> Array:
        return self.prior.residual(values[:, 0])[:, None]

    @property
    def is_flat(self) -> bool:
        return self.prior.is_uniform

    @property
    def is_linear_from_zero(self) -> bool:
        return self.prior.low == 0 and not self.prior.is_log

    def to_proposal_space(self, coordinates: Array) -> Transformed:
        points, log_jacobian = self.prior.to_proposal_space(coordinates[:, 0])
        return Transformed(points[:, None], log_jacobian)

    def from_proposal_space(self, points: Array) -> Array:
        return self.prior.from_proposal_space(points[:, 0])[:, None]


class PointParts(NamedTuple):
    """The two parts of a point, or of each of many. The last axis counts the values."""

    curve_values: Array  # those that the predicted curve depends on
    noise_scales: Array


@dataclass(frozen=True)
class ParameterSpace:
    """All the blocks of a problem. Those with the role NOISE stand last.

    Its methods apply those of the blocks to whole points [point, value].
    """

    blocks: tuple[Block, ...]

    def __post_init__(self) -> None:
        is_noise = [block.role is Role.NOISE for block in self.blocks]
        assert is_noise == sorted(is_noise), "the noise scales must stand last"

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The name of each value."""
        return tuple(label for block in self.blocks for label in block.labels)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def curve(self) -> ParameterSpace:
        """The part that the predicted curve depends on: all but the noise scales."""
        return ParameterSpace(tuple(block for block in self.blocks if block.role is not Role.NOISE))

    @cached_property
    def noise(self) -> ParameterSpace:
        """The noise scales alone."""
        return ParameterSpace(tuple(block for block in self.blocks if block.role is Role.NOISE))

    @property
    def scalars(self) -> list[Scalar]:
        """The blocks that have one value."""
        return [block for block in self.blocks if isinstance(block, Scalar)]

    def split(self, points: Array) -> PointParts:
        """Split one point or many. Points that hold only the `curve` part have no noise scales."""
        return PointParts(points[..., : self.curve.size], points[..., self.curve.size : self.size])

    def paths(self, points: Array) -> Array:
        """Return what the points hold after the space's own values, which is the path of any drift."""
        return points[..., self.size :]

    def with_role(self, points: Array, role: Role) -> dict[str, Array]:
        """Return the values that have this role by their labels, each as [point]."""
        labels = {label for block in self.blocks if block.role is role for label in block.labels}
        return {label: column for label, column in zip(self.labels, points.T) if label in labels}

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest of each value, as [2, value]."""
        return _side_by_side([block.bounds for block in self.blocks], 2)

    def quantile(self, probability: float) -> Array:
        """Return that quantile of each value's own prior, as [value]."""
        return np.array([value for block in self.blocks for value in block.quantile(probability)])

    def from_coordinates(self, coordinates: Array) -> Transformed:
        """Return the points, and the log prior of each in the coordinates, up to a constant."""
        return _joined([block.from_coordinates(part) for block, part in self._parts(coordinates)], len(coordinates))

    def to_points(self, coordinates: Array) -> Array:
        return self.from_coordinates(coordinates).values

    def to_coordinates(self, points: Array) -> Array:
        return _side_by_side([block.to_coordinates(part) for block, part in self._parts(points)], len(points))

    def prior_residuals(self, points: Array) -> Array:
        return _side_by_side([block.prior_residuals(part) for block, part in self._parts(points)], len(points))

    def to_proposal_space(self, coordinates: Array) -> Transformed:
        return _joined([block.to_proposal_space(part) for block, part in self._parts(coordinates)], len(coordinates))

    def from_proposal_space(self, points: Array) -> Array:
        return _side_by_side([block.from_proposal_space(part) for block, part in self._parts(points)], len(points))

    def _parts(self, points: Array) -> Iterator[tuple[Block, Array]]:
        """Yield each block with its own columns."""
        first = 0
        for block in self.blocks:
            end = first + len(block.labels)
            yield block, points[:, first:end]
            first = end


def _side_by_side(parts: list[Array], rows: int) -> Array:
    return np.concatenate(parts, axis=1) if parts else np.empty((rows, 0))


def _joined(parts: list[Transformed], rows: int) -> Transformed:
    values = _side_by_side([part.values for part in parts], rows)
    return Transformed(values, np.sum([np.zeros(rows), *(part.log_density for part in parts)], axis=0))
