"""Fits an ODE with drift: a first curve at once, then the mode, and then ever better draws."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.execution.progress import ProgressTimer, as_part
from ztui.inference.drift.paths import drawn_paths
from ztui.inference.drift.sampler import USUAL_DRAWS, DriftSample, DriftSampler
from ztui.inference.drift.search import Mode, climbed, first_mode
from ztui.inference.drift.shooting import Shooting
from ztui.inference.posterior import Posterior
from ztui.results import Array, Result, Waiting
from ztui.studies.fitting.results import FitTask, Fitted, completed, estimates_of, fit_from
from ztui.studies.summaries import drift as summaries
from ztui.studies.summaries.fit import of_sampling

_PARTIAL_DRAWS = 200
_PATHS_FOR_LIKELIHOOD = 200
_CANNOT_FOLLOW = (
    "No path of the drift lets the model follow these data. Check that its population can hold the counts, and that "
    "its start suits the first of them."
)


def by_smoothing(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Sample the values and the path. For least squares, the draws come from the normal approximation at the mode."""
    scenario = posterior.scenario
    shooting = Shooting(posterior)
    mode = yield from first_mode(shooting, rng)
    if mode is None:
        yield Result(failure=_CANNOT_FOLLOW)
        return None
    best, _ = yield from _with_likeliest_path(shooting, mode)
    yield from _partial(posterior, best, best[None].repeat(2, axis=0), 0.02)
    mode = yield from as_part(climbed(shooting, mode), 0.02, 0.15)
    best, by_segments = yield from _with_likeliest_path(shooting, mode)

    sampler = DriftSampler(shooting, mode, scenario.fit.draws if scenario.has_setting("draws") else USUAL_DRAWS, rng)
    is_sampled = scenario.fit.method == "mcmc"
    sample = yield from (_sampled(sampler, best) if is_sampled else sampler.from_normal())
    if sample is None:
        yield Result(failure=_CANNOT_FOLLOW)
        return None
    points = sample.points
    converged = sample.mixing.is_enough if sample.mixing else mode.has_converged
    result = yield from fit_from(
        posterior, best, points, estimates_of(posterior, best, points, sample.mixing), converged
    )
    log_likelihood = yield from _log_likelihood(shooting, mode, sample.is_exact, rng)
    aic = None if is_sampled else 2 * posterior.space.size - 2 * log_likelihood
    result = replace(result, log_likelihood=log_likelihood, aic=aic)
    (in_one_run,) = yield from posterior.predictions(best[None])
    notes = summaries.of_method(sample.is_exact, is_sampled)
    notes += summaries.of_disagreement(posterior, best, by_segments, in_one_run)
    if not posterior.space.size:
        notes += [] if converged else [summaries.NOT_MIXED]
    elif is_sampled:
        result = replace(result, draws=dict(zip(posterior.space.labels, points.T)))
        notes += of_sampling(posterior, result, inverse_temperature=1)
    elif not converged:
        notes.append(summaries.STILL_IMPROVING)
    return (yield from completed(Fitted(result, best, points, posterior), notes))


def _with_likeliest_path(shooting: Shooting, mode: Mode) -> Generator[Waiting, None, tuple[Array, Array]]:
    """Return the mode's point followed by its path, and the observations that they predict."""
    point = shooting.posterior.space.to_points(mode.coordinates[None])
    drawn = yield from drawn_paths(shooting, point, mode.guide, 1, None)
    return np.append(point, drawn.paths), drawn.predicted[0]


def _log_likelihood(
    shooting: Shooting, mode: Mode, is_exact: bool, rng: np.random.Generator
) -> Generator[Waiting, None, float]:
    """Return the log likelihood of the mode's values, over all paths."""
    if not is_exact:
        return float(mode.guide.log_marginal[0])
    point = shooting.posterior.space.to_points(mode.coordinates[None])
    drawn = yield from drawn_paths(shooting, point, mode.guide, _PATHS_FOR_LIKELIHOOD, rng)
    return float(drawn.log_likelihood[0])


def _sampled(sampler: DriftSampler, best: Array) -> Generator[Result, None, DriftSample | None]:
    sample = None
    timer = ProgressTimer()
    for step in sampler.run():
        if isinstance(step, Waiting):
            if sample and timer.wants_snapshot():
                with timer.snapshot():
                    yield from _partial(sampler.shooting.posterior, best, sample.points, sample.progress)
                sample = None
            yield step
        else:
            sample = step
            yield Waiting(progress=step.progress)
    return sample


def _partial(posterior: Posterior, best: Array, points: Array, progress: float) -> Generator[Result, None, None]:
    points = points[:: len(points) // _PARTIAL_DRAWS + 1]
    result = yield from fit_from(posterior, best, points, estimates_of(posterior, best, points, None), converged=False)
    yield replace(result, progress=progress, notes=(summaries.UNDER_WAY,))
