"""The best short lockdown against SciPy alone, and Sobol's indices against SALib over libRoadRunner."""

import tracemalloc
from dataclasses import replace

import numpy as np
import roadrunner
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import sobol as sobol_sampling
from scipy.integrate import solve_ivp
from scipy.optimize import differential_evolution

from benchmarks.measure import best_time, finish, on_cores, report
from ztui.io.sbml.writing import sbml_text

LEAST_PEAK = 0.15056093045
BEST = np.array([86.49769, 0.385568])
SAMPLES = 4096


def peak_by_scipy(plan):
    """Each stretch is solved apart, and its peaks are events, so that the aim is smooth enough to optimise."""
    start, factor = plan
    state = [1 - 1e-6, 1e-6]
    peak = 0.0
    for days, contacts in ((start, 1), (27.6517, factor), (300 - start - 27.6517, 1)):

        def rates(t, y, beta=3 * contacts / 14):
            return [-beta * y[0] * y[1], (beta * y[0] - 1 / 14) * y[1]]

        def turns(t, y, contacts=contacts):
            return 3 * contacts * y[0] - 1

        run = solve_ivp(rates, (0, days), state, "DOP853", events=turns, rtol=1e-8, atol=1e-14)
        state = run.y[:, -1]
        peak = max(peak, state[1], *(y[1] for y in run.y_events[0]))
    return peak


def lockdown():
    scenario = on_cores("best-lockdown", seed=1)
    ours, plan = best_time(lambda: finish(scenario), 5)
    own_error = np.abs(np.array([*plan.best.values()]) / BEST - 1).max()
    goals = {"the plan": lambda found: found.x / BEST - 1, "only its peak": lambda found: found.fun / LEAST_PEAK - 1}
    for tolerance in 10.0 ** -np.arange(2, 12):  # each goal takes the loosest that reaches it
        theirs, found = best_time(
            lambda tol=tolerance: differential_evolution(peak_by_scipy, [(0, 200), (0, 1)], tol=tol, seed=1), 1
        )
        for goal in [goal for goal, error in goals.items() if np.abs(error(found)).max() < 1e-4]:
            detail = f"{ours:.3f} s, plan off by {own_error:.0e}; {theirs:.1f} s at tol {tolerance:g}"
            target = 30 if goal == "the plan" else None
            report(f"best lockdown / SciPy, for {goal} to 1e-4", theirs / ours, at_least=target, detail=detail)
            del goals[goal]
        if not goals:
            return


def indices():
    scenario = on_cores("seir", seed=1)
    start = scenario.start()
    bounds = {name: (0.7 * start[name], 1.3 * start[name]) for name in scenario.model.parameter_names}
    uncertain = [f"{name}=uniform({low},{high})" for name, (low, high) in bounds.items()]
    asked = scenario.with_settings(sensitivity="peak(I)", uncertain=uncertain, samples=SAMPLES)
    asked = replace(asked, study="sensitivity")
    runner = roadrunner.RoadRunner(sbml_text(scenario.as_model()))
    runner.integrator.relative_tolerance = 1e-6
    runner.timeCourseSelections = ["I"]
    problem = {"num_vars": len(bounds), "names": list(bounds), "bounds": list(bounds.values())}

    def peak(values):
        runner.reset()
        for name, value in zip(bounds, values):
            runner[name] = value
        return runner.simulate(0, scenario["t_end"], 101).max()

    def by_salib():
        draws = sobol_sampling.sample(problem, SAMPLES, calc_second_order=False, seed=1)
        return sobol_analysis.analyze(problem, np.array([peak(row) for row in draws]), calc_second_order=False)

    ours, result = best_time(lambda: finish(asked), 5)
    theirs, found = best_time(by_salib, 1)
    apart = max(abs(result.indices[name].total - total) for name, total in zip(bounds, found["ST"]))
    detail = f"{ours:.3f} s; {theirs:.1f} s; the totals differ by {apart:.3f}"
    report("Sobol's indices of an SEIR / SALib, libRoadRunner", theirs / ours, at_least=20, detail=detail)
    peaks = []
    for samples in (100_000, 1_000_000):
        tracemalloc.start()
        finish(asked.with_settings(samples=samples))
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    detail = f"{peaks[0]:.0f} MB and {peaks[1]:.0f} MB"
    report("memory for a million draws / for 100,000", peaks[1] / peaks[0], at_most=1.2, detail=detail)


def main():
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    lockdown()
    indices()
