"""Models that mislead a solver which trusts its samples. The values are closed forms, or SciPy's in logarithms."""

import math

import numpy as np
import pytest
from helpers import case, equation, equation_in_k, events, finish, run, shared, study, swept, told
from pytest import approx
from scipy.integrate import solve_ivp

from ztui.io.targets import load


def alone(source, **values):
    """By the first route alone, so that the check cannot hide a fault in it."""
    return run(source, check="off", **values)


def cells(source, axis, measure, **values):
    return swept(source, axis, measure, check="off", **values).values[0]


def test_mackey_and_glass_at_a_textbook_lag():
    assert alone(case("mackey-glass"), tau=22)["P"][-1] == approx(0.4572776, abs=1e-7)


def test_a_delayed_cell_does_not_depend_on_its_neighbours():
    few, many = (cells(case("mackey-glass"), f"tau={first}:22:{count}", "P") for first, count in ((21, 2), (2, 41)))
    assert few[-1] == many[-1] == approx(0.4572776, abs=1e-5)


def test_epidemics_return_on_time_after_a_fixed_immunity():
    result = alone(case("fixed-immunity"), L=365, points=3001)
    infected = result["I"]
    peaks = np.flatnonzero((infected[1:-1] > infected[:-2]) & (infected[1:-1] > infected[2:]) & (infected[1:-1] > 1e3))
    assert list(result["t"][peaks + 1][1:3]) == [545, 1066]


def test_an_outbreak_regrows_though_every_flow_runs_one_way():
    assert cells(case("honeymoon"), "w=0.0005:0.001:2", "peak(I)") == approx([53113, 55773], abs=1)


def test_no_step_crosses_the_pole_of_a_saturating_rate():
    assert cells(case("last-doses"), "doses=3e4:7e4:2", "V") == approx(1e7, rel=1e-9)


def test_a_window_that_opens_briefly_each_day_is_found():
    assert cells(case("daily-infusion"), "d=0.01:2:4", "C + U") == approx(36500, rel=1e-7)


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("peak(if(t > 30, C, 0))", lambda k: 100 * np.exp(-30 * k)),
        ("peak(C * (C < 40))", lambda k: 40),
        ("peak(min(C, 2 * t))", lambda k: [2 * 19.17, 2 * 8.726]),
        ("peak_time(-abs(C - 50))", lambda k: math.log(2) / k),
        ("peak(C * exp(-((t - 40) / 0.01)^2))", lambda k: 100 * np.exp(-40 * k)),
    ],
)
@pytest.mark.parametrize("more", ["", 'derived.late = "delay(C, 1)"'], ids=["by series", "by values"])
def test_a_switch_or_a_pulse_in_a_measure_is_followed(measure, expected, more):
    values = cells(case("decay") + more, "k=0.05:0.2:2", measure)
    assert values == approx(expected(np.array([0.05, 0.2])), rel=1e-3 if "min" in measure else 1e-5)


PULSES = {
    "exp(-x^2)": math.sqrt(math.pi),
    "1 / (1 + x^4)": math.pi / math.sqrt(2),
    "max(0, 1 - abs(x))": 1,
    "(tanh(x + 1) - tanh(x - 1))": 4,
    "(x^2 < 1)": 2,
    "1 / cosh(x)": math.pi,
    "(1 + x^2)^-20": math.pi * math.comb(38, 19) / 4**19,
}


@pytest.mark.parametrize(("shape", "area"), PULSES.items())
@pytest.mark.parametrize("clock", ["t", "age"])
def test_a_pulse_of_any_shape_is_found_in_a_stiff_model(shape, area, clock):
    model = f"""t_end = 365
    flows = ["-> C : {shape} / w", "-> V : 1000 * (2 + sin(t / 50))", "V -> : 1000 * V", "-> age : 1"]
    states = {{ C = 1, V = 2, age = 0 }}
    parameters = {{ t0 = 46.667, w = 0.002 }}
    derived.x = "({clock} - t0) / w"
    """
    assert cells(model, "t0=46.667:301.1:3", "C") == approx(1 + area, rel=1e-5)


def test_a_pulse_in_a_stiff_run():
    assert alone(case("stiff-pulse"), t0=46.667)["C"][-1] == approx(101, rel=1e-8)


@pytest.mark.parametrize("mu", [4e-5, 3e-5])
def test_a_trough_is_followed_as_far_down_as_a_double_goes(mu):
    def rates(t, y):
        return mu * (1 - y[0]) - y[0] * np.exp(y[1]), y[0] - 0.2 - mu

    expected = solve_ivp(rates, (0, 36500), [0.999, math.log(1e-3)], "DOP853", rtol=1e-11, atol=1e-12, max_step=20).y
    result = run(case("deep-trough"), mu=mu)
    assert expected[1].min() < -500 and "trusted" not in told(result)
    assert result["S"][-1] == approx(expected[0, -1], rel=1e-5)


def test_a_trough_below_that_is_reported_in_a_run_and_a_sweep():
    assert "could have grown again" in told(alone(case("deep-trough"), mu=2e-5))
    assert "where mu = 2e-5" in told(swept(case("deep-trough"), "mu=2e-5:1e-4:5", "S", check="off"))


@pytest.mark.parametrize("name", ["sir", "seir"])
def test_an_infection_that_cannot_return_vanishes_without_a_word(name):
    result = run(name, t_end=50_000)
    assert result["I"][-1] == 0 and "trusted" not in told(result)


def test_a_trickle_into_an_empty_state_keeps_its_relative_error():
    assert cells(equation_in_k("1e-40 + k * x"), "k=0.5:1:2", "x") == approx(
        [2e-40 * math.expm1(50), 1e-40 * math.expm1(100)], rel=1e-5
    )


@pytest.mark.parametrize("power", [0.5, 0.2, 0.9])
def test_a_root_empties_its_state_which_then_stays_empty(power):
    model = f'flows = ["H -> G : k * H^{power}"]\nstates = {{ H = 100, G = 0 }}\nparameters.k = 1\nt_end = 60'
    result = run(model, points=61)
    left = (100 ** (1 - power) - (1 - power) * result["t"]).clip(0) ** (1 / (1 - power))
    assert result["H"] == approx(left, abs=1e-7) and result["H"][-1] == 0 and "method" not in told(result)
    assert list(cells(model, "k=1:2:2", "H")) == [0, 0]


def test_a_rate_that_is_undefined_past_its_switch_is_left_there():
    assert alone(equation("sqrt(max(0, 4 - t))"), t_end=9)["x"][-1] == approx(16 / 3, rel=1e-8)


def test_a_start_may_pass_through_an_overflow():
    assert run(case("logistic-start"))["I"][0] == approx(3)


def test_least_squares_of_a_delay_on_exact_data_has_finite_errors():
    exact = run(case("mackey-glass"), t_end=100, points=21)
    text = case("mackey-glass").replace("format = 1", "").strip().replace("\n", "\nmodel.")
    text = f"model.{text}\ndata = {{ t = {exact['t'].tolist()}, P = {exact['P'].tolist()} }}"
    fit = study("fit", text, free=["b=uniform(0.1,0.4)", "tau=uniform(10,25)"], method="least-squares", seed=1)
    assert [fit.estimates[name].best for name in ("b", "tau")] == approx([0.2, 17], rel=1e-6)
    assert all(0 <= estimate.sd < 1e-4 for estimate in fit.estimates.values())


def test_a_stiff_delay_equation_is_solved():
    model = 'states = { x = 1, y = 1 }\nequations = { x = "-delay(y, 1)", y = "1e7 * (x - y)" }'
    assert alone(model, t_end=3)["x"][-1] == approx(-1 / 6, abs=1e-6)


def test_one_switch_that_chatters_leaves_the_others_exact():
    model = 'states = { x = 0, y = 0 }\nequations = { x = "if(x > 1, -1, 2)", y = "abs(t - 0.7003) < 1e-5" }'
    result = run(model, t_end=1)
    assert result["y"][-1] == approx(2e-5, rel=1e-6) and "flips back and forth" in told(result)


def test_a_condition_that_cannot_be_proved_says_so():
    model = 'flows = ["A -> B : A", "-> C : A + B > 1"]\nstates = { A = 0.75, B = 0.2499999999, C = 0 }'
    assert "could only be sampled" in told(alone(model, t_end=3))


def test_events_that_fire_a_hundred_thousand_times():
    result = finish(load(shared("data/many-events/00966-sbml-l3v2.xml")).with_settings(t_end=1000, check="off"))
    assert result["S"] == approx(result["t"], abs=0.011)


@pytest.mark.parametrize("name", ["091_Proctor2005", "511_Kerkhoven2013", "833_DiCamillo2016"])
def test_stiff_published_models_agree_with_libroadrunner(name):
    roadrunner = pytest.importorskip("roadrunner")
    path = shared(f"data/stiff/BIOMD0000000{name}.xml")
    scenario = load(path).with_settings(t_end=10, points=3)
    result, runner = finish(scenario), roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-9, 1e-14
    runner.integrator.maximum_num_steps = 10**6
    expected = runner.simulate(0, 10, 3, list(scenario.model.state_names))
    values = np.transpose([result[state] for state in scenario.model.state_names])
    assert values == approx(np.array(expected), rel=1e-5, abs=1e-9) and result.checked.worst < 1e-6


def test_a_chain_that_an_event_fills_after_a_deep_trough():
    model = """groups.stage = 12
    states.E = { by = "stage", initial = 1e-250 }
    flows = ["E[stage] -> E[stage + 1] : E[stage]"]
    """
    result = alone(model + events('at = 20\nset = { "E[1]" = 1 }'), t_end=25)
    assert result["E[10]"][-1] == approx(5**9 * math.exp(-5) / math.factorial(9), rel=1e-7)


def test_a_sweep_names_no_extreme_that_it_has_not_got():
    assert "greatest, 10, at k = 3" in told(swept(equation_in_k(0), "k=0:6:7", "if(k < 2.5, 0, 10.3 - k / 10)"))


@pytest.mark.parametrize("left", [1e-16, 1e-12, 1e-8])
def test_a_root_drains_to_zero_while_another_state_is_still_near_zero(left):
    text = 'equations = { x = "-sqrt(x) * (1 + t / 50)", z = "4" }\nstates = { x = 0, z = 0 }\n'
    result = alone(text + events(f"at = 18\nset = {{ x = {left}, z = 0 }}"), t_end=20)
    assert not result.failure and (result["x"][-1], result["z"][-1]) == (0, approx(8, rel=1e-10))
