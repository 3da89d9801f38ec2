"""Holds each of ztui's routes to the oracle, on one generated model."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from helpers import as_if_large, finish, scenario_of

from generated.models import SEEDS_PER_STRUCTURE
from generated.oracle import ROWS, WINDOW, watched_state
from ztui.scenario.resources import Resources

# Each is a share of the state's greatest value. A fit draws its curves at a looser tolerance than a sweep's.
# The places' search stops a tenth of the noise from its mode, and that noise is a tenth of the greatest value.
ALLOWED_ERRORS = {"run": 1e-5, "cell": 1e-4, "neighbours": 1e-4, "fit": 1e-3, "drift": 1e-3, "places": 1e-2}
ALLOWED_ERRORS |= {"window": 1e-4, "draws": 1e-4, "plan": 1e-4, "looped": 1e-5, "looped cells": 1e-4}
_DOUBT = re.compile("cannot be trusted|flips back and forth|one whole run differs")

_scenario_of = lru_cache(maxsize=2)(scenario_of)


@dataclass
class Verdict:
    error: float  # as a share of the state's greatest value
    kind: str  # right, wrong, or "reason" where ztui failed or warned in place of a right number
    message: str = ""


def verdicts(model, solution):
    """Of each route, by its name."""
    scenario = replace(_scenario_of(model.text).with_values(model.values), resources=Resources(1))
    routes = {"run": _run, "cell": _cell, "neighbours": _neighbours, "fit": _fit}
    routes |= {"looped": partial(_looped, _run), "looped cells": partial(_looped, _neighbours)}
    if not model.delays and model.seed % SEEDS_PER_STRUCTURE == 0:  # it is a hundred times the work
        routes["drift"] = _drift
    if model.seed % SEEDS_PER_STRUCTURE == 0:  # each is compiled anew
        routes |= {"window": _window, "draws": _draws}
    if model.seed % (3 * SEEDS_PER_STRUCTURE) == 0:
        routes |= {"places": _places, "plan": _plan}
    return {name: _verdict(*route(scenario, model, solution), ALLOWED_ERRORS[name]) for name, route in routes.items()}


def _verdict(result, error, allowed):
    doubts = [result.failure, *(note.text for note in result.notes if _DOUBT.search(note.text))]
    message = " ".join(filter(None, doubts))
    if error <= allowed:
        return Verdict(error, "right", message)
    if message or any("failed" in note.text for note in result.notes):
        return Verdict(error, "reason", message or result.notes[0].text)
    return Verdict(error, "wrong")


def _error(found, expected, largest):
    return float(np.max(np.abs(found - expected)) / (largest + 1e-12))


def _run(scenario, model, solution):
    result = finish(scenario.with_settings(points=ROWS, columns=list(model.states)))
    if result.failure:
        return result, np.inf
    return result, max(_error(result[name], solution.rows[name], solution.largest[name]) for name in model.states)


def _looped(route, scenario, model, solution):
    """By the code of a large model, with no check to correct it."""
    renamed = replace(scenario, model=replace(scenario.model, name="looped"))
    with as_if_large():
        return route(renamed.with_settings(check="off"), model, solution)


def _swept(scenario, model, solution, axis, cell):
    result = finish(replace(scenario.with_settings(x=axis, measure=model.measure.text), study="sweep"))
    (name,) = (name for name in model.states if re.search(rf"\b{name}\b", model.measure.python.split(" if ")[0]))
    return result, _error(result.values[0, cell], solution.measure, solution.largest[name])


def _cell(scenario, model, solution):
    beta = model.values["beta"]
    return _swept(scenario, model, solution, f"beta={beta}:{1.01 * beta}:2", 0)


def _neighbours(scenario, model, solution):
    """Without the check, which few of a large sweep's cells get."""
    beta = model.values["beta"]
    scenario = scenario.with_settings(check="off")
    return _swept(scenario, model, solution, f"beta={beta / 3}:{beta}:5", -1)


def _window(scenario, model, solution):
    name = watched_state(model)
    start, end = np.multiply(WINDOW, model.t_end)
    measures = [f"{function}({name}, {start}, {end})" for function in solution.window]
    beta = model.values["beta"]
    result = finish(replace(scenario.with_settings(x=f"beta={beta}:{1.01 * beta}:2", measure=measures), study="sweep"))
    found = np.array([values[0, 0] for values in result.measures.values()])
    return result, _error(found, [*solution.window.values()], solution.largest[name])


def _draws(scenario, model, solution):
    """Of two draws, one is the model's own value, whatever the scenario has."""
    beta = model.values["beta"]
    uncertain = {"uncertain": f"beta=[{beta}, {beta / 2}]", "samples": 2, "each": True, "seed": 1, "points": ROWS}
    result = finish(scenario.with_values({"beta": beta / 3}).with_settings(**uncertain))
    if result.failure:
        return result, np.inf
    rows = dict(zip(result.states, result.runs.T))  # [time, run]
    errors = [
        [_error(run, solution.rows[name], solution.largest[name]) for run in rows[name].T] for name in model.states
    ]
    return result, np.max(errors, axis=0).min()


def _plan(scenario, model, solution):
    """In so narrow a range, every plan has the oracle's measure."""
    beta = model.values["beta"]
    limit = f"{model.measure.text} < 1e99"
    question = {"vary": f"beta={beta}:{beta * (1 + 1e-9)}", "maximise": "beta", "subject_to": limit, "seed": 1}
    result = finish(replace(scenario.with_settings(**question), study="optimise"))
    if result.failure:
        return result, np.inf
    (name,) = (name for name in model.states if re.search(rf"\b{name}\b", model.measure.python.split(" if ")[0]))
    return result, _error(result.limits[limit].value, solution.measure, solution.largest[name])


def _drift(scenario, model, solution):
    """Where the data are the model's own curve, the likeliest path is no change at all."""
    return _fit(
        scenario.with_settings(drift="beta", method="least-squares"), model, solution, "drift_beta=1e-4; pull_beta=1"
    )


def _places(scenario, model, solution):
    """Two places that both have the model's own curve share its own beta, and no drift."""
    name = [*model.states][model.seed % len(model.states)]
    times, expected = np.linspace(0, model.t_end, ROWS)[1:], solution.rows[name][1:]
    beta = scenario.start()["beta"]
    known = [f"noise_n={solution.largest[name] / 10 + 1e-12}"]
    settings = {"free": f"beta=lognormal({np.log(beta)}, 0.01)", "shared": "beta", "method": "least-squares", "seed": 1}
    if not model.delays:
        settings |= {"drift": "beta", "shared_drift": "beta"}
        known += ["drift_beta=1e-4", "pull_beta=1"]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "d.csv"
        path.write_text("place,t,n\n" + "".join(f"{p},{t},{n}\n" for p in "ab" for t, n in zip(times, expected)))
        scenario = scenario.with_settings(
            data=path, by="place", origin="0", observe=f"{name}=n", known=known, **settings
        )
        result = finish(replace(scenario, study="fit"))
    if result.failure or result.failed:
        return result, np.inf
    (series,) = result["b"].series
    return result, np.abs(np.interp(times, series.curve_t, series.best) - expected).max() / (
        solution.largest[name] + 1e-12
    )


def _fit(scenario, model, solution, known=""):
    """With nothing free, a fit gives its prediction for the model's own values."""
    name = [*model.states][model.seed % len(model.states)]
    times, expected = np.linspace(0, model.t_end, ROWS), solution.rows[name]
    scenario = replace(scenario, study="fit", data={"t": tuple(times[1:]), name: tuple(expected[1:])})
    result = finish(
        scenario.with_settings(known=f"noise_{name}={solution.largest[name] / 10 + 1e-12}; {known}", seed=1)
    )
    if result.failure:
        return result, np.inf
    (series,) = result.series
    return result, _error(np.interp(times, series.curve_t, series.best), expected, solution.largest[name])
