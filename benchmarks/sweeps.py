"""ODE sweeps against libRoadRunner and odeint, one core each, at equal accuracy.

Each peer's tolerance is set by its worst error on a sample of cells. It need never be more accurate than 1e-6.
"""

from dataclasses import replace

import numpy as np
import roadrunner
from scipy.integrate import odeint

from benchmarks.measure import best_time, finish, on_cores, report
from ztui.io.sbml.writing import sbml_text
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.scenario.presets import PRESETS

LOCKDOWN = """
model = "seir"
[[events]]
at = 30
set = { beta = "beta * 0.3" }
[[events]]
at = 90
set = { beta = "beta / 0.3" }
"""


def in_roadrunner(scenario, names, measure):
    runner = roadrunner.RoadRunner(sbml_text(scenario.as_model()))
    runner.timeCourseSelections = [measure]
    runner.integrator.maximum_num_steps = 10**6

    def solve(cells, rtol):
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol * 1e-3
        ends = []
        for cell in cells:
            runner.reset()
            for name, value in zip(names, cell):
                runner[name] = value
            ends.append(runner.simulate(0, scenario["t_end"], 2)[-1, 0])
        return np.array(ends)

    return solve


def night_rates(y, t, beta, alpha):
    s, e, z, _ = y
    return -beta * s * z, beta * s * z - 3.6 * e, 3.6 * e - alpha * s * z, alpha * s * z


def seir_rates(y, t, beta, alpha):
    s, e, i, _ = y
    return -beta * s * i, beta * s * i - 0.2 * e, 0.2 * e - alpha * i, alpha * i


def in_odeint(rates, start, stages):
    def solve(cells, rtol):
        ends = []
        for beta, alpha in cells:
            y = start
            for span, factor in stages:
                y = odeint(rates, y, span, (beta * factor, alpha), rtol=rtol, atol=rtol * 1e-3, mxstep=10**6)[-1]
            ends.append(y[3])
        return np.array(ends)

    return solve


def race(work, scenario, target, odeint_solve):
    scenario = on_cores(scenario, measure="R")
    ours, table = best_time(lambda: finish(replace(scenario, study="sweep")).table())
    sample = np.arange(0, len(table["value"]), 53)
    cells = np.column_stack([table["beta"], table["alpha"]])[sample].tolist()
    truth = odeint_solve(cells, 1e-12)
    error = np.abs(table["value"][sample] / truth - 1).max()
    peers = {"libRoadRunner": in_roadrunner(scenario, ("beta", "alpha"), "R"), "odeint": odeint_solve}
    for peer, solve in peers.items():
        # The peer's tolerance is rounded in its favour: it is the last one that is still less accurate than ztui.
        tolerances = 10 ** -np.arange(4, 12, 0.5)
        for rtol, finer in zip(tolerances, tolerances[1:]):  # noqa: B007, RUF007
            if np.abs(solve(cells, finer) / truth - 1).max() <= max(error, 1e-6):
                break
        theirs, values = best_time(lambda: solve(cells, rtol), 2)  # noqa: B023
        assert np.allclose(values, table["value"][sample], rtol=1e-2)
        each, their_each = ours / len(table["value"]), theirs / len(sample)
        detail = f"{each * 1e6:.1f} against {their_each * 1e6:.0f} us a cell; worst error {error:.0e}"
        report(f"{work} / {peer}", their_each / each, at_least=target if peer != "odeint" else None, detail=detail)


def main():
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    night = in_odeint(night_rates, [178.66, 0, 1, 0], [((0, 10), 1)])
    race("200 x 200 night", on_cores("night", x="beta=0.001:0.1:200", y="alpha=0.001:0.1:200"), 40, night)
    race("200 x 200 night, stiff", on_cores("night", x="beta=1:5:200", y="alpha=1:5:200"), 10, night)
    seir = read_scenario(parse_document(LOCKDOWN, "lockdown"), PRESETS / "lockdown.toml")
    stages = [((0, 30), 1), ((30, 90), 0.3), ((90, 200), 1)]
    seir = on_cores(seir, x="beta=0.0001:0.001:200", y="alpha=0.05:0.3:200")
    race("200 x 200 SEIR with events", seir, 20, in_odeint(seir_rates, [999, 0, 1, 0], stages))

    seconds, _ = best_time(lambda: finish(on_cores("miranda-fig7")))
    report("miranda-fig7 at 100 x 100", seconds, "s")
