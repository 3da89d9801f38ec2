"""The values that a plan may change, as the coordinates of a unit cube, whose faces are their bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ztui.results import Array
from ztui.scenario.notations.planning import Decision


class SearchSpace:
    """Has a coordinate for each name of each decision. Shares are their coordinates over the sum of those."""

    def __init__(self, decisions: Sequence[Decision]) -> None:
        self.decisions = tuple(decisions)
        self.names = [name for decision in decisions for name in decision.names]
        self.ranges = {name: (decision.low, decision.high) for decision in decisions for name in decision.names}

    def __len__(self) -> int:
        return len(self.names)

    def _places(self, decision: Decision) -> list[int]:
        return [self.names.index(name) for name in decision.names]

    def normalised(self, points: Array) -> Array:
        """Return the same plans [plan, coordinate], with the coordinates of shares adding up to 1."""
        points = points.copy()
        for decision in self.decisions:
            if decision.is_shares:
                weights = points[:, self._places(decision)]
                weights[~weights.any(axis=1)] = 1
                points[:, self._places(decision)] = weights / weights.sum(axis=1, keepdims=True)
        return points

    def values(self, points: Array) -> dict[str, Array]:
        """Return each value [plan] at the points [plan, coordinate]."""
        points = self.normalised(points)
        values = {}
        for decision in self.decisions:
            low = decision.low
            high = decision.high
            for name, x in zip(decision.names, points[:, self._places(decision)].T):
                inside = low * (high / low) ** x if decision.is_log else low + x * (high - low)
                values[name] = np.where(x < 1, inside.clip(low, high), high)
        return values

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the point that is nearest to these values."""
        coordinates = []
        for decision in self.decisions:
            scale = np.log if decision.is_log else np.asarray
            ends = scale([decision.low, decision.high])
            inside = np.clip([values[name] for name in decision.names], decision.low, decision.high)
            coordinates += np.interp(scale(inside), ends, [0, 1]).tolist()
        return np.array(coordinates)

    def moved(self, point: Array, name: str, coordinates: Array) -> Array:
        """Return points that have these coordinates for one name. If it is a share, the others split what is left."""
        points = self.normalised(np.tile(point, (len(coordinates), 1)))
        place = self.names.index(name)
        decision = next(decision for decision in self.decisions if name in decision.names)
        if decision.is_shares:
            others = [other for other in self._places(decision) if other != place]
            weights = points[0, others] if points[0, others].any() else np.ones(len(others))
            points[:, others] = np.outer(1 - coordinates, weights / weights.sum())
        points[:, place] = coordinates
        return points
