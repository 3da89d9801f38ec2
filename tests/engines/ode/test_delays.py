"""Delay equations against the method of steps, and events that wait."""

import math

import numpy as np
import pytest
from helpers import analyse, equation, events, gillespie, run, scenario_of, study, swept, told
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from ztui.model.errors import InputError

LINEAR = equation("-k * delay(x, lag)", 1, "parameters = { k = 1, lag = 1 }\nt_end = 6")


def by_steps(t, k, lag):
    """x' = -k x(t - lag) with x = 1 before the start, whose solution gains a term at each multiple of the lag."""
    return sum((-k) ** n * max(t - (n - 1) * lag, 0) ** n / math.factorial(n) for n in range(60))


@given(st.floats(0.1, 1.5), st.floats(0.01, 8))
def test_a_linear_delay_equation_follows_the_method_of_steps(k, lag):
    result = run(LINEAR, k=k, lag=lag, points=13)
    assert result["x"] == pytest.approx([by_steps(t, k, lag) for t in result["t"]], abs=1e-8)


@pytest.mark.parametrize("lag", [0, 1e-7])
def test_a_lag_of_next_to_nothing_gives_the_ode(lag):
    assert run(LINEAR, lag=lag)["x"][-1] == pytest.approx(math.exp(-6), rel=1e-5)


def test_eulers_error_halves_with_its_step():
    errors = [run(LINEAR, engine="euler", dt=dt, lag=0.73)["x"][-1] - by_steps(6, 1, 0.73) for dt in (0.01, 0.005)]
    assert abs(errors[0]) < 0.003 and errors[0] / errors[1] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("engine", "tolerance"), [("ode", 1e-6), ("euler", 0.03)])
def test_the_lag_is_swept(engine, tolerance):
    result = swept(LINEAR, "lag=0:1.4:15", "x", engine=engine)
    expected = [by_steps(6, 1, lag) for lag in np.linspace(0, 1.4, 15)]
    assert result.values[0] == pytest.approx(expected, abs=tolerance)


def test_a_peak_is_found_between_the_steps():
    expected = max(-by_steps(t, 1, 1) for t in np.linspace(2, 2.1, 1001))
    assert swept(LINEAR, "lag=1:2:2", "peak(-x)").values[0, 0] == pytest.approx(expected, rel=1e-6)
    assert swept(LINEAR, "lag=1:2:2", "peak_time(-x)").values[0, 0] == pytest.approx(2, rel=1e-4)


def test_the_lag_is_fitted():
    times = np.arange(0.5, 6, 0.5).tolist()
    text = 'model = { states.x = 1, equations.x = "-k * delay(x, lag)", parameters = { k = 1, lag = 1 } }\n'
    text += f"data = {{ t = {times}, x = {[by_steps(t, 0.8, 1.3) for t in times]} }}"
    fit = study("fit", text, free=["k=uniform(0.1,2)", "lag=uniform(0,3)"], method="least-squares", seed=1)
    assert [fit.estimates[name].best for name in ("k", "lag")] == pytest.approx([0.8, 1.3], rel=1e-5)


def test_the_zombies_of_a_fixed_incubation_agree_with_scipy_step_by_step():
    pieces, y = [], [500, 0, 2]

    def rates(t, y):
        turning = 0.0095 * np.prod(pieces[-1](t - 4)[::2]) if pieces else 0
        return -0.0095 * y[0] * y[2], 0.0095 * y[0] * y[2] - turning, turning - 0.005 * y[0] * y[2]

    ends = [y]
    for start in range(0, 40, 4):
        solved = solve_ivp(rates, (start, start + 4), ends[-1], "DOP853", dense_output=True, rtol=1e-12, atol=1e-14)
        pieces.append(solved.sol)
        ends.append(solved.y[:, -1])
    result = run("zombie-incubation", points=11)
    assert pytest.approx(np.array(ends), rel=1e-6, abs=1e-7) == np.array([result[name] for name in "SEZ"]).T
    assert "below zero" not in told(result)


def test_a_jump_comes_round_through_each_delay():
    more = """states = { x = 0, y = 0 }
    equations = { x = "0", y = "late" }
    derived = { late = "delay(x, 1.25)", later = "delay(late + t, 0.5)" }
    events = [{ at = 1, set = { x = 2 } }, { when = "later > 3", set = { x = 0 } }]"""
    result = run(more, t_end=5, points=26)
    t = result["t"]
    late = lambda t: 2.0 * ((t > 2.25) & (t < 4))  # noqa: E731
    off_jumps = np.abs(t - 4) > 1e-9
    assert result["late"][off_jumps] == pytest.approx(late(t)[off_jumps], abs=1e-9)
    assert result["later"] == pytest.approx(late(t - 0.5) + (t - 0.5).clip(0), abs=1e-9)
    assert result["y"][-1] == pytest.approx(2 * 1.75, abs=1e-9) and result.event_times == pytest.approx([1, 2.75])


def test_a_long_lag_outgrows_the_first_history():
    result = run('states.x = 0\nequations.x = "cos(5 * t)"\nderived.late = "delay(x, 40)"')
    assert result["late"] == pytest.approx(np.sin(5 * (result["t"] - 40).clip(0)) / 5, abs=1e-8)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: scenario_of(LINEAR.replace("lag = 1", "lag = -1")),
            "line 2: the lag 'lag' must be at least 0, not -1",
        ),
        (lambda: run(LINEAR, lag=-2), "the lag 'lag' must be at least 0"),
        (lambda: scenario_of(equation("delay(x, x)")), "line 2: a lag is a number or a parameter"),
        (lambda: scenario_of(LINEAR + "\n" + events("at = 1\nset.lag = 2")), "'lag' changes with lag"),
        (
            lambda: run("zombie-incubation", engine="gillespie"),
            r"gillespie engine cannot treat delay\(bites, incubation",
        ),
        (lambda: run("zombie-incubation", engine="lattice"), "lattice engine cannot treat delay"),
        (lambda: run("zombie-incubation", columns="Rt"), "cannot treat delay"),
        (lambda: analyse("zombie-incubation"), "cannot treat delay"),
        (lambda: analyse(LINEAR), "cannot treat delay"),
        (lambda: study("bifurcate", LINEAR, threshold="k=0:2"), "cannot treat delay"),
        (lambda: swept("zombie-incubation", "beta=0:1:2", "R0"), "cannot treat delay"),
        (lambda: swept(LINEAR, "k=0:1:2", "delay(x, 1)"), r"Name it under \[derived\]"),
        (lambda: scenario_of(equation(1, 0, events("at = 1\nafter = -1\nset.x = 0"))), "line 5: an event's 'after'"),
    ],
)
def test_what_cannot_be_treated_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("engine", ["ode", "euler"])
@pytest.mark.parametrize(("more", "expected"), [("", 3.5), ("simultaneous = true", 2), ("recheck = true", 0)])
def test_an_event_acts_after_its_wait_on_the_values_then(engine, more, expected):
    text = 'states = { x = 0, y = 0 }\nequations.x = "1"\n' + events(
        f'when = "2 <= x < 3"\nafter = 1.5\nset.y = "x"\n{more}'
    )
    assert run(text, engine=engine, dt=0.125, t_end=5)["y"][-1] == pytest.approx(expected)


def test_many_firings_of_one_event_wait_together_in_a_sweep():
    text = equation(0, 0, "parameters.wait = 1\n" + events('every = 1\nafter = "wait"\nset.x = "x + nth"'))
    assert swept(text, "wait=0.5:9.5:4", "x", t_end=10).values.tolist() == [[45, 21, 6, 0]]


@pytest.mark.parametrize("engine", ["gillespie", "lattice"])
def test_an_event_waits_on_a_stochastic_engine(engine):
    more = "parameters.k = 1\n" + events('when = "B >= 50"\nafter = 0.25\nset.k = 0')
    result = gillespie(["A -> B : k * A"], "A = 400, B = 0", more, engine=engine, size=20, points=2001)
    reached = result["t"][np.argmax(result["B"] >= 50)]
    assert result.event_times == pytest.approx([reached + 0.25], abs=1e-3)
    assert len(set(result["B"][result["t"] > reached + 0.25])) == 1


def test_an_event_waits_among_the_agents():
    result = run(
        'model = "miranda-agents"\n' + events("at = 10\nafter = 15\nset.Z = 0"), seed=1, t_end=50, points=51, rho=0
    )
    assert result["Z"][24] > 0 == result["Z"][25]


def test_a_priority_puts_an_event_before_those_already_due():
    tables = ['when = "x > 1.5"\nset.y = "x"', 'at = 2\nset.x = "x + 1"', 'at = 2\nset.x = "x * 10"']
    model = "states = { x = 1, y = 0 }\n"
    assert run(model + events(*tables))["y"][-1] == 20
    assert run(model + events(*(f"{table}\npriority = {-i}" for i, table in enumerate(tables))))["y"][-1] == 2
    assert "drawn by lot" in told(run(model + events(*(f"{table}\npriority = 1" for table in tables))))


def test_once_keeps_chance_from_setting_an_event_off_again():
    def fired(more):
        table = events(f'when = "X > 10"\nafter = 0.1\nset.n = "n + 1"\n{more}')
        return gillespie(["-> X : 10", "X -> : X"], "X = 0, n = 0", table, t_end=50, runs=5)

    assert fired("")["n_mean"][-1] > 5 and "turned true more than once" in told(fired(""))
    assert fired("once = true")["n_mean"][-1] == 1 and "more than once" not in told(fired("once = true"))


@pytest.mark.parametrize(
    "more",
    ['derived.late = "delay(x, 1)"', f"inputs.u = {{ t = {np.linspace(0, 3, 300).tolist()}, value = {[0] * 300} }}"],
    ids=["delay", "input"],
)
def test_the_log_finds_a_peak_between_few_rows(more):
    rate = "cos(t) + 0 * u" if "inputs" in more else "cos(t)"
    result = run(equation(rate, 0, more), t_end=3, points=3)
    assert "x peaks at 1 at t = 1.571." in told(result) and len(result["t"]) == 3
