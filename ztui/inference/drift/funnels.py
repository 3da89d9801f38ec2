"""Straightens the funnel between a drifting value and its pull, which no mixture of a few components would follow.

The weaker the pull, the less the path says of the value that it is pulled to. So that value is proposed in units of
its own spread, which follows from the steps and the pull: Papaspiliopoulos, Roberts and Sköld, Stat. Sci. 22 (2007).
"""

from __future__ import annotations

import numpy as np

from ztui.inference.drift.search import Mode
from ztui.inference.posterior import Posterior
from ztui.inference.space import Transformed
from ztui.results import Array

_NUDGE = 1e-4


def with_funnels(posterior: Posterior, mode: Mode, straight: Array) -> Transformed:
    """Return the coordinates of proposals [point, coordinate] that were made with no funnel, and the log Jacobian."""
    assert posterior.walk
    space = posterior.space
    coordinates = straight.copy()
    log_jacobian = np.zeros(len(straight))
    if not space.size:
        return Transformed(coordinates, log_jacobian)
    precision = np.linalg.inv(mode.root @ mode.root.T)
    here, nudged = space.to_points(mode.coordinates + np.array([[0], [_NUDGE]]))
    sizes, pulls = posterior.steps_and_pulls(np.vstack([here, space.to_points(straight)]))
    log_variances = sizes**2 / (
        pulls * (2 + pulls * posterior.walk.knots[-1])
    )  # of the value's logarithm, given a path
    for name, log_variance in zip(posterior.walk.names, log_variances):
        if name not in space.labels:
            continue
        index = space.labels.index(name)
        slope = np.log(nudged[index] / here[index]) / _NUDGE
        variance = 1 / (slope**2 / log_variance + 1)  # in the coordinate, whose prior's is about 1
        variance += max(1 / precision[index, index] - variance[0], 0)
        stretch = np.sqrt(variance[1:] / variance[0])
        residual = (coordinates - mode.coordinates) @ precision[index] / precision[index, index]
        coordinates[:, index] += (stretch - 1) * residual
        log_jacobian += np.log(stretch)
    return Transformed(coordinates, log_jacobian)
