from dataclasses import replace

import numpy as np
import pytest
from helpers import ends, events, finish, gillespie, run, scenario_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ztui.scenario.resources import Resources


@pytest.fixture(autouse=True, scope="module")
def short_search_for_a_step():
    """Steps are long here on purpose, and the search for a shorter one to advise would take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ztui.analysis.step_length._MOST_WORK", 5e6)
        yield


def binomial(flows, states, more="", **values):
    settings = {"engine": "binomial", "dt": 1, "t_end": 1, "points": 2, "runs": 20_000, "each": True}
    return gillespie(flows, states, more, **settings | values)


def follows(counts, distribution):
    edges = np.unique(distribution.ppf([0.001, *np.linspace(0.02, 0.98, 49), 0.999]))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(counts)
    observed = np.bincount(np.searchsorted(edges, counts), minlength=len(expected))
    return stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 0.001


@pytest.mark.parametrize(
    ("trials", "hazard"), [(1, 0.3), (30, 3), (36, 0.68), (100, 0.239), (100, 0.241), (23_000, 1e-4), (10**9, 0.5)]
)
def test_one_step_is_binomial(trials, hazard):
    result = binomial(["X -> Y : k * X"], "X = 1, Y = 0", "parameters.k = 1", X=trials, k=hazard)
    assert follows(ends(result, "Y"), stats.binom(trials, -np.expm1(-hazard)))


@pytest.mark.parametrize("mean", [0.5, 23, 25, 1e6])
def test_arrivals_are_poisson(mean):
    assert follows(ends(binomial(["-> X : k"], "X = 0", "parameters.k = 1", k=mean), "X"), stats.poisson(mean))


def test_competing_exits_are_multinomial():
    flows = ["X -> A : 0.2 * X", "A -> X : A", "X -> B : 2 * X", "X -> C : 0.8 * X"]
    result, leaves = binomial(flows, "X = 200, A = 0, B = 0, C = 0"), -np.expm1(-3)
    for name, rate in {"A": 0.2, "B": 2, "C": 0.8}.items():
        assert follows(ends(result, name), stats.binom(200, leaves * rate / 3))
    assert np.cov(ends(result, "B"), ends(result, "C"))[0, 1] == pytest.approx(-200 * leaves**2 * 1.6 / 9, rel=0.05)


@given(st.floats(0.01, 1e6), st.integers(0, 50), st.integers(0, 50))
def test_no_state_is_overdrawn_however_long_the_step(rate, a, b):
    flows = ["A + B -> C : k * A * B", "2 A -> C : k * A", "B -> A : k * B", "A -> B : k", "C -> A + B : C"]
    runs = binomial(flows, "A = 1, B = 1, C = 0", "parameters.k = 1", k=rate, A=a, B=b, runs=20, t_end=5, points=6).runs
    assert runs.min() >= 0 and (runs @ [1, 1, 2] == a + b).all()


def test_short_steps_give_gillespies_outbreaks():
    values = {"S": 99, "beta": 0.003, "t_end": 40, "points": 3, "runs": 3000, "each": True, "seed": 1}
    stepped, exact = run("sir", engine="binomial", dt=0.05, **values), run("sir", engine="gillespie", **values)
    assert stats.ks_2samp(ends(stepped, "R"), ends(exact, "R")).pvalue > 0.01


def test_a_vast_population_follows_the_recurrence_of_its_means():
    s, i = 1e14, 1e12
    for _ in range(20):
        infected, recovered = s * -np.expm1(-5e-15 * i), i * -np.expm1(-0.1)
        s, i = s - infected, i + infected - recovered
    result = run("sir", engine="binomial", dt=1, t_end=20, S=1e14, I=1e12, beta=5e-15, seed=1)
    assert (result["S"][-1], result["I"][-1]) == pytest.approx((s, i), rel=1e-4)


def test_events_act_at_their_time_between_steps():
    more = "parameters.k = 0\n" + events("at = 0.25\nset = { k = 1 }", 'when = "Y > 0"\nset = { k = 0 }')
    result = binomial(["X -> Y : k * X"], "X = 100, Y = 0", more, t_end=3, runs=5000)
    assert follows(ends(result, "Y"), stats.binom(100, -np.expm1(-0.75)))


def test_a_run_does_not_depend_on_the_others_or_on_the_rows():
    scenario = scenario_of("seir", engine="binomial", dt=1 / 3, t_end=60, points=5, runs=300, each=True, seed=1)
    one, many = (finish(replace(scenario, resources=Resources(jobs))).runs for jobs in (1, 3))
    alone = finish(scenario.with_settings(runs=1, points=241)).runs[:, ::60]
    assert np.array_equal(one, many) and np.array_equal(one[:1], alone)


def test_a_negative_rate_is_named():
    assert "is negative" in binomial(["X -> Y : X * (1 - t)"], "X = 1000, Y = 0", t_end=4, runs=2).failure
