"""Fits a model to data, whole or season by season, and checks the solver at the fitted values."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ztui.analysis.checking import is_checked
from ztui.analysis.step_length import choose_step
from ztui.engines.launch import engine_of, prepare
from ztui.inference.particle_posterior import ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.inference.predictive import CURVE_TOLERANCE
from ztui.inference.selection import seasons_of
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Check, Fit, Note, NoteKind, Result, Seasons, Waiting
from ztui.scenario.interventions import without_events_after
from ztui.scenario.scenario import Scenario
from ztui.scenario.usage import fits_the_ode
from ztui.studies.checks import CheckedCurves, check_curves, of_correction
from ztui.studies.fit_methods import fit_by_its_method
from ztui.studies.fit_results import FitTask, Fitted
from ztui.studies.rivals import compared_fits
from ztui.studies.simulate import simulate
from ztui.studies.summaries import fit as summaries

# The latest fits by their inputs, so that a forecast can be changed, or follow a fit, without fitting again.
_cache: deque[tuple[object, Fitted]] = deque(maxlen=2)
_NOT_FITTED_BY = ("horizon", "log", "panels", "decades")  # settings that no fit depends on


def fit(scenario: Scenario) -> Iterator[Result]:
    """Yield ever more complete results of the fit: `Fit`, or `Seasons` if the data are split."""
    if scenario.fit.stand_in and not scenario.fit.data:
        yield from _stand_in(scenario)
        return
    if scenario.fit.rivals:
        yield from compared_fits(scenario, lambda one: fit_posterior(posteriors_of(one)[0]))
        return
    posteriors = posteriors_of(scenario)
    if scenario.fit.seasons:
        yield from _by_season(posteriors)
        return
    fitted = yield from fit_posterior(posteriors[0])
    if fitted:
        yield fitted.result


def _stand_in(scenario: Scenario) -> Iterator[Result]:
    """Run the preset that stands in for a fit whose data cannot be shipped."""
    preset = scenario.fit.stand_in
    template = "No data file is given, so this is {preset}. {note}"
    notice = Note.warning(NoteKind.METHOD, template, preset=preset, note=scenario.note)
    for result in simulate(load(preset)):
        yield replace(result, notes=(notice, *result.notes))


def _by_season(posteriors: list[Posterior]) -> Iterator[Result]:
    scenario = posteriors[0].scenario
    yield from prepare(scenario, engine_of(scenario))
    fits: list[Fit] = []
    for posterior, rng in zip(posteriors, np.random.default_rng(scenario.seed).spawn(len(posteriors))):
        task = _checked_fit(posterior, rng)
        try:
            while True:
                partial = next(task)
                yield Waiting(progress=min((len(fits) + partial.progress) / len(posteriors), 0.999))
        except StopIteration as end:
            fitted = end.value
        if fitted is None:
            yield Seasons(fits=tuple(fits), failure=f"Season {posterior.data.label}: {partial.failure}")
            return
        fits.append(fitted.result)
        yield Seasons(
            fits=tuple(fits),
            progress=len(fits) / len(posteriors),
            notes=summaries.of_seasons(fits, posterior),
            checked=sum((season.checked for season in fits), Check()),
        )


def posteriors_of(scenario: Scenario) -> list[Posterior]:
    """Return a posterior for each season of the data. Data that are not split are one season."""
    if scenario.engine.has_own_rules:
        raise InputError("a fit needs a model with flows or equations, as the ode engine runs.")
    scenario = _with_fixed_priors_set(scenario)
    notices = []
    if scenario.run.engine != "ode" and fits_the_ode(scenario):
        notices.append(_why_the_ode_is_fitted(scenario))
        scenario = scenario.with_settings(engine="ode")
    scenario = scenario.seeded()
    posterior_class = ParticlePosterior if scenario.is_random else Posterior
    return [posterior_class(scenario, replace(data, notes=(*data.notes, *notices))) for data in seasons_of(scenario)]


def _with_fixed_priors_set(scenario: Scenario) -> Scenario:
    """Return the scenario with each value whose prior is fixed(X) set to X, and not free."""
    last_priors = {prior.name: prior for prior in scenario.fit.free}
    fixed = {name: prior.arguments[0] for name, prior in last_priors.items() if prior.family == "fixed"}
    if not fixed:
        return scenario
    free = [str(prior) for name, prior in last_priors.items() if name not in fixed]
    return scenario.with_values(fixed).with_settings(free=free)


def _why_the_ode_is_fitted(scenario: Scenario) -> Note:
    if scenario.engine.uses("particles"):
        reason = "Least squares needs a deterministic model; --method mcmc fits the stochastic one."
    elif not scenario.is_random:
        reason = "A drift needs a solver that controls its error, which the {engine} engine does not."
    else:
        reason = "The {engine} engine cannot be fitted; gillespie and binomial can."
    return Note.warning(NoteKind.METHOD, "This is the ODE's fit. " + reason, engine=scenario.run.engine)


def fit_posterior(posterior: Posterior, may_reuse: bool = False) -> FitTask:
    """Fit and check one posterior. With `may_reuse`, a cached fit is returned if all that it depends on is the same."""
    scenario = posterior.scenario
    inputs = _cache_key(posterior)
    if may_reuse:
        for cached_inputs, cached in _cache:
            if cached_inputs == inputs:
                return cached
    yield from prepare(scenario, engine_of(scenario))
    fitted = yield from _checked_fit(posterior, np.random.default_rng(scenario.seed).spawn(1)[0])
    if fitted:
        _cache.append((inputs, fitted))
    return fitted


def _cache_key(posterior: Posterior) -> object:
    data = posterior.data
    scenario = without_events_after(posterior.scenario, data.t[-1])
    settings = {name: value for name, value in scenario.settings.items() if name not in _NOT_FITTED_BY}
    arrays = [array.tobytes() for array in (data.times, data.t, data.values, data.trials, data.starts)]
    digests = {content.digest for content in (scenario.contents or {}).values()}
    return scenario.model, scenario.values, scenario.events, settings, arrays, data.notes, data.calendar, digests


def _checked_fit(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Fit, and fit again if the best values need a shorter step or a safer solver than the first fit had."""
    scenario = posterior.scenario
    if scenario.engine.uses("dt"):
        return (yield from _fit_in_steps(posterior, rng))
    fitted = yield from fit_by_its_method(posterior, rng)
    if fitted is None or not is_checked(scenario):
        return fitted
    curves = yield from _check(fitted)
    check_notes = curves.notes
    if curves.correction:
        correction = of_correction(curves.correction, "the fit was made again")
        fitted = yield from fit_by_its_method(posterior.with_scenario(replace(scenario, is_second_route=True)), rng)
        if fitted is None:
            return None
        curves = yield from _check(fitted)
        check_notes = (correction, *curves.notes)
    headline, *others = fitted.result.notes
    result = replace(fitted.result, checked=curves.checked, notes=(headline, *check_notes, *others))
    return replace(fitted, result=result)


def _check(fitted: Fitted) -> Generator[Waiting, None, CheckedCurves]:
    posterior = fitted.posterior
    tolerance = posterior.tolerance if fitted.result.draws and not posterior.walk else CURVE_TOLERANCE
    return check_curves(posterior, posterior.data, fitted.best_and_draws, tolerance)


def _fit_in_steps(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Fit with a step that suits the scenario's own values, and then test that step at the best ones."""
    scenario = posterior.scenario
    step = yield from choose_step(scenario, {})
    fitted = yield from fit_by_its_method(posterior.with_scenario(step.scenario), rng)
    if fitted is None:
        return None
    best = posterior.model_values(fitted.best[None])
    if best:
        at_best = yield from choose_step(step.scenario, best)
        shorter = None
        if not at_best.checked.is_trusted and not scenario.run.dt:
            shorter = yield from choose_step(scenario, best)
        if shorter and shorter.checked.is_trusted:
            step = shorter
            fitted = yield from fit_by_its_method(posterior.with_scenario(step.scenario), rng)
        elif scenario.run.dt or at_best.notes or not step.checked.is_trusted:
            step = at_best
    return fitted and replace(fitted, result=step.stated_in(fitted.result))
