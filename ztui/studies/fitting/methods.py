"""Fits one posterior by sampling, by least squares, or by filtering alone."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.execution.progress import ProgressTimer, as_part, waiting_on
from ztui.inference import least_squares
from ztui.inference.filtering.posterior import MOST_PARTICLES, ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.inference.sampling.diagnostics import Mixing
from ztui.inference.sampling.smc import Sample, Sampler, mixing_of, most_central
from ztui.inference.standard_errors import is_far_from_normal, uncertainty
from ztui.results import Estimate, Result, Waiting
from ztui.studies.fitting.drift import by_smoothing
from ztui.studies.fitting.results import FitTask, Fitted, completed, estimates_of, fit_from
from ztui.studies.summaries import fit as summaries

_NORMAL_DRAWS = 2000
_SCORE_VARIANCE = 0.02  # of one filter's log likelihood
_UNSOLVABLE = "The model could not be solved anywhere in the priors. Narrow them to values that it can run with."


def fit_by_its_method(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Fit by the scenario's method. It yields `Waiting` only at intervals, and with a progress that never falls."""
    task = _task_for(posterior, rng)
    timer = ProgressTimer()
    progress = 0.0
    try:
        while True:
            result = next(task)
            progress = max(result.progress, progress)
            if isinstance(result, Waiting):
                yield from timer.report(progress, lambda _: None)
            else:
                yield result if result.progress >= progress else replace(result, progress=progress)
    except StopIteration as end:
        return end.value


def _task_for(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    if isinstance(posterior, ParticlePosterior):
        return _by_sampling(posterior, rng) if posterior.space.size else _by_filtering(posterior)
    if posterior.walk:
        return by_smoothing(posterior, rng)
    if posterior.space.curve.size and posterior.scenario.fit.method == "mcmc":
        return _by_sampling(posterior, rng)
    return _by_least_squares(posterior, rng)


def _by_sampling(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Sample the posterior by SMC, and climb from the best draw to its mode."""
    sample = None
    timer = ProgressTimer()
    sampler = Sampler(posterior, posterior.scenario.fit.draws, rng)
    for step in sampler.run():
        if isinstance(step, Waiting):
            yield step
            continue
        sample = step
        if timer.wants_snapshot():
            with timer.snapshot():
                partial = yield from _fit_from_sample(posterior, sample, is_last=False)
            note = summaries.under_way(sample.inverse_temperature)
            yield replace(partial.result, progress=sample.progress, notes=(note,))
    if sample is None:
        yield Result(failure=_UNSOLVABLE)
        return None
    fitted = yield from _fit_from_sample(posterior, sample, is_last=True, mixing=sampler.mixing)
    return (yield from completed(fitted, summaries.of_sampling(posterior, fitted.result, sample.inverse_temperature)))


def _fit_from_sample(
    posterior: Posterior, sample: Sample, is_last: bool, mixing: Mixing | None = None
) -> Generator[Waiting, None, Fitted]:
    space = posterior.space
    points = space.to_points(sample.draws)
    if posterior.is_estimated:  # the highest of noisy likelihoods is only the luckiest
        best = points[most_central(points)]
    else:
        log_priors = -(space.prior_residuals(points) ** 2).sum(axis=1) / 2
        best = points[np.argmax(sample.log_likelihoods + log_priors)]
        if is_last:
            best = yield from waiting_on(least_squares.posterior_mode(posterior, best))
    mixing = mixing or mixing_of(points)
    estimates = estimates_of(posterior, best, points, mixing)
    converged = sample.inverse_temperature == 1 and len(sample.coordinates) > 1 and mixing.is_enough
    result = yield from fit_from(posterior, best, points, estimates, converged)
    return Fitted(replace(result, draws=dict(zip(space.labels, points.T))), best, points, posterior)


def _by_filtering(posterior: ParticlePosterior) -> FitTask:
    """Score the values as they are, since nothing is free."""
    points = np.empty((_NORMAL_DRAWS, 0))
    posterior.particles = yield from posterior.particles_for(points[:1], _SCORE_VARIANCE, 2 * MOST_PARTICLES)
    result = yield from fit_from(posterior, points[0], points, {}, converged=True)
    return (yield from completed(Fitted(result, points[0], points, posterior), [summaries.NOTHING_FREE]))


def _by_least_squares(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Find the best fit, with intervals from the information there. With nothing free, it only scores."""
    optimum = yield from as_part(least_squares.maximum_likelihood(posterior, rng), 0, 0.85)
    if optimum is None:
        is_any_free = posterior.space.curve.size > 0
        yield Result(failure=_UNSOLVABLE if is_any_free else "The model could not be solved over the data's span.")
        return None
    best = optimum.point
    spread = yield from as_part(uncertainty(posterior, best, _NORMAL_DRAWS, rng), 0.85, 0.9)
    by_value = np.transpose([best, spread.errors, spread.lows, spread.highs]).tolist()
    estimates = {
        name: Estimate(value, value, error, low, value, high)
        for name, (value, error, low, high) in zip(posterior.space.labels, by_value)
    }
    converged = optimum.has_converged and bool(np.isfinite(spread.errors).all())
    result = yield from fit_from(posterior, best, spread.draws, estimates, converged)
    result = replace(result, aic=2 * len(best) - 2 * (result.log_likelihood or 0))
    is_rough = converged and (yield from is_far_from_normal(posterior, best, spread.draws))
    notes = summaries.of_least_squares(posterior, result, optimum, spread.confounded, is_rough)
    return (yield from completed(Fitted(result, best, spread.draws, posterior, is_rough), notes))
