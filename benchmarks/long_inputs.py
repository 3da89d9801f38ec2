"""A thousand daily points of input, against a thousand stops that do nothing; and a long fit's time left."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.measure import best_times_in_turn, finish, on_cores, report
from ztui.execution.time_left import TimeLeft
from ztui.studies.running import run_study

DAYS = np.arange(1000)
MOBILITY = (1 + 0.2 * np.sin(DAYS / 40) + 0.05 * np.random.default_rng(1).standard_normal(1000)).round(3)
SIRS = """t_end = 1000
points = 1001
flows = ["S -> I : beta * {factor} * S * I / 1e6", "I -> R : gamma * I", "R -> S : R / 150"]
states = {{ S = 6e5, I = {{ initial = 2000, infected = true }}, R = 398000 }}
parameters = {{ beta = 0.4, gamma = 0.2, idle = 1 }}
derived.cases = "0.01 * incidence(I)"
"""
INPUT = 'inputs.mobility = {{ t = {}, value = {}, interpolate = "{}" }}'
TEXTS = {
    "stops": SIRS.format(factor="idle") + 'events = [{ every = 1, set = { idle = "idle" } }]',
    "steps": SIRS.format(factor="mobility") + INPUT.format(DAYS.tolist(), MOBILITY.tolist(), "step"),
    "lines": SIRS.format(factor="mobility") + INPUT.format(DAYS.tolist(), MOBILITY.tolist(), "linear"),
}
FITS = {
    "mcmc": {},
    "least squares": {"method": "least-squares"},
    "with drift": {"drift": "beta"},
    "four values": {"free": "beta=uniform(0.1,1); gamma=uniform(0.05,0.5); I=uniform(1,1e4); S=uniform(3e5,9e5)"},
}


def scenarios(folder, name):
    """A sweep of the model, and its fit to counts drawn from its own run."""
    path = Path(folder, f"{name}.toml")
    path.write_text(TEXTS[name])
    counts = np.random.default_rng(1).poisson(finish(on_cores(str(path)))["cases"][1:])
    data = Path(folder, f"{name}.csv")
    data.write_text("t,cases\n" + "".join(f"{day + 1},{count}\n" for day, count in enumerate(counts)))
    sweep = on_cores(str(path), x="beta=0.3:0.5:50", y="gamma=0.15:0.25:40", measure="R")
    fit = on_cores(str(path), data=str(data), origin="0", free="beta=uniform(0.1,1); gamma=uniform(0.05,0.5)", seed=1)
    return replace(sweep, study="sweep"), replace(fit, study="fit")


def time_left(name, fit):
    """Compare each estimate, from the second second to the last tenth, with the time that was in fact left."""
    started = perf_counter()
    clock = TimeLeft()
    estimates = []
    for result in run_study(fit):
        clock.record(result.progress)
        estimates.append((perf_counter() - started, clock.seconds()))
    total = perf_counter() - started
    judged = [(total - time, left) for time, left in estimates if 2 < time < 0.9 * total]
    if judged:
        worst = max(max(left / truth, truth / left) if left else np.inf for truth, left in judged)
        report(f"{name}: the time left is off by at most", worst, at_most=3, detail=f"of {total:.0f} s")
    else:
        report(f"{name}: is over before it needs an estimate", total, "s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        sweeps, fits = zip(*(scenarios(folder, name) for name in TEXTS))
        for work, ways in (("a sweep", sweeps), ("a fit", fits)):
            stops, *inputs = best_times_in_turn([partial(finish, way) for way in ways], 2)
            for name, seconds in zip(("steps", "lines"), inputs):
                report(f"{work} with 1,000 {name} / 1,000 stops", seconds / stops, at_most=2, detail=f"{seconds:.1f} s")
        for name, settings in FITS.items():
            time_left(name, fits[1].with_settings(**settings))
