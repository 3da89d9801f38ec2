"""Which settings a study uses, so that one which was given and has no effect can be named."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from ztui.model.checks import inflows_used
from ztui.model.errors import InputError
from ztui.model.events import Event
from ztui.model.expressions import names_in
from ztui.model.model import Model
from ztui.model.text import listed
from ztui.scenario.engines import ENGINES
from ztui.scenario.names import R0, RT
from ztui.scenario.notations.measures import Measure, calls_over_time
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import GRID_SETTINGS, SETTINGS, names_in_table
from ztui.scenario.studies import STUDIES, VIEWED_STUDIES
from ztui.scenario.variants import variants_of

_TIME_AXIS = {"time_scale", "time_label"}
_VALUE_AXIS = {"log", "decades"}
_UNCERTAINTY = {"uncertain", "samples", "seed"}
_OF_NETWORKS = {"graph", "edges", "nodes", "mean_degree", "targeting"}
_OF_ENGINES = {"engine", "dt", "seed", "size", "pairing", "step", "check"} | _OF_NETWORKS
_OF_ONE_RUN = _OF_ENGINES | {"t_end", "points", "until", "columns", "transmissions"}
_OF_DATA = {"data", "origin", "observe", "window", "noise", "known", "blanks", "lag", *names_in_table("table")}
_OF_FITS = {*names_in_table("fit"), *_OF_DATA, "engine", "dt", "seed", "check", "at", "period", "columns"}
_OF_STUDIES = {
    "simulate": _OF_ONE_RUN | _UNCERTAINTY | {"runs", "each", "measure", "tolerance", *names_in_table("chart")},
    "phase": _OF_ONE_RUN | _VALUE_AXIS | _TIME_AXIS | {"planes"},
    "sweep": _VALUE_AXIS | _TIME_AXIS | _UNCERTAINTY | {*names_in_table("sweep")} - {"tolerance"},
    "analyse": _TIME_AXIS | _UNCERTAINTY | {"at", "threshold", "period", "check", "tolerance", "t_end"},
    "bifurcate": _VALUE_AXIS | _TIME_AXIS | {"x", "threshold", "period", "check", "tolerance", "show", "t_end"},
    "fit": _VALUE_AXIS | _TIME_AXIS | _OF_FITS - {"horizon"},
    "forecast": _VALUE_AXIS | _TIME_AXIS | _OF_FITS - {"rivals"} | {*names_in_table("forecast")},
    "backtest": _VALUE_AXIS
    | _OF_FITS - {"rivals", "hold_out", "seasons", "columns", "known_on"}
    | {*names_in_table("backtest")},
    "rt": _VALUE_AXIS | {"data", "observe", "window", "blanks", *names_in_table("table"), *names_in_table("rt")},
    "sensitivity": _TIME_AXIS | _UNCERTAINTY | {"sensitivity"},
    "optimise": _VALUE_AXIS | _TIME_AXIS | _UNCERTAINTY | {"points", *names_in_table("optimise")},
    "verify": {"data"},
}


def why_unused(scenario: Scenario, name: str) -> str:
    """Return why the scenario's study has no use for a setting, to follow "is not used", or "" if it has."""
    if name in GRID_SETTINGS and _reads_edge_list(scenario) and not scenario.fit.data:
        return ""
    if name not in _OF_STUDIES[scenario.study] and name not in _of_measures(scenario):
        if name in _of_any_measure(scenario):
            return f"by the measure {listed(map(str, _measures_of(scenario)), 'or')}"
        return f"by {STUDIES[scenario.study].noun}"
    reason = _why_unused_with_uncertainty(scenario, name)
    if reason is not None:
        return reason
    return _why_unused_by_engine(scenario, name) or _why_unused_with_others(scenario, name)


def _measures_of(scenario: Scenario) -> Sequence[Measure]:
    by_study: dict[str, Sequence[Measure]] = {
        "sweep": scenario.sweep.measure,
        "sensitivity": list(filter(None, [scenario.analyse.sensitivity])),
        "optimise": (*scenario.plan.aims, *scenario.plan.subject_to),
    }
    return by_study.get(scenario.study, ())


def _of_any_measure(scenario: Scenario) -> set[str]:
    if not _measures_of(scenario):
        return set()
    runs = {"engine", "dt", "check"} if scenario.study == "sensitivity" else _OF_ENGINES | {"runs"}
    return runs | _OF_DATA | {"t_end", "points", "until", "tolerance", "at", "period"}


def _of_measures(scenario: Scenario) -> set[str]:
    return {name for measure in _measures_of(scenario) for name in _of_measure(scenario, measure)}


def _of_measure(scenario: Scenario, measure: Measure) -> set[str]:
    used = _of_any_measure(scenario)
    extras = measure.extras(scenario.model)
    used -= {"t_end", "points", "until"} if "error" in extras else _OF_DATA
    if extras.isdisjoint((R0.name, "eigenvalues")):
        used -= {"at", "period"}
    if not measure.needs_runs(scenario.model, scenario.events):
        return used & {"at", "period", "check", "tolerance"}
    reads_rows = RT.name in extras or inflows_used(scenario.model, measure.expression)
    if not reads_rows and (scenario.engine.is_adaptive or not calls_over_time(measure.expression)):
        used -= {"points"}
    return used


def _why_unused_with_uncertainty(scenario: Scenario, name: str) -> str | None:
    """Return the reason, or "", for a setting whose use depends on uncertain values; and otherwise None."""
    study = scenario.study
    is_uncertain = scenario.is_uncertain and "uncertain" in _OF_STUDIES[study]
    is_stochastic_plan = study == "optimise" and scenario.is_random
    if name in ("samples", "risk") and not (is_uncertain or is_stochastic_plan):
        return "without --uncertain"
    if name == "risk" and not scenario.plan.subject_to:
        return "without --subject-to"
    if name == "uncertain" and study == "analyse" and not scenario.model.infected:
        return "by an analysis with no R0. Try --sensitivity"
    if name == "runs" and (is_uncertain or is_stochastic_plan) and scenario.is_random and scenario.uncertainty.samples:
        return "beside --samples, since each draw is run once"
    if name == "measure" and study == "simulate" and not (is_uncertain or scenario.chart.compare):
        return "by a run without --uncertain or --compare"
    if name == "tolerance" and study == "simulate" and not (is_uncertain or scenario.chart.compare):
        return "by a single run"
    if name == "seed" and (is_uncertain or study == "optimise"):
        return ""
    if name == "each" and is_uncertain:
        return ""
    if name == "seed" and study in ("analyse", "sensitivity"):
        return "without --uncertain"
    return None


def _reads_edge_list(scenario: Scenario) -> bool:
    return bool(scenario.run.graph.path) and not why_unused(scenario, "graph")


def fits_the_ode(scenario: Scenario) -> bool:
    """Whether a fit takes the ODE in place of the scenario's own engine."""
    fit = scenario.fit
    if not scenario.is_random:
        return bool(fit.drift)
    has_unknowns = bool(fit.free or fit.drift)
    return not scenario.engine.uses("particles") or (fit.method != "mcmc" and has_unknowns)


def _why_unused_by_engine(scenario: Scenario, name: str) -> str:
    engine = scenario.engine
    is_fit = scenario.study in ("fit", "forecast", "backtest")
    is_of_ode = scenario.study in ("analyse", "bifurcate") or (scenario.study == "sensitivity" and scenario.is_random)
    if is_fit:
        is_of_ode = fits_the_ode(scenario)
    if is_of_ode:
        engine = ENGINES["ode"]
    if engine.uses(name) or (name == "seed" and is_fit) or (name == "check" and scenario.run.period):
        return ""
    others = listed((other.name for other in ENGINES.values() if other.uses(name)), "or")
    consequence = ", which is deterministic, so this is one run" if name == "runs" else ""
    return f"by the {engine.name} engine{consequence}. It is for {others}"


def _why_unused_with_others(scenario: Scenario, name: str) -> str:
    fit = scenario.fit
    if name in ("observe", *names_in_table("table")) and not fit.data:
        return "without --data"
    if name in ("values", "shared", "pooled", "shared_drift", "place") and not scenario.table.by:
        return "without --by"
    if name in ("quantiles", "paths", "chance") and scenario.forecast.hub:
        return "beside --hub"
    if name == "targeting" and not scenario.all_events:
        return "without events"
    if name == "origin" and fit.seasons and scenario.study == "fit":
        return "beside --seasons, since each season starts at its own first row"
    if name == "graph" and not scenario.uses_graph:
        return "beside the model's [layers], unless it names a file"
    if name == "edges" and not scenario.run.graph.path:
        return "unless --graph names a file"
    if name in ("map", "lines", "regions") and not scenario.sweep.y:
        return "without --y"
    if name in ("draws", "joint") and fit.method != "mcmc" and scenario.study == "fit":
        return "by least squares"
    if name == "x" and scenario.study == "bifurcate" and scenario.analyse.threshold:
        return "beside --threshold"
    if name == "decades" and not scenario.chart.log:
        return "without --log"
    return ""


def unused_settings(scenario: Scenario, names: Iterable[str]) -> dict[str, str]:
    """Return those of the names that neither the scenario nor a variant of it uses, each with `why_unused`."""
    reasons = {name: why_unused(scenario, name) for name in names if name in SETTINGS}
    reasons = {name: reason for name, reason in reasons.items() if reason}
    if reasons and scenario.chart.compare and scenario.study == "simulate":
        try:
            variants = [variant for _, variant in variants_of(scenario)]
        except InputError:  # which the study reports
            return reasons
        return {name: reason for name, reason in reasons.items() if all(why_unused(one, name) for one in variants)}
    return reasons


def unused_by_every_study(scenario: Scenario, names: Iterable[str]) -> dict[str, str]:
    """Return those of the names that no study of this scenario would use, each with the nearest reason."""
    unused = list(names)
    reasons: dict[str, str] = {}
    for study in VIEWED_STUDIES:
        unused_here = unused_settings(replace(scenario, study=study), unused)
        unused = list(unused_here)
        for name, reason in unused_here.items():
            if name in _OF_STUDIES[study] or name not in reasons:
                reasons[name] = reason
    return {name: reasons[name] for name in unused}


def unused_values(scenario: Scenario, names: Iterable[str]) -> Iterator[str]:
    """Yield a sentence for each of the names that is a parameter or a starting state whose value has no effect."""
    model = scenario.model
    swept = {axis.name for axis in scenario.sweep.axes} if scenario.study == "sweep" else ()
    uncertain = () if why_unused(scenario, "uncertain") else {entry.name for entry in scenario.uncertainty.uncertain}
    for name in names:
        if name in swept:
            yield f"The value given for {name} is not used, since {name} is swept."
        elif name in uncertain:
            yield f"The value given for {name} is not used, since {name} is uncertain."
        elif name in model.parameter_names and name not in model.scales and not _is_read(scenario, name):
            yield f"The value given for {name} is not used, since nothing in the model depends on it."


def _is_read(scenario: Scenario, parameter: str) -> bool:
    if parameter in _names_read(scenario.model, scenario.events) or scenario.engine.has_own_rules:
        return True
    texts = " ".join(str(scenario[name]) for name in SETTINGS)
    return bool(re.search(rf"(?<!\w){re.escape(parameter)}(?!\w)", texts))


@lru_cache(maxsize=4)
def _names_read(model: Model, events: tuple[Event, ...]) -> set[str]:
    starts = (quantity.value for quantity in model.quantities.values())
    return names_in(*model.formulas, *starts, *(expression for event in events for expression in event.expressions))
