"""ODE sweeps against heyoka and libRoadRunner, one core each, at equal accuracy. ztui's times include its check.

Every sweep has 200 by 200 cells. Each solver runs at the loosest tolerance, in half decades, at which its worst
error on a sample of cells passes.
"""

import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import heyoka
import numpy as np
import roadrunner

from benchmarks.measure import best_time, best_times_in_turn, finish, on_cores, report
from benchmarks.models import MODELS, in_heyoka
from ztui.cli import main as ztui_main
from ztui.io.sbml.writing import sbml_text
from ztui.io.toml.writing import scenario_text

SIDE = 200
SWEEPS = {
    "night": {"x": f"alpha=0.03:0.04:{SIDE}", "y": f"beta=0.04:0.06:{SIDE}", "zeta": 5, "measure": "Z"},
    "SEIR": {"x": f"beta=0.0002:0.001:{SIDE}", "y": f"alpha=0.05:0.15:{SIDE}", "measure": "R"},
    "seasonal SIRS": {"x": f"beta=0.3:0.5:{SIDE}", "y": f"swing=0:0.1:{SIDE}", "measure": "R"},
    "hosts and vectors": {"x": f"bites=0.2:0.5:{SIDE}", "y": f"deaths=0.08:0.15:{SIDE}", "measure": "R"},
    "8 ages": {"x": f"q=0.04:0.08:{SIDE}", "y": f"gamma=0.15:0.25:{SIDE}", "measure": "R"},
    "16 ages": {"x": f"q=0.04:0.08:{SIDE}", "y": f"gamma=0.15:0.25:{SIDE}", "measure": "R"},
}
STIFF = {"x": f"beta=1:5:{SIDE}", "y": f"alpha=1:5:{SIDE}", "measure": "R"}
EVENTS = {"x": f"beta=0.0001:0.001:{SIDE}", "y": f"alpha=0.05:0.3:{SIDE}", "measure": "R"}


def loosest(solve, truth, error):
    """The tolerance. Where none passes, as near the limit of a double, it is the tightest."""
    for tolerance in 10 ** -np.arange(3, 16, 0.5):
        if np.abs(solve(tolerance) / truth - 1).max() <= error:
            break
    return tolerance


def by_heyoka(scenario, cells, tolerance, width):
    """A function that solves the cells [cell, axis]. Compiling is left out of its time."""
    equations, start, parameters, measured = in_heyoka(scenario)
    state, pars = (np.repeat(np.array(each)[:, None], width, axis=1) for each in (start, parameters))
    solver = heyoka.taylor_adaptive_batch(
        equations, state.copy(), pars=pars, tol=tolerance, compact_mode=len(start) > 16
    )
    places = [scenario.model.parameter_names.index(axis.name) for axis in scenario.sweep.axes]
    blocks = np.resize(cells, (-(-len(cells) // width), width, 2)).transpose(0, 2, 1).copy()

    def solve():
        ends, end, own_state, own_pars = (
            np.empty((len(blocks), *state.shape)),
            scenario.run.t_end,
            solver.state,
            solver.pars,
        )
        for found, (x, y) in zip(ends, blocks):
            solver.set_time(0.0)
            own_state[:], own_pars[places[0]], own_pars[places[1]] = state, x, y
            solver.propagate_until(end)
            found[:] = own_state
        return ends[:, measured].sum(axis=1).ravel()[: len(cells)]

    return solve


def swept(scenario, tolerance):
    return finish(replace(scenario.with_settings(tolerance=max(tolerance, 1e-14)), study="sweep"))


def cells_of(scenario):
    table = swept(scenario, 1e-4).table()
    return np.column_stack([table[axis.name] for axis in scenario.sweep.axes])


def against_heyoka(name, error, target):
    scenario = on_cores(MODELS[name], **SWEEPS[name])
    cells = cells_of(scenario)
    sample = np.arange(0, len(cells), 53)
    truth = by_heyoka(scenario, cells[sample], 1e-18, 4)()
    own = loosest(lambda tolerance: swept(scenario, tolerance).table()["value"][sample], truth, error)
    tolerance = loosest(lambda tolerance: by_heyoka(scenario, cells[sample], tolerance, 4)(), truth, error)
    peers = [by_heyoka(scenario, cells, tolerance, width) for width in (4, 8, 16, 32)]
    rounds = [(best_time(lambda: swept(scenario, own))[0], min(best_time(each, 1)[0] for each in peers)) for _ in "123"]
    ours, theirs = np.min(rounds, axis=0)
    detail = f"{ours / len(cells) * 1e6:.2f} us a cell at {own:.0e}; {theirs / len(cells) * 1e6:.2f} at {tolerance:.0e}"
    report(f"{name}, to {error:.0e} / heyoka", theirs / ours, at_least=target, detail=detail)


def by_roadrunner(scenario, cells):
    runner, names = roadrunner.RoadRunner(sbml_text(scenario.as_model())), [each.name for each in scenario.sweep.axes]
    runner.timeCourseSelections, runner.integrator.maximum_num_steps = [scenario["measure"]], 10**6

    def solve(tolerance):
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerance, tolerance * 1e-3
        ends = []
        for cell in cells.tolist():
            runner.reset()
            for name, value in zip(names, cell):
                runner[name] = value
            ends.append(runner.simulate(0, scenario["t_end"], 2)[-1, 0])
        return np.array(ends)

    return solve


def against_roadrunner(name, scenario, target):
    """ztui's time is that of the command, at its default tolerance, with the CSV written."""
    cells = cells_of(scenario)
    sample = np.arange(0, len(cells), 53)
    solve, truth = by_roadrunner(scenario, cells[sample]), swept(scenario, 1e-11).table()["value"][sample]
    tolerance = loosest(solve, truth, 1e-6) * 10**0.5  # rounded in its favour
    theirs = best_time(lambda: solve(tolerance), 2)[0] * len(cells) / len(sample)
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "sweep.toml")).write_text(scenario_text(replace(scenario, study="sweep")))
        with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
            ours, _ = best_time(lambda: ztui_main(["run", str(source), "--jobs", "1", "-o", f"{folder}/out.csv"]), 5)
        values = np.loadtxt(f"{folder}/out.csv", delimiter=",", skiprows=1)[sample, 2]
    assert np.abs(values / truth - 1).max() < 1e-6
    report(f"{name}, to CSV / libRoadRunner", theirs / ours, at_least=target, detail=f"{ours:.3f} s; {theirs:.1f} s")


def cost_of_check(name):
    """At the default tolerance."""
    scenario = replace(on_cores(MODELS[name], **SWEEPS[name]), study="sweep")
    ways = scenario, scenario.with_settings(check="off")
    checked, unchecked = best_times_in_turn([partial(finish, way) for way in ways], 21)
    report(f"{name}, 40,000 cells: checked / unchecked", checked / unchecked, at_most=1.1, detail=f"{checked:.3f} s")


def main():
    for name in SWEEPS:
        cost_of_check(name)
    for error, target in ((1e-6, 2), (1e-12, 1)):
        for name in SWEEPS:
            against_heyoka(name, error, target)
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    for name in ("night", "SEIR", "seasonal SIRS"):
        against_roadrunner(name, on_cores(MODELS[name], **SWEEPS[name]), 40)
    against_roadrunner("SEIR with two events", on_cores(MODELS["lockdown"], **EVENTS), 40)
    against_roadrunner("night, stiff", on_cores("night", **STIFF), 10)
