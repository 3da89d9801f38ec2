"""A town with testing and tracing against Covasim, one core each."""

import json
import resource
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import best_time, finish, on_cores, report
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario

PEOPLE, DAYS = 100_000, 180
# Covasim's hybrid population has these layers, weights and numbers of contacts, and its disease these stages.
TOWN = """
time_unit = "days"
t_end = 180
points = 181
flows = [
  "S[age] -> E[age] : beta * S[age] * (P + I + 0.2 * D) / N",
  "Q[age] -> E[age] : 0.3 * beta * Q[age] * (P + I + 0.2 * D) / N",
  "E[age] -> P[age] : after lognormal(mean=4.5, sd=1.5)",
  "P[age] -> I[age] : after lognormal(mean=1.1, sd=0.9)",
  "test: I[age] -> D[age] : 0.1 * I[age]",
  "I[age] -> R[age] : after lognormal(mean=8, sd=2)",
  "D[age] -> R[age] : after lognormal(mean=5, sd=2)",
  "Q[age] -> S[age] : after 14",
]
groups.age = ["child", "adult", "other"]
parameters = { beta = 0.57, N = 100000, share = { by = "age", value = [0.19, 0.6, 0.21] } }
individuals.infectiousness = "gamma(mean=1, sd=1.5)"

[states]
S = { by = "age", initial = "0.999 * N * share[age]" }
E = { by = "age", initial = "0.001 * N * share[age]", infected = true }
P = { by = "age", initial = 0, infected = true }
I = { by = "age", initial = 0, infected = true }
D = { by = "age", initial = 0, infected = true }
Q = { by = "age", initial = 0 }
R = { by = "age", initial = 0 }

[layers]
home = { graph = "cliques(size=[0.35, 0.3, 0.18, 0.1, 0.07])", weight = 3 }
school = { graph = "random(degree=20)", among = "child", weight = 0.6 }
work = { graph = "random(degree=16)", among = "adult", weight = 0.6 }
community = { graph = "random(degree=20)", weight = 0.3 }

[[tracing]]
on = "test"
reach = 0.3
after = 2
move = { S = "Q", P = "D", I = "D" }
"""


def by_ztui(people):
    """From the model's text on, so that all set-up counts."""
    scenario = read_scenario(parse_document(TOWN, "town.toml"), Path("town.toml"))
    return finish(on_cores(scenario, N=people, seed=1))


def by_covasim():
    import covasim

    measures = [covasim.test_prob(symp_prob=0.1), covasim.contact_tracing(trace_probs=0.3, trace_time=2)]
    sim = covasim.Sim(
        pop_size=PEOPLE,
        pop_type="hybrid",
        pop_infected=100,
        n_days=DAYS,
        use_waning=False,
        interventions=measures,
        verbose=0,
    )
    sim.run()
    return 2 * len(sim.people.contacts) / PEOPLE, sim.results["cum_infections"][-1]


def in_own_process(people):
    """The least time of a few runs, and the peak memory of the process in MB."""
    command = [sys.executable, "-m", __name__, str(people)]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def main():
    ours, run = best_time(lambda: by_ztui(PEOPLE), 7)
    theirs, (degree, infections) = best_time(by_covasim, 2)
    own_infections = PEOPLE - run["S"][-1] - run["Q"][-1]
    assert abs(run.contagion.mean_degree / degree - 1) < 0.1, (run.contagion.mean_degree, degree)
    assert abs(own_infections / infections - 1) < 0.15, (own_infections, infections)
    detail = (
        f"{ours:.3f} s, {run.contagion.mean_degree:.0f} contacts, {own_infections:,.0f} infections; "
        f"{theirs:.1f} s, {degree:.0f}, {infections:,.0f}"
    )
    report("a town of 100,000 with tracing / Covasim", theirs / ours, at_least=30, detail=detail)
    seconds, megabytes = in_own_process(10 * PEOPLE)
    report("time, a million people / 100,000", seconds / ours, at_most=20, detail=f"{seconds:.2f} s")
    report("memory of the process, with a million people", megabytes, "MB", at_most=1000)


if __name__ == "__main__":
    by_ztui(1000)
    least, _ = best_time(lambda: by_ztui(int(sys.argv[1])), 2)
    print(json.dumps([least, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000]))
