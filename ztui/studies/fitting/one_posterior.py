"""Fits one posterior, and checks the solver at the fitted values."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.analysis.checking import is_checked
from ztui.analysis.step_length import choose_step
from ztui.engines.launch import check_launch, engine_of
from ztui.execution.progress import waiting_on
from ztui.inference.data.observations import Observations
from ztui.inference.data.selection import seasons_of
from ztui.inference.filtering.posterior import ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.inference.predictive import CURVE_TOLERANCE
from ztui.inference.sharing.values import with_values_of_place
from ztui.model.checks import check_untraced
from ztui.model.errors import InputError
from ztui.results import Note, NoteKind, Waiting
from ztui.scenario.interventions import without_events_after
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import names_in_table
from ztui.scenario.usage import fits_the_ode
from ztui.studies.checks import CheckedCurves, check_curves, of_correction
from ztui.studies.fitting.methods import fit_by_its_method
from ztui.studies.fitting.results import FitTask, Fitted

# The latest fits by their inputs, so that a forecast can be changed, or follow a fit, without fitting again.
_cache: deque[tuple[object, Fitted]] = deque(maxlen=2)
_NOT_FITTED_BY = ("horizon", "log", "panels", "decades", *names_in_table("forecast"))  # settings that no fit depends on


def posteriors_of(scenario: Scenario) -> list[Posterior]:
    """Return a posterior for each season of the data. Data that are not split are one season."""
    if scenario.engine.has_own_rules:
        raise InputError("a fit needs a model with flows or equations, as the ode engine runs.")
    check_untraced(scenario.model, "a fit is of", "Or on the network engine, sweep the measure error against the data.")
    scenario = _with_fixed_priors_set(with_values_of_place(scenario))
    notices = []
    if scenario.run.engine != "ode" and fits_the_ode(scenario):
        notices.append(_why_the_ode_is_fitted(scenario))
        scenario = scenario.with_settings(engine="ode")
    scenario = scenario.seeded()
    posterior_class = ParticlePosterior if scenario.is_random else Posterior
    seasons = [replace(data, notes=(*data.notes, *notices)) for data in seasons_of(scenario)]
    posteriors = [posterior_class(*_with_day_of_year(scenario, data)) for data in seasons]
    check_launch(posteriors[0].scenario, engine_of(posteriors[0].scenario))
    return posteriors


def _with_day_of_year(scenario: Scenario, data: Observations) -> tuple[Scenario, Observations]:
    """Set the parameter that the setting `day_of_year` names, and add a note of that to the data."""
    name = scenario.fit.day_of_year
    if not name or not (data.calendar or scenario.fit.data):
        return scenario, data
    if data.calendar:
        start = np.datetime64(round(data.calendar.start), "s")
        scenario = scenario.with_values({name: float((start - start.astype("datetime64[Y]")) / np.timedelta64(1, "D"))})
        template = "{name} is {days:g}: the days from 1 January to t = 0."
        note = Note.detail(NoteKind.TIME_COLUMN, template, name=name, days=scenario.start()[name])
    else:
        template = "The data have no dates, so t = 0 is taken to be {days:g} days after 1 January. {name} sets that."
        note = Note.warning(NoteKind.TIME_COLUMN, template, name=name, days=scenario.start()[name])
    return scenario, replace(data, notes=(*data.notes, note))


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
    inputs = cache_key(posterior)
    if may_reuse:
        for cached_inputs, cached in _cache:
            if cached_inputs == inputs:
                return cached
    fitted = yield from checked_fit(posterior, np.random.default_rng(scenario.seed).spawn(1)[0])
    if fitted:
        _cache.append((inputs, fitted))
    return fitted


def cache_key(posterior: Posterior) -> object:
    """Return all that a fit depends on."""
    data = posterior.data
    scenario = without_events_after(posterior.scenario, data.t[-1])
    settings = {name: value for name, value in scenario.settings.items() if name not in _NOT_FITTED_BY}
    arrays = [array.tobytes() for array in (data.times, data.t, data.values, data.trials, data.starts)]
    digests = {content.digest for content in (scenario.contents or {}).values()}
    return scenario.model, scenario.values, scenario.events, settings, arrays, data.notes, data.calendar, digests


def checked_fit(posterior: Posterior, rng: np.random.Generator) -> FitTask:
    """Fit, and fit again if the best values need a shorter step or a safer solver than the first fit had."""
    scenario = posterior.scenario
    if scenario.engine.uses("dt"):
        return (yield from _fit_in_steps(posterior, rng))
    fitted = yield from fit_by_its_method(posterior, rng)
    if fitted is None or not is_checked(scenario):
        return fitted
    curves = yield from check_fit(fitted)
    check_notes = curves.notes
    if curves.correction:
        correction = of_correction(curves.correction, "the fit was made again")
        fitted = yield from fit_by_its_method(posterior.with_scenario(replace(scenario, is_second_route=True)), rng)
        if fitted is None:
            return None
        curves = yield from check_fit(fitted)
        check_notes = (correction, *curves.notes)
    headline, *others = fitted.result.notes
    result = replace(fitted.result, checked=curves.checked, notes=(headline, *check_notes, *others))
    return replace(fitted, result=result)


def check_fit(fitted: Fitted) -> Generator[Waiting, None, CheckedCurves]:
    """Solve the best values and some of the draws again, by the second route."""
    posterior = fitted.posterior
    tolerance = posterior.tolerance if fitted.result.draws and not posterior.walk else CURVE_TOLERANCE
    return waiting_on(check_curves(posterior, posterior.data, fitted.best_and_draws, tolerance), 0.95)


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
