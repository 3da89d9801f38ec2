"""The second route: it mends what the first gets wrong, says what nothing can settle, and is silent otherwise."""

import json

import numpy as np
import pytest
from helpers import CASES, case, finish, printed, run, study, sweep, told
from pytest import approx

import ztui
from ztui.engines.ode.lanes import Lanes
from ztui.io.targets import load
from ztui.scenario.presets import catalogue

LORENZ = """t_end = 60
states = { u = 1, v = 1, w = 20 }
equations = { u = "10 * (v - u)", v = "u * (r - w) - v", w = "u * v - 8 / 3 * w" }
parameters.r = 28
"""
DECAY_DATA = f"data = {{ t = [1, 2, 3, 4], C = {(100 * np.exp(-0.7 * np.arange(1, 5)) + [1, -1, 1, -1]).tolist()} }}\n"
DECAY_FIT = DECAY_DATA + 'model = { flows = ["C -> : k * C"], states.C = 100, parameters.k = 1 }\n'


@pytest.fixture
def faulty_solver(monkeypatch):
    """The first route loses a hundredth of every state as it ends a time slice, and has that in its rows too."""
    time_slice = Lanes.time_slice

    def faulty(engine):
        if not engine.is_second_route and not engine.batch.t.any():
            engine.batch.y *= 0.99
        time_slice(engine)

    monkeypatch.setattr(Lanes, "time_slice", faulty)


def warnings(result):
    return [note.text for note in result.notes if note.tone == "warning"]


def test_a_command_checks_its_run():
    checked = json.loads(printed("run", "sir", "--json"))["checked"]
    assert checked["runs"] == 1 and 0 < checked["worst"] < 1e-8


def test_python_checks_a_run_only_when_asked():
    assert ztui.simulate("sir").checked.runs == 0 and ztui.simulate("sir", check="sample").checked.runs == 1


@pytest.mark.parametrize(("check", "runs"), [("sample", 8), ("all", 100), ("off", 0)])
def test_a_sweep_checks_as_many_cells_as_asked(check, runs):
    arguments = "sweep", "sir", "--x", "beta=1e-4:1e-3", "--measure", "peak(I)", "--check", check, "--json"
    assert json.loads(printed(*arguments))["checked"]["runs"] == runs


def test_a_wrong_run_is_solved_again(faulty_solver):
    result = run(case("decay"))
    assert result["C"] == approx(100 * np.exp(-0.1 * result["t"]), rel=1e-9)
    assert warnings(result) == ["The first method was off by 1%, so the run was solved again by a safer one."]


def test_a_wrong_sample_has_every_cell_solved_again(faulty_solver):
    result = sweep(case("decay"), x="k=0.01:0.02:50", measure="C")
    assert result.values[0] == approx(100 * np.exp(-100 * result.axes["k"]), rel=1e-8)
    assert result.checked.runs == 50 and "It mended 50 of 50 cells" in told(result)


def test_wrong_sensitivities_are_solved_again(faulty_solver):
    result = study("sensitivity", case("decay"), sensitivity="C", t_end=10)
    assert result.baseline == approx(100 / np.e, rel=1e-8) and result.values == approx([-1], rel=1e-5)


@pytest.mark.parametrize("method", ["least-squares", "mcmc"])
def test_a_wrong_fit_is_made_again(method, request):
    def fit():
        return study("fit", DECAY_FIT, free="k=uniform(0.1,2)", method=method, draws=1000, seed=1)

    sound = fit()
    request.getfixturevalue("faulty_solver")
    mended = fit()
    assert sound.checked.runs == 8 and "safer" not in told(sound)
    assert mended.estimates["k"].best == approx(sound.estimates["k"].best, rel=1e-5) and "safer" in told(mended)


def test_a_broken_total_is_told_without_the_check(faulty_solver):
    assert "The total of S, I and R should not change, but goes from 1000 to 990" in told(run("sir", check="off"))
    assert "total of S and V" in told(sweep(case("last-doses"), x="doses=1:2:2", measure="V", check="off"))


def test_chaos_is_told_from_when_it_shows():
    result = run(LORENZ)
    (warning,) = warnings(result)
    time = float(warning.split("from t = ")[1].split(". ")[0])
    # Errors of 1e-13 to 1e-11 grow by e in 1.1 units of time.
    assert 15 < time < 35 and not result.checked.is_trusted
    assert not warnings(run(LORENZ, t_end=10))


def test_chaos_in_a_sweep_names_a_cell():
    result = sweep(LORENZ, x="r=10:30:40", measure="w")
    assert "cannot be trusted from t = " in told(result) and "Where r = " in told(result)


def test_the_time_of_a_flat_peak_is_doubted():
    model = 'flows = ["-> X : k", "X -> : X"]\nstates.X = 0\nparameters.k = 1\nt_end = 200'
    assert "time of a flat peak" in told(sweep(model, x="k=1:2:4", measure="peak_time(X)"))


@pytest.mark.parametrize("measure", ["S + I + R - 1000", "I", "abs(S - R)"])
def test_a_measure_near_zero_raises_no_alarm(measure):
    assert not warnings(sweep("sir", x="beta=2e-4:1e-3:50", measure=measure, t_end=1000, check="all"))


def test_a_jump_in_a_measure_makes_its_sensitivity_rough():
    assert "does not mirror" in told(study("sensitivity", case("decay"), sensitivity="C + (k > 0.1)", t_end=30))


SOLVED_PRESETS = [
    entry.target
    for entry in catalogue()
    if (preset := load(entry.target)).engine.uses("check") and preset.study not in ("fit", "forecast")
]


@pytest.mark.parametrize("name", SOLVED_PRESETS)
def test_no_preset_is_doubted(name):
    result = finish(load(name))
    doubts = ("trusted", "safer", "sampled", "could not be followed", "Raise --points", "mirror")
    assert result.checked.is_trusted and not [doubt for doubt in doubts if doubt in told(result)]


def test_the_default_step_follows_fast_rates():
    result = run(case("in-years"), engine="binomial", runs=20, seed=1, t_end=2)
    assert result.final_sizes.mean == approx(583_000, rel=0.01) and "since with the usual 0.01" in told(result)


@pytest.mark.parametrize("engine", ["euler", "binomial"])
def test_a_step_that_is_too_long_is_told_with_one_that_would_do(engine):
    (warning,) = warnings(run(case("in-years"), engine=engine, dt=0.01, seed=1, t_end=2))
    advised = run(case("in-years"), engine=engine, dt=warning.split("dt = ")[2].split()[0], seed=1, t_end=2)
    assert "dt = 0.01 is too long" in warning and not warnings(advised)
    assert advised["R"][-1] == approx(run(case("in-years"), t_end=2)["R"][-1], rel=0.02)


def test_a_sweep_takes_the_step_of_its_fastest_cell():
    result = sweep(case("decay"), engine="euler", x="k=1:500:4", measure="C", t_end=0.01)
    assert result.values[0] == approx(100 * np.exp(-0.01 * result.axes["k"]), abs=1) and "where k = 500" in told(result)


def test_a_fit_takes_the_step_of_its_best_values():
    fast = DECAY_FIT.replace("[1, 2, 3, 4]", "[0.01, 0.02, 0.03, 0.04]")
    fit = study("fit", fast, engine="euler", free="k=uniform(1,200)", method="least-squares", seed=1)
    assert fit.estimates["k"].best == approx(70, rel=0.03) and fit.dt < 0.01


def test_a_saved_run_keeps_the_step_that_was_chosen():
    printed("run", CASES / "in-years.toml", "--engine", "euler", "--t-end", 1, "-o", "out.csv")
    assert ztui.load("out.ztui.toml")["dt"] == run(case("in-years"), engine="euler", t_end=1).dt < 0.01


@pytest.mark.parametrize("rate", ["1e4 * exp(-((t - 41.303) / 0.0002)^2)", "1e4 * (mod(t, 7) < 0.004)"])
@pytest.mark.parametrize("settings", [{"engine": "gillespie"}, {"engine": "binomial", "dt": 0.01}])
def test_a_pulse_that_an_engine_could_step_over_is_told(rate, settings):
    assert "may step over" in told(run(f'flows = ["-> X : {rate}"]\nstates.X = 0', seed=1, **settings))


@pytest.mark.parametrize("rate", ["2 + cos(100 * t)", "exp(-(t - 41.3)^2)", "1e4 * (t > 41 and t < 41.001)"])
def test_a_rate_that_an_engine_follows_is_not(rate):
    assert "may step over" not in told(run(f'flows = ["-> X : {rate}"]\nstates.X = 0', engine="gillespie", seed=1))


def test_a_peak_that_the_rows_are_too_coarse_for_is_told():
    values = {"x": "beta=5e-4:1e-3:3", "measure": "peak(incidence(I, 1))"}
    assert "Raise --points" in told(sweep("sir", points=21, **values)) and not warnings(sweep("sir", **values))
