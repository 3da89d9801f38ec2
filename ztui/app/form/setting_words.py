"""The values of settings in words, for the form: priors, measures, observations and noise."""

from __future__ import annotations

import math
import os
from collections.abc import Callable

from ztui.model.clock import Clock
from ztui.model.expressions import Call, Expression, Name
from ztui.model.text import counted, percent, rounded
from ztui.model.words import condition_in_words, quantity_in_words
from ztui.scenario.notations.fitting import Observation, Prior
from ztui.scenario.notations.measures import Measure
from ztui.scenario.notations.reporting import Duration
from ztui.scenario.scenario import Scenario

_NOISES = {"negbin": "negative binomial", "lognormal": "log-normal", "poisson": "Poisson"}
_CHOSEN_IF_UNSET = (
    "dt",
    "observe",
    "horizon",
    "particles",
    "origin",
    "time",
    "header_line",
    "encoding",
    "planes",
    "samples",
)
_METHODS = {"mcmc": "MCMC", "least-squares": "least squares"}


def setting_in_words(scenario: Scenario, name: str) -> str:
    """Return a setting's value in a few words, or "" if it is clear enough as it is written."""
    fit = scenario.fit
    match name:
        case "measure" if len(scenario.sweep.measure) > 1:
            return counted(len(scenario.sweep.measure), "measure")
        case "measure":
            return scenario.sweep.label.removeprefix("the ") or measure_in_words(scenario, scenario.sweep.first_measure)
        case "sensitivity":
            return measure_in_words(scenario, scenario.analyse.sensitivity)
        case "until" if scenario.run.until:
            return condition_in_words(scenario.run.until.expression, scenario.model)
        case "vary" if scenario.plan.vary:
            return counted(sum(len(decision.names) for decision in scenario.plan.vary), "value")
        case "subject_to" if len(scenario.plan.subject_to) > 1:
            return counted(len(scenario.plan.subject_to), "limit")
        case "compare" if scenario.chart.compare:
            return counted(sum(bool(variant.changes) for variant in scenario.chart.compare), "variant")
        case "uncertain" if scenario.is_uncertain:
            entries = scenario.uncertainty.uncertain
            sources = [os.path.basename(entry.source) for entry in entries if not entry.name]
            return sources[0] if sources else counted(len({entry.name for entry in entries}), "value")
        case "risk":
            return percent(scenario.plan.risk)
        case "data":
            return ", ".join(map(os.path.basename, fit.data)) or ("built in" if scenario.data else "")
        case "observe" if len(fit.observe) == 1 and scenario.rt.generation:
            return fit.observe[0].column
        case "observe" if len(fit.observe) == 1:
            return _predicted(scenario, fit.observe[0])[1]
        case "observe" if fit.observe:
            return counted(len(fit.observe), "column")
        case "observe" if scenario.data and not fit.data:
            return ", ".join(scenario.model.label(name) for name in scenario.data if name != "t")
        case "free" if fit.free:
            return counted(len(fit.free), "value")
        case "noise" if len(fit.noise) == 1:
            return _NOISES.get(fit.noise[0].kind, fit.noise[0].kind)
        case "drift":
            return ", ".join(scenario.model.label(name).removesuffix(" ×") for name in fit.drift)
        case "weekdays" if fit.weekdays:
            return "differ"
        case "lag" if len(fit.lag) == 1:
            return _duration(fit.lag[0].duration, scenario.model.time_unit)
        case "generation" if scenario.rt.generation:
            return _duration(scenario.rt.generation, "days")
        case "smooth":
            return counted(scenario.rt.smooth, "day")
        case "rivals" if fit.rivals:
            return counted(len(fit.rivals), "model")
        case "method":
            return _METHODS[fit.method]
        case "t_end":
            return scenario.clock.date(scenario.run.t_end)
    return "auto" if name in _CHOSEN_IF_UNSET and not scenario[name] else ""


def setting_in_full(scenario: Scenario, name: str) -> str:
    """Return a sentence on a setting's value where the form has room for only a part of it, and otherwise ""."""
    if name == "observe":
        return "; ".join(_observation(scenario, observation) for observation in scenario.fit.observe)
    return ""


def _duration(duration: Duration, unit: str) -> str:
    if duration.distribution and duration.distribution.family in ("gamma", "weibull", "fixed"):
        return Clock(unit).span(duration.distribution.arguments[0])
    return os.path.basename(duration.path)


def measure_in_words(scenario: Scenario, measure: Measure | None) -> str:
    """Return a measure in a few words, such as "peak Infected", or "" if it is too long a formula."""
    if not measure:
        return ""
    words = quantity_in_words(measure.expression, scenario.model, "")
    is_final_state = isinstance(measure.expression, Name) and measure.expression.name in scenario.model.curve_names
    return f"final {words}" if is_final_state else words.replace("the peak of", "peak").removeprefix("the ")


def _predicted(scenario: Scenario, observation: Observation) -> tuple[str, str]:
    """Return the name of the reported share, or "" if there is none, and the words for what it is a share of."""
    share = ""
    counted_part: Expression = observation.expression
    match counted_part:
        case Call("*", (Name(name), rest)) | Call("*", (rest, Name(name))) if name in observation.shares:
            share, counted_part = name, rest
    return share, quantity_in_words(counted_part, scenario.model, observation.label).removeprefix("the ")


def _observation(scenario: Scenario, observation: Observation) -> str:
    share, words = _predicted(scenario, observation)
    return f"'{observation.column}' is a share, {share}, of {words}" if share else f"'{observation.column}' is {words}"


def prior_range(prior: Prior, written: Callable[[float], str]) -> str:
    """Return where a prior lies, as in "0.3 to 1" or "about 0.5". `written` puts one of its values into words."""
    first, *others = prior.arguments
    match prior.family:
        case "normal" | "gamma" | "weibull" | "beta":
            return f"about {written(first)}"
        case "fixed":
            return written(first)
        case "lognormal":
            return f"about {written(math.exp(first))}"
        case "exponential":
            return f"about {written(1 / first)}"
    return f"{written(first)} to {written(others[-1])}"


def prior_in_words(prior: Prior, written: Callable[[float], str]) -> str:
    """Return a prior in words, as in "even from 0.3 to 1". `written` puts one of its values into words."""
    where = prior_range(prior, written)
    match prior.family:
        case "fixed":
            return f"fixed at {where}"
        case "triangular":
            return f"from {where}, and likeliest {written(prior.arguments[1])}"
        case "normal" | "gamma" | "weibull" | "beta":
            return f"{where}, give or take {rounded(prior.arguments[1], 3)}"
        case "lognormal":
            return f"{where}, within a factor of {rounded(math.exp(prior.arguments[1]), 3)}"
        case "exponential":
            return f"{where}, and likelier less"
        case "loguniform":
            return f"even in its log, from {where}"
    return f"even from {where}"
