"""SIR on a network against EoN and epiworldpy, one core each."""

import random

import EoN
import networkx
from epiworldpy.epimodels import ModelSIR

from benchmarks.growth import measure, outbreak_on
from benchmarks.measure import best_time, finish, report

NODES, FINAL_SIZE = 100_000, 0.8638  # by percolation theory


def by_eon(graph):
    random.seed(1)
    return EoN.fast_SIR(graph, 0.3, 1.0, initial_infecteds=range(10))[3][-1]


def epiworld_model():
    """In daily steps, with chances at which an edge passes the infection on as often as in continuous time."""
    model = ModelSIR(name="SIR", prevalence=10 / NODES, transmission_rate=0.1304, recovery_rate=0.5)
    model.verbose_off()
    model.agents_bernoulli(NODES, 10 / (NODES - 1))
    return model


def main():
    scenario = outbreak_on(NODES)
    ours, run = best_time(lambda: finish(scenario), 7)
    graph = networkx.fast_gnp_random_graph(NODES, 10 / (NODES - 1), seed=1)
    theirs, recovered = best_time(lambda: by_eon(graph), 2)
    assert all(abs(each / NODES - FINAL_SIZE) < 0.01 for each in (recovered, run["R"][-1]))
    detail = f"{ours:.3f} s with the graph; {theirs:.2f} s without"
    report("SIR on 100,000 nodes / EoN's fast_SIR", theirs / ours, at_least=30, detail=detail)
    making, model = best_time(epiworld_model)
    theirs, _ = best_time(lambda: model.run(60, 1))
    assert abs(model.get_db().get_today_total()["counts"][-1] / NODES - FINAL_SIZE) < 0.03
    detail = f"{theirs:.2f} s for 60 days, and {making:.2f} s for its graph"
    report("the same / epiworldpy, with its graph", (making + theirs) / ours, at_least=10, detail=detail)
    report("the same / epiworldpy, without its graph", theirs / ours)
    usual, large = (min(measure("nodes", size) for _ in range(3)) for size in (NODES, 10 * NODES))
    report("time, a million nodes / 100,000", large[0] / usual[0], at_most=20, detail=f"{large[0]:.2f} s")
    report("memory of the process, with a million nodes", large[2], "MB", at_most=500)
