"""Waits: exact on gillespie and network, and as hidden stages everywhere else."""

from pathlib import Path

import numpy as np
import pytest
from helpers import analyse, ends, events, outbreak, run, scenario_of, study, sweep, told
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma as gamma_function

import ztui
from ztui.io.targets import model_bytes
from ztui.model.errors import InputError

EXACT = [{"engine": "gillespie"}, {"engine": "network", "graph": "random(degree=0)", "with_ode": False}]
EVERY = [*EXACT, {"engine": "ode"}, {"engine": "binomial", "dt": 0.002}]
NAMES = ["gillespie", "network", "ode", "binomial"]


def weibull(mean, sd):
    shape = brentq(lambda k: gamma_function(1 + 2 / k) / gamma_function(1 + 1 / k) ** 2 - 1 - (sd / mean) ** 2, 0.1, 50)
    return stats.weibull_min(shape, scale=mean / gamma_function(1 + 1 / shape))


DISTRIBUTIONS = {
    "exponential(mean=2)": stats.expon(scale=2),
    "exponential(2)": stats.expon(scale=0.5),
    "gamma(mean=3, sd=1)": stats.gamma(9, scale=1 / 3),
    "gamma(sd=4, mean=2)": stats.gamma(0.25, scale=8),
    "lognormal(mean=5, sd=2)": stats.lognorm(np.log(1.16) ** 0.5, scale=5 / 1.16**0.5),
    "lognormal(0.5, 0.8)": stats.lognorm(0.8, scale=np.exp(0.5)),
    "weibull(mean=4, sd=1)": weibull(4, 1),
    "weibull(mean=2, sd=5)": weibull(2, 5),
    "normal(mean=5, sd=1)": stats.norm(5, 1),
    "beta(mean=0.4, sd=0.2)": stats.beta(2, 3),
    "uniform(1, 4)": stats.uniform(1, 3),
    "loguniform(0.5, 8)": stats.loguniform(0.5, 8),
    "triangular(1, 2, 7)": stats.triang(1 / 6, 1, 6),
}


def waiting(wait, start=40_000, **parameters):
    return outbreak(f"A -> B : after {wait}", f"A={start} B", **parameters)


@pytest.mark.parametrize("engine", EXACT, ids=NAMES[:2])
@pytest.mark.parametrize("wait", DISTRIBUTIONS)
def test_the_share_who_have_left_follows_the_distribution(wait, engine):
    result = run(waiting(wait), t_end=10, points=201, seed=1, **engine)
    assert np.abs(result["B"] / 40_000 - DISTRIBUTIONS[wait].cdf(result["t"])).max() < 1.95 / 200  # Kolmogorov's 0.1%


def moments(model, **values):
    """The mean and the sd of the time in A, by the ODE."""
    found = sweep(model, t_end=3000, x="A=1:2:2", measure=["integral(A)", "integral(2 * t * A)"], **values)
    mean, square = (values[0, 0] for values in found.measures.values())
    return mean, (square - mean**2) ** 0.5


@pytest.mark.parametrize("wait", list(DISTRIBUTIONS)[::2])
def test_stages_have_the_mean_and_the_sd(wait):
    exact = DISTRIBUTIONS[wait]
    assert moments(waiting(wait)) == pytest.approx((exact.mean(), max(exact.std(), exact.mean() / 5)), rel=1e-4)


def test_stages_follow_a_swept_sd_as_near_as_they_can():
    model = waiting("gamma(mean=4, sd=s)", start=1, s=1)
    found = sweep(model, t_end=5000, x="s=0:9:46", measure=["integral(A)", "integral(2 * t * A)"])
    mean, square = (values[0] for values in found.measures.values())
    assert mean == pytest.approx(4, rel=1e-5)
    assert np.sqrt(square - 16) == pytest.approx(found.axes["s"].clip(0.8), rel=1e-3)
    assert "an sd of 0.8, and not 0." in told(run(waiting("fixed(4)")))


SHARED = "A -> B : p after gamma(mean=a, sd=a * c)\nA -> C : 1 - p after gamma(mean=b, sd=b * d)"


@settings(max_examples=15)
@given(st.floats(0, 1), st.floats(0.5, 8), st.floats(0.5, 8), st.sampled_from([0.5, 1.7]), st.sampled_from([0.6, 1]))
def test_stages_keep_the_shares_and_the_moments_of_a_mixture(p, a, b, c, d):
    model = outbreak(SHARED, "A=1 B C", p=0.5, a=1, b=1, c=1, d=1)
    values = {"p": p, "a": a, "b": b, "c": c, "d": d}
    mean = p * a + (1 - p) * b
    square = p * a**2 * (1 + c**2) + (1 - p) * b**2 * (1 + d**2)
    assert moments(model, **values) == pytest.approx((mean, (square - mean**2) ** 0.5), rel=1e-4)
    assert run(model, t_end=3000, **values)["B"][-1] == pytest.approx(p, abs=1e-7)


@pytest.mark.parametrize("engine", EVERY, ids=NAMES)
def test_a_flow_competes_with_waits_that_have_shares(engine):
    flows = "A -> B : 0.3 after gamma(mean=2, sd=1)\nA -> C : 0.7 after gamma(mean=6, sd=2)\nA -> D : 0.2 * A"
    result = run(outbreak(flows, "A=50000 B C D"), t_end=30, seed=2, **engine)
    # The chance of outlasting the other flow is the Laplace transform of the wait.
    expected = [0.3 * (1 + 0.2 / 2) ** -4, 0.7 * (1 + 0.2 * 2 / 3) ** -9]
    assert [result["B"][-1] / 50_000, result["C"][-1] / 50_000] == pytest.approx(expected, abs=0.007)
    assert result["A"] + result["B"] + result["C"] + result["D"] == pytest.approx(50_000)


@pytest.mark.parametrize("engine", EVERY, ids=NAMES)
def test_those_whom_an_event_takes_leave_at_random_and_those_it_adds_begin_to_wait(engine):
    moves = events('at = 2\nset = { A = "A / 2", P = "P + A / 2" }', 'at = 4\nset = { A = "A + P", P = 0 }')
    model = outbreak("arrival: A -> B : after gamma(mean=3, sd=1)", "A=60000 B P") + moves
    result = run(model, t_end=8, points=9, seed=3, columns="B,incidence(arrival)", **engine)
    cdf = DISTRIBUTIONS["gamma(mean=3, sd=1)"].cdf
    t = result["t"][2:]
    expected = cdf(2) + (cdf(t) - cdf(2)) / 2 + (1 - cdf(2)) / 2 * cdf(t - 4)
    assert result["B"][2:] / 60_000 == pytest.approx(expected, abs=0.008)
    assert result["incidence(arrival)"].cumsum() == pytest.approx(result["B"])


@pytest.mark.parametrize("engine", EXACT, ids=NAMES[:2])
def test_a_wait_is_drawn_on_entry_and_ends_on_time(engine):
    model = outbreak("A -> B : after 2\nB -> C : after if(t < 1, 100, d)", "A=5 B=3 C", d=3)
    result = run(model, t_end=5, points=11, **engine)
    assert result["B"].tolist() == [3] * 4 + [8] * 6 + [3]


@pytest.mark.parametrize("engine", EXACT, ids=NAMES[:2])
def test_arrivals_at_a_rate_that_changes_wait_in_turn(engine):
    model = outbreak("P -> A : 0.02 * (1 + sin(t)) * P\nA -> B : after fixed(1.5)", "P=100000 A B")
    result = run(model, t_end=10, points=21, seed=1, **engine)
    left = [1 - np.exp(-quad(lambda s: 0.02 * (1 + np.sin(s)), 0, max(t - 1.5, 0))[0]) for t in result["t"]]
    assert result["B"] / 1e5 == pytest.approx(left, abs=0.004)


def test_those_in_a_queue_with_no_limit_are_poisson():
    model = outbreak(" -> A : 20\nA -> : after lognormal(mean=2, sd=1)", "A")
    counts = ends(run(model, engine="gillespie", t_end=20, points=2, runs=1500, each=True, seed=1), "A")
    assert (counts.mean(), counts.var()) == (pytest.approx(40, abs=0.6), pytest.approx(40, abs=5))


SEIR = """
infection: S -> E : beta * S * I / 10000
E -> I : after gamma(mean=4, sd=2)
I -> R : after gamma(mean=period, sd=period / 3)
"""
BY_HAND = "\n".join(
    [
        f"S -> E1 : beta * S * I / 10000\nI = {' + '.join(f'I{n}' for n in range(1, 10))}",
        *(f"E{n} -> {f'E{n + 1}' if n < 4 else 'I1'} : E{n}" for n in range(1, 5)),
        *(f"I{n} -> {f'I{n + 1}' if n < 9 else 'R'} : 9 / period * I{n}" for n in range(1, 10)),
    ]
)


def seir(more=""):
    return outbreak(SEIR + more, "S=9990 E*=10 I* R", beta=0.5, period=5)


def test_an_outbreak_and_its_rt_are_those_of_stages_written_by_hand():
    stages = " ".join(["E1*=10 E2* E3* E4*", *(f"I{n}*" for n in range(1, 10))])
    by_hand = run(outbreak(BY_HAND, f"S=9990 {stages} R", beta=0.5, period=5), columns="I,Rt")
    for engine in ({}, {"engine": "euler", "dt": 0.002}):
        result = run(seir(), columns="I,Rt", **engine)
        assert result["I"] == pytest.approx(by_hand["I"], rel=1e-7, abs=5 if engine else 1e-9)
        assert result["Rt"] == pytest.approx(by_hand["Rt"], rel=0.01 if engine else 1e-7)
    exact = run(seir(), engine="gillespie", columns="S,Rt", seed=1)
    assert exact["Rt"] == pytest.approx(2.5 * exact["S"] / 10000)


def test_r0_and_the_growth_rate_have_their_closed_forms():
    plain = analyse(seir())
    assert (plain.R0, plain.states, list(plain.equilibria[0].state)) == (
        pytest.approx(2.5),
        tuple("SEIR"),
        list("SEIR"),
    )
    assert "period" in plain.R0_formula
    growth = brentq(lambda r: 0.5 * (1 + r) ** -4 * (1 - (1 + r * 5 / 9) ** -9) / r - 1, 1e-3, 1)  # Euler and Lotka
    assert plain.equilibria[0].leading == pytest.approx(growth)
    with_deaths = analyse(seir("E -> R : 0.1 * E"), threshold="period=0.5:10")
    assert (with_deaths.R0, with_deaths.R0_formula) == (pytest.approx(2.5 * 1.1**-4), "")
    assert [point.value for point in with_deaths.thresholds] == pytest.approx([2 * 1.1**4])


def test_a_fixed_time_of_immunity_has_its_equilibrium_and_a_cycle():
    model = outbreak(
        "S -> I : beta * S * I\nI -> R : I\nR -> S : after gamma(mean=10, sd=3.5)", "S=0.99 I*=0.01 R", beta=1.5
    )
    endemic = max(analyse(model).equilibria, key=lambda point: point.state["I"])
    assert endemic.state == pytest.approx({"S": 2 / 3, "I": 1 / 33, "R": 10 / 33})
    diagram = study("bifurcate", model, x="beta=1.1:4")
    assert diagram.branches[0].states.sum(axis=0) == pytest.approx(1)
    assert list(diagram.table())[2:5] == list("SIR")


def test_a_wait_in_groups_takes_each_members_values_and_scales():
    model = """
    flows = ["A[g] -> B[g] : after gamma(mean=m[g], sd=m[g] / 2)"]
    groups.g = ["one", "two"]
    states = { A = { by = "g", initial = [1, 2] }, B = { by = "g", initial = 0 } }
    parameters.m = { by = "g", value = [2, 4] }
    """
    result = run(model, t_end=3, **{"scale(A)": 3})
    expected = [3 * stats.gamma(4, scale=0.5).sf(3), 6 * stats.gamma(4, scale=1).sf(3)]
    assert [result["A[one]"][-1], result["A[two]"][-1]] == pytest.approx(expected)


def test_a_waits_arguments_are_fitted():
    truth = run(waiting("gamma(mean=m, sd=s)", m=6, s=2.2), t_end=15, points=16)
    Path("d.csv").write_text("t,B\n" + "".join(f"{t},{b}\n" for t, b in zip(truth["t"], truth["B"])))
    free = ["m=uniform(1,10)", "s=uniform(1,5)"]
    fit = study(
        "fit", waiting("gamma(mean=m, sd=s)", m=3, s=3), data="d.csv", free=free, method="least-squares", seed=1
    )
    assert [fit.estimates[name].best for name in "ms"] == pytest.approx([6, 2.2], rel=1e-3)


@pytest.mark.parametrize("suffix", [".toml", ".xml"])
def test_a_model_with_waits_is_saved_whole(suffix):
    scenario = scenario_of(seir("R -> S : 0.25 after 30\nR -> : 0.75 after uniform(1, 2 * period)"))
    Path(f"m{suffix}").write_bytes(model_bytes(scenario, suffix))
    assert ztui.load(f"m{suffix}").model.flows == scenario.model.flows


def test_another_program_gets_the_same_curve_from_the_sbml():
    roadrunner = pytest.importorskip("roadrunner")
    other = roadrunner.RoadRunner(model_bytes(scenario_of(seir()), ".xml").decode())
    other.integrator.relative_tolerance = 1e-10
    assert other.simulate(0, 100, 501, ["I"])[:, 0] == pytest.approx(run(seir())["I"], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ("A -> B : 0.4 after 1\nA -> C : 0.5 after 2", r"line 1.*0.4 and 0.5, add up to 0.9. Make them"),
        ("A -> B : after 1\nA -> C : after 2", "add up to 2"),
        ("A -> B : after fixed(-1)", "line 1.*has value -1. It needs a value that is not negative"),
        ("A -> B : after 0", "takes no time"),
        ("A -> B : 1.5 after 1\nA -> C : -0.5 after 1", "must be from 0 to 1"),
        ("A -> B : after gamma(3, 1)", r"write gamma\(mean=MEAN, sd=SD\)"),
        ("A -> B : after gama(mean=3, sd=1)", "gamma"),
        ("A -> B : after normal(mean=3, sd=2)", "would often be negative"),
        ("A -> B : after fixed(B + 1)", "cannot depend on the state B"),
        ("A + B -> C : after 1", "takes one individual out of one state"),
        ("A -> B : after 1\n2 A -> C : A", "one individual at a time"),
        ("A -> B : after", "empty"),
    ],
)
def test_a_bad_wait_is_refused_with_its_line(flows, message):
    with pytest.raises(InputError, match=message):
        scenario_of(outbreak(flows, "A=10 B C"))


def test_a_wait_that_the_values_make_impossible_is_refused_or_fails_its_own_cell():
    model = waiting("fixed(d)", start=10, d=1)
    with pytest.raises(InputError, match="has value -2"):
        run(model, d=-2)
    for engine in ("ode", "gillespie"):
        found = sweep(model, engine=engine, x="d=-1:2:4", measure="B")
        assert np.isnan(found.values[0]).tolist() == [True, True, False, False]
    assert (
        "a wait has become impossible"
        in run(model + events("at = 1.5\nset = { d = -1, A = 5 }"), engine="gillespie").failure
    )
    with pytest.raises(InputError, match="cannot treat a wait"):
        run(model, engine="lattice")
    with pytest.raises(InputError, match=r"has a wait, and so no rate. Count it with incidence\(go\)"):
        run(outbreak("go: A -> B : after 1", "A=1 B"), columns="go")


def test_a_model_may_have_a_name_after():
    assert run(outbreak("A -> B : after * A\nB -> : after fixed(after)", "A=1 B", after=2), t_end=1)["A"][
        -1
    ] == pytest.approx(np.exp(-2))


def test_any_study_that_meets_a_wait_too_narrow_for_stages_warns():
    model = waiting("gamma(mean=m, sd=1)", start=100, m=4)
    warning = "Where m = 30, the wait A -> B has an sd of 6, and not 1."
    assert warning in told(sweep(model, x="m=4:30:2", measure="B"))
    assert warning in told(run(model, uncertain="m=[4, 30]", samples=2))
    assert not [note for note in sweep(model, x="m=2:5:4", measure="B").notes if note.is_warning]
    assert "wait" not in told(sweep(model, x="m=4:30:2", measure="B", engine="gillespie"))


def test_a_wait_can_drift_only_if_it_keeps_its_shape():
    counts = np.diff(stats.gamma(4, scale=1.5).cdf(np.arange(15))) * 500
    Path("d.csv").write_text("t,c\n" + "".join(f"{t},{count:.0f}\n" for t, count in enumerate(counts, 1)))
    values = {"data": "d.csv", "origin": "0", "observe": "incidence(B)=c", "noise": "poisson", "seed": 1}
    values |= {"free": "m=uniform(2,10)", "drift": "m", "method": "least-squares"}
    assert study("fit", waiting("gamma(mean=m, sd=m / 2)", 500, m=4), **values).estimates["m"].best == pytest.approx(
        6, rel=0.02
    )
    with pytest.raises(InputError, match="would change the shape of the wait"):
        study("fit", waiting("gamma(mean=m, sd=3)", 500, m=4), **values)
