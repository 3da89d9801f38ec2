"""One warm run of 501 rows against libRoadRunner, at equal accuracy, as Python's `simulate` makes it."""

import numpy as np
import roadrunner

from benchmarks.measure import best_time, finish, report
from benchmarks.models import MODELS
from ztui.io.sbml.writing import sbml_text


def race(name):
    scenario = MODELS[name].with_settings(points=501, check="off")
    runner, states = roadrunner.RoadRunner(sbml_text(scenario.as_model())), scenario.model.state_names
    runner.integrator.maximum_num_steps = 10**6
    runner.timeCourseSelections = [each.strip("[]") for each in runner.timeCourseSelections[1:]]

    def solve(tolerance):
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerance, tolerance * 1e-3
        runner.reset()
        return runner.simulate(0, scenario["t_end"], 501)

    def error(rows):
        return (np.abs(rows - truth).max(axis=0) / np.abs(truth).max(axis=0)).max()

    truth, run = np.array(solve(1e-14)), finish(scenario)
    own = error(np.transpose([run[state] for state in states]))
    # It need be no more accurate than 1e-7 of each state's greatest value, though ztui is.
    tolerance = next(each for each in 10 ** -np.arange(6, 14.1, 0.5) if error(solve(each)) <= max(own, 1e-7))
    rounds = [(best_time(lambda: finish(scenario), 20)[0], best_time(lambda: solve(tolerance), 20)[0]) for _ in "123"]
    ours, theirs = np.min(rounds, axis=0)
    detail = f"{ours * 1e3:.2f} ms, error {own:.0e}; {theirs * 1e3:.2f} ms at {tolerance:.0e}"
    report(f"one run of {name} / libRoadRunner", theirs / ours, at_least=1, detail=detail)


def main():
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    for name in ("munz-fig3", "measles", "16 ages"):
        race(name)
