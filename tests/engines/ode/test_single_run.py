"""The lone ODE run against closed forms, and on inputs that trip solvers up."""

import numpy as np
import pytest
from helpers import equation, events, run, told
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx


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


def test_robertsons_stiff_problem_has_its_published_solution():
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


def test_a_switch_that_chatters_slides_along_its_threshold():
    result = run(equation("if(x > 1, -1, 2)"), t_end=1)
    assert result["x"][-1] == approx(1, abs=2e-3) and "flips back and forth" in told(result)


def test_a_blow_up_names_the_state_and_time():
    assert "t = 1: x grows without bound" in run(equation("x^2", 1), t_end=2, points=20).failure


def test_a_blow_up_keeps_the_rows_before_it():
    result = run(equation("x^2", 1), t_end=2, points=20)
    assert result["x"] == approx(1 / (1 - result["t"])) and len(result["t"]) == 10


def test_an_absurd_rate_fails_by_name():
    assert "x grows without bound" in run(equation("1e50 * x", 1)).failure


def test_an_undefined_rate_is_quoted():
    result = run('flows = ["S -> Z : S * Z / N"]\nstates = { S = 0, Z = 0 }\nderived.N = "S + Z"')
    assert "t = 0: the rate of S, S * Z / N, is undefined" in result.failure and list(result["t"]) == [0]


def test_infection_that_sinks_to_1e_minus_30_comes_back_on_time():
    flows = 'flows = ["-> S : 1e-4", "S -> : 1e-4 * S", "S -> I : 0.5 * S * I", "I -> : 0.1 * I"]\n'
    direct = run(flows + "states = { S = 1, I = 1e-4 }", t_end=9000)
    in_logs = 'equations = { S = "1e-4 * (1 - S) - 0.5 * S * exp(u)", u = "0.5 * S - 0.1" }\n'
    logged = run(in_logs + 'states = { S = 1, u = "log(1e-4)" }', t_end=9000)
    assert 0 < direct["I"].min() < 1e-30 and direct["I"][100:].max() > 1e-3
    assert np.log(direct["I"]) == approx(logged["u"], abs=1e-3)


def test_zombies_return_on_time_from_1e_minus_84():
    trace = run("kumari", t_end=500 * 365, points=2).trace
    z, years = trace["Z"], trace["t"] / 365
    peaks = np.flatnonzero((z[1:-1] > z[:-2]) & (z[1:-1] >= z[2:])) + 1
    assert years[peaks] == approx([3.62, 224.08, 433.45], abs=0.02)
    assert 1e-86 < z.min() < 1e-82


def test_a_flow_that_drains_an_empty_state_is_warned_of():
    assert "Z goes below zero at t = 2" in told(run('flows = ["Z -> : 5"]\nstates.Z = 10', t_end=3))
