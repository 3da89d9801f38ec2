"""The deterministic engines against closed forms, and on inputs that trip solvers up."""

import numpy as np
import pytest
from helpers import run, told
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ztui.model.errors import InputError


def equation(rate, start=0, more=""):
    return f'states = {{ x = {start} }}\nequations = {{ x = "{rate}" }}\n{more}'


def events(*tables):
    return "".join(f"[[events]]\n{table}\n" for table in tables)


@given(st.floats(0.01, 5), st.floats(1e-6, 1e9), st.floats(1e-9, 0.9))
def test_logistic_growth_follows_its_closed_form(rate, capacity, share):
    result = run(equation(f"{rate} * x * (1 - x / {capacity})", share * capacity), t_end=10, points=11)
    assert result["x"] == approx(capacity / (1 + (1 / share - 1) * np.exp(-rate * result["t"])), rel=1e-7)


@given(st.floats(0, 5), st.floats(0, 5), st.floats(0, 10))
def test_a_closed_population_keeps_its_total(alpha, beta, zeta):
    result = run("night", alpha=alpha, beta=beta, zeta=zeta, points=21)
    assert not result.failure
    assert sum(result[name] for name in "SEZR") == approx(179.66, rel=1e-9)
    assert min(result[name].min() for name in "SEZR") >= 0


def test_robertsons_stiff_problem():
    model = 'flows = ["A -> B : 0.04 * A", "2 B -> B + C : 3e7 * B^2", "B + C -> A + C : 1e4 * B * C"]\n'
    result = run(model + "states = { A = 1, B = 0, C = 0 }", t_end=40, points=2)
    assert [result[name][-1] for name in "ABC"] == approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-7)


def test_an_oscillator_crosses_zero():
    result = run('states = { x = 1, v = 0 }\nequations = { x = "v", v = "-x" }', t_end=50)
    assert result["x"] == approx(np.cos(result["t"]), abs=1e-7)


def test_a_state_that_fades_into_rounding_noise_does_not_stall():
    result = run('states = { x = 1, y = 2 }\nequations = { x = "y - 1 - x", y = "3 * (1 - y)" }', t_end=1000)
    t = result["t"]
    assert result["x"] == approx(1.5 * np.exp(-t) - 0.5 * np.exp(-3 * t), abs=1e-8)


def test_euler_is_the_textbook_recurrence_and_first_order():
    decay = equation("-x", 1)
    assert run(decay, engine="euler", dt=0.1, t_end=1, points=11)["x"] == approx(0.9 ** np.arange(11), rel=1e-12)
    errors = [run(decay, engine="euler", dt=dt, t_end=1)["x"][-1] - np.exp(-1) for dt in (0.01, 0.005)]
    assert errors[0] / errors[1] == approx(2, rel=0.01)


@pytest.mark.parametrize(
    "model",
    [
        equation("if(t >= 50 and t < 50.01, 100, 0)"),
        equation("if(50 < t <= 50.01, 100, 0)"),
        equation("if(abs(t - 50.005) < 0.005, 100, 0)"),
        equation("if(hours > 1200 and hours < 1200.24, 100, 0)", more='derived = { hours = "24 * t" }'),
        equation("if(t / 100 - floor(t / 100) < 0.0001, 10, 0)"),
        equation("exp(-(t - 50)^2) / 1.772453850905516"),
        equation("k", more="parameters.k = 0\n" + events("at = 50\nset.k = 100", "at = 50.01\nset.k = 0")),
    ],
)
def test_a_short_pulse_is_not_stepped_over(model):
    assert run(model, t_end=1000)["x"][-1] == approx(1, rel=1e-7)


@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_events_fire_once_and_in_order(engine):
    sets = ['at = 0\nset.x = "x + 1"', 'at = 0.3\nset.x = "x * 2"', 'at = 0.3\nset.x = "x + 3"', 'at = 1\nset.x = "-x"']
    result = run(equation("0", more=events(*sets)), engine=engine, dt=0.07, t_end=1, points=11)
    assert list(result["t"]) == [n / 10 for n in range(11)]
    assert list(result["x"]) == [1, 1, 1, 5, 5, 5, 5, 5, 5, 5, -5]


def test_a_row_at_a_repeated_events_time_is_the_state_after_it():
    result = run(equation("0", more=events('every = 0.1\nset.x = "nth"')), t_end=0.7, points=8)
    assert list(result["x"]) == list(range(8))


def test_one_events_assignments_all_read_the_values_before():
    result = run("states = { a = 1, b = 2 }\n" + events('at = 1\nset = { a = "b", b = "a" }'), t_end=2)
    assert (result["a"][-1], result["b"][-1]) == (2, 1)


def test_a_condition_fires_each_time_it_turns_true():
    result = run(equation("x", 1, events('when = "x > 2"\nset.x = 1')), t_end=3)
    assert result.event_times == approx(np.log(2) * np.arange(1, 5), rel=1e-8)


def test_a_condition_true_from_the_start_waits_unless_asked():
    waiting = run(equation("0", 5, events('when = "x > 2"\nset.x = 1')))
    assert waiting["x"][-1] == 5 and "at_start" in told(waiting)
    assert run(equation("0", 5, events('when = "x > 2"\nat_start = true\nset.x = 1')))["x"][0] == 1


def test_derived_values_follow_parameters_that_events_set():
    more = 'parameters.k = 1\nderived = { twice = "2 * k", odd = "1 / (k - 1)" }\n' + events("at = 1\nset.k = 3")
    result = run(equation("k", more=more), t_end=2, points=3)
    assert list(result["twice"]) == [2, 6, 6] and list(result["odd"]) == [np.inf, 0.5, 0.5]
    assert result["x"] == approx([0, 1, 4])


def test_until_ends_the_run_on_the_crossing():
    result = run(equation("-x", 1), until="x < 0.5", t_end=10, points=101)
    assert result["t"][-2:] == approx([0.6, np.log(2)]) and result["x"][-1] == approx(0.5)
    assert list(run(equation("-x", 1), until="x < 2")["t"]) == [0]


def test_a_switch_that_chatters_slides_along_its_threshold():
    result = run(equation("if(x > 1, -1, 2)"), t_end=1)
    assert result["x"][-1] == approx(1, abs=2e-3) and "flips back and forth" in told(result)


def test_a_blow_up_names_the_state_and_time_and_keeps_the_rows():
    result = run(equation("x^2", 1), t_end=2, points=20)
    assert "t = 1: x grows without bound" in result.failure
    assert result["x"] == approx(1 / (1 - result["t"])) and len(result["t"]) == 10


def test_an_absurd_rate_fails_by_name():
    assert "x grows without bound" in run(equation("1e50 * x", 1)).failure


def test_an_undefined_rate_is_quoted():
    result = run('flows = ["S -> Z : S * Z / N"]\nstates = { S = 0, Z = 0 }\nderived.N = "S + Z"')
    assert "t = 0: the rate of S, S * Z / N, is undefined" in result.failure and list(result["t"]) == [0]


def test_events_that_set_each_other_off_end_with_a_message():
    loop = events('when = "x > 0"\nset.x = -1', 'when = "x < 0"\nset.x = 1', "at = 1\nset.x = 1")
    assert "setting each other off" in run(equation("0", more=loop)).failure


def test_infection_that_sinks_to_1e_minus_30_comes_back_on_time():
    flows = 'flows = ["-> S : 1e-4", "S -> : 1e-4 * S", "S -> I : 0.5 * S * I", "I -> : 0.1 * I"]\n'
    direct = run(flows + "states = { S = 1, I = 1e-4 }", t_end=9000)
    in_logs = 'equations = { S = "1e-4 * (1 - S) - 0.5 * S * exp(u)", u = "0.5 * S - 0.1" }\n'
    logged = run(in_logs + 'states = { S = 1, u = "log(1e-4)" }', t_end=9000)
    assert 0 < direct["I"].min() < 1e-30 and direct["I"][100:].max() > 1e-3
    assert np.log(direct["I"]) == approx(logged["u"], abs=1e-3)


def test_a_flow_that_drains_an_empty_state_is_warned_of():
    assert "Z goes below zero at t = 2" in told(run('flows = ["Z -> : 5"]\nstates.Z = 10', t_end=3))


@pytest.mark.parametrize(
    ("source", "values", "advice"),
    [
        (equation("1", more=events("every = 1e-9\nset.x = 0")), {}, "Make it rarer"),
        (equation("1"), {"engine": "euler", "dt": 1e-12}, "Raise dt"),
    ],
)
def test_endless_work_is_refused_at_once(source, values, advice):
    with pytest.raises(InputError, match=advice):
        run(source, **values)


def test_an_euler_overshoot_stays_in_the_rows_however_large_the_run_grows():
    short, long = (run("sir", engine="euler", dt=20, beta=0.003, t_end=20 * n, points=n + 1) for n in (2, 5))
    assert long["S"][2] == short["S"][2] < -2000 and "S goes below zero" in told(long)
