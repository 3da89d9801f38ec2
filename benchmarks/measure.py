from dataclasses import replace
from time import perf_counter

from ztui.io.targets import load
from ztui.scenario.resources import Resources
from ztui.studies.running import run_study


def on_cores(target, jobs=1, **values):
    scenario = load(target) if isinstance(target, str) else target
    return replace(scenario.with_values(values), resources=Resources(jobs))


def finish(scenario):
    for result in run_study(scenario):  # noqa: B007
        pass
    assert not result.failure, result.failure
    return result


def best_time(function, repeats=3):
    """The least time of a few calls, and what the last returned."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        returned = function()
        times.append(perf_counter() - started)
    return min(times), returned


def best_times_in_turn(functions, rounds=5):
    """The least time of each function. They take turns, so that a busy spell of the machine falls on all alike."""
    times = [[best_time(function, 1)[0] for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times)]


def report(work, value, unit="x", at_least=None, at_most=None, detail=""):
    target = f">= {at_least}" if at_least else f"<= {at_most}" if at_most is not None else ""
    is_met = (not at_least or value >= at_least) and (at_most is None or value <= at_most)
    verdict = "" if not target else "ok" if is_met else "MISSED"
    print(f"  {work:52} {value:9,.{2 if value < 20 else 0}f} {unit:5} {target:7} {verdict:6} {detail}", flush=True)
