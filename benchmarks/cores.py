"""Two cores against one."""

from dataclasses import replace
from functools import partial

from benchmarks.measure import best_time, finish, on_cores, report

JOBS = {
    "sweep": replace(on_cores("night", x="beta=1:5:400", y="alpha=1:5:400", measure="R"), study="sweep"),
    "ensemble": on_cores("sir", engine="gillespie", S=20_000, I=10, beta=2e-5, runs=5000, points=101, seed=1),
    "miranda-fig11": on_cores("miranda-fig11", seed=1),
}


def main():
    for name, scenario in JOBS.items():
        # In turns, so that a busy spell of the machine falls on both alike.
        rounds = [[best_time(partial(finish, on_cores(scenario, jobs)), 1)[0] for jobs in (1, 2)] for _ in range(7)]
        one, two = map(min, zip(*rounds))
        report(f"two cores / one, {name}", one / two, at_least=1.8, detail=f"{one:.2f} s against {two:.2f} s")
