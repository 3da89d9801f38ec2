"""The batch solver against SciPy and closed forms, and the studies built on it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from driving import using
from helpers import finish, run, scenario_of, told
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from ztui.cli import main
from ztui.engines.launch import launch
from ztui.engines.ode.lanes import Lanes
from ztui.engines.ode.stepping import STIFF_STEPS
from ztui.execution import progress as timer
from ztui.model.errors import InputError
from ztui.studies.registry import run_study


def sweep(source, **values):
    return finish(replace(scenario_of(source, **values), study="sweep"))


def equation(rate, start=0, more=""):
    return f'states.x = {start}\nparameters.k = 1\nequations.x = "{rate}"\n{more}'


def swept(source, axis, measure, **values):
    """For models that have a state named x."""
    return finish(replace(scenario_of(source, **values).with_settings(x=axis, measure=measure), study="sweep"))


@pytest.mark.parametrize(
    ("name", "axis", "measure"),
    [
        ("night", "beta=0.01:5:5", "Z + S"),
        ("munz-fig10-drawn", "k=0.05:0.2:4", "Z"),
        ("witkowski-fig6-early", "beta=0.55:0.6:4", "R"),
        ("miranda-fig5b", "alpha=0.1:0.2:3", "L"),
        ("flu", "I=1:500:3", "R / N"),
    ],
)
@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_a_cell_agrees_with_a_single_run(name, axis, measure, engine):
    settings = {"engine": engine, "dt": scenario_of(name)["t_end"] / 20_000, "overlay": ""}
    if engine == "euler" and name not in ("flu", "munz-fig10-drawn"):
        settings["t_end"] = 500 * settings["dt"]
    elif engine == "euler":
        settings["dt"] *= 10
    table = sweep(name, x=axis, measure=measure, **settings).table()
    for value, cell in zip(*table.values()):
        single = run(name, **settings, **{axis.partition("=")[0]: value})
        assert cell == approx(eval(measure, {name: column[-1] for name, column in single.rows.items()}), rel=2e-5)


@pytest.mark.parametrize(("stiff", "order"), [(False, 5), (True, 4)])
def test_each_method_has_its_order(stiff, order):
    """Rows force the step, and the tolerance is too loose to refuse one. The solution is 1 / (2 - sin t)."""

    def error(steps):
        scenario = scenario_of(equation("x^2 * cos(t)", 0.5), t_end=1000, tolerance=1e-3)
        engine = launch(scenario, Lanes, np.arange(steps + 1) * 2 / steps, np.arange(1))
        engine.control[STIFF_STEPS] = 100 * stiff
        for _ in engine.advance_to():
            pass
        return np.abs(engine.runs.rows[0, :, 0] - 1 / (2 - np.sin(engine.runs.times))).max()

    assert np.log2(error(64) / error(128)) == approx(order, abs=0.35)


@given(st.floats(0, 8))
def test_a_stiff_cell_follows_its_closed_form(exponent):
    k = 10**exponent
    table = swept(equation("k * (cos(t) - x)", 0), f"k={k}:{2 * k}:2", "x", t_end=3).table()
    k = table["k"]
    assert table["value"] == approx((k**2 * (np.cos(3) - np.exp(-3 * k)) + k * np.sin(3)) / (k**2 + 1), rel=1e-5)


def test_the_batch_keeps_relative_accuracy_at_1e_minus_84():
    years = sweep("kumari", x="beta=0.35:0.36:2", measure="peak_time(Z * (t > 36500)) / 365", t_end=300 * 365).values
    assert years[0, 0] == approx(224.08, abs=0.02)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (equation("if(t >= 50 and t < 50.01, 100 * k, 0)"), [1, 2]),
        (equation("if(abs(t - 50.005) < 0.005, 100 * k, 0)"), [1, 2]),
        (equation("k", more='[[events]]\nwhen = "x > 300"\nset.x = 0'), [100, 200]),
        (equation("0", more='[[events]]\nevery = "100 * k"\nset.x = "x + 1"'), [10, 5]),
    ],
)
def test_the_batch_stops_at_switches_and_events(model, expected):
    assert swept(model, "k=1:2:2", "x", t_end=1000).values[0] == approx(expected, rel=1e-5)


def test_peaks_match_the_closed_form_of_sir():
    table = sweep("sir", x="beta=0.0002:0.002:9:log", measure="peak(I)", t_end=300).table()
    threshold = 0.1 / table["beta"]
    assert table["value"] == approx(1000 - threshold * (1 + np.log(999 / threshold)), rel=1e-5)
    assert swept(equation("k - t"), "k=1:3:3", "peak_time(x)").values[0] == approx([1, 2, 3])


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_cell_does_not_depend_on_its_neighbours_or_the_jobs(engine, capsys):
    def output(axis, jobs):
        grid = ["--x", axis, "--y", "alpha=0:4:33", "--measure", "Z + peak(E)", "--engine", engine, "--points", "9"]
        assert main(["sweep", "night", *grid, "--seed", "1", "--jobs", jobs]) == 0
        return capsys.readouterr().out.splitlines()

    fine = output("beta=0:4:33", "1")
    assert fine[0] == "beta,alpha,value" and fine == output("beta=0:4:33", "3")
    assert engine != "ode" or set(output("beta=0:4:3", "2")) < set(fine)


def test_a_stochastic_cell_is_the_mean_of_its_runs():
    table = sweep(
        "szr", engine="gillespie", x="alpha=0.001:0.004:4", measure="Z == 0", runs=5000, t_end=300, seed=1
    ).table()
    assert table["value"] == approx(table["alpha"] / 0.005, abs=0.025)


def test_a_failed_cell_is_marked_and_counted_and_the_rest_go_on():
    result = swept(equation("k * x^2", 1), "k=0.1:0.9:4", "x", t_end=2)
    assert result.values[0, :2] == approx(1 / (1 - 2 * result.axes["k"][:2]), rel=1e-5)
    assert result.failed.tolist() == [[False, False, True, True]]
    assert "2 of 4 cells failed" in told(result) and "x grows without bound" in told(result)


def test_a_map_is_whole_and_coarse_before_it_is_sharp(monkeypatch):
    monkeypatch.setattr(timer, "INTERVAL", 0)
    first = next(result for result in run_study(scenario_of("miranda-fig7")) if hasattr(result, "values"))
    assert first.is_done.mean() < 0.1 and not np.isnan(first.values).any()
    assert len(first.table()["value"]) == first.is_done.sum()


def test_every_cell_of_miranda_fig7_has_the_sign_of_its_regime():
    table = run("miranda-fig7").table()
    alpha, delta = table["alpha"], table["delta"]
    living_win = (delta > 0.6) & ((alpha - 0.2) * (delta - 0.6) > 0.6 * 0.1 * 0.2)
    assert len(alpha) == 10_000 and (np.sign(table["value"]) == np.where(living_win, 1, -1)).all()


def test_miranda_fig2_draws_eq_2():
    from ztui.charts.pages import pages_of

    (chart,) = pages_of(scenario_of("miranda-fig2"), run("miranda-fig2"))[0].charts
    assert chart.field is None
    for rho, line in zip((0.1, 0.5, 1), chart.series):
        delta, alpha = line.x[np.isfinite(line.x)], line.y[np.isfinite(line.x)]
        misses = np.abs((alpha - 0.2) * (delta - 0.6) - 0.6 * rho * 0.2) / np.hypot(alpha - 0.2, delta - 0.6)
        assert len(delta) > 50 and misses.max() < 0.004  # the distance from the hyperbola: under half a cell


def test_miranda_fig11_favours_the_living_only_where_they_are_strong_or_fertile():
    values = run("miranda-fig11", x="delta=0:1:11", y="alpha=0:1:11", seed=1).values
    assert (values[:2] <= 0).all() and (values[6:, 8:] > 0).all() and (values[3:6, :3] < 0).all()


def test_r0_and_eigenvalues_as_measures():
    table = sweep("kumari", x="beta=0.01:0.4:5", y="b=1e-5:9e-5:3", measure="R0").table()
    populated = np.where(table["b"] > 0.00003562, 1 - 0.00003562 / table["b"], 331_577_720 / 4_672_507_360)
    assert table["value"] == approx(table["beta"] * populated / 0.01, rel=1e-9)
    table = run("kumari-fig4").table()
    assert list(table) == ["delta_m", "re1", "im1", "re2", "im2", "re3", "im3"]
    assert table["re1"].argmax() == 0 and (table["re1"] >= table["re2"]).all()


def test_sensitivities_are_the_elasticities(capsys):
    assert main(["analyse", "munz-fig7-drawn", "--set", "delta=0", "--sensitivity", "R0", "--json"]) == 0
    effects = json.loads(capsys.readouterr().out)["sensitivity"]
    expected = {"beta": 1, "alpha": -2.5 / 2.51, "rho": 0.05 / 1.05, "kappa": -0.05 / 1.05, "sigma": -0.01 / 2.51}
    assert {name: value for name, value in effects.items() if abs(value) > 1e-9} == approx(expected, rel=1e-5)
    assert list(effects)[:2] == ["beta", "alpha"]
    decay = replace(scenario_of(equation("-k * x", 5), t_end=3, sensitivity="x"), study="sensitivity")
    assert finish(decay).values == approx([-3], rel=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"x": "beta=1:1:5"}, "is empty"),
        ({"x": "bta=0:1:5"}, "Did you mean 'beta'"),
        ({"x": "beta=0:1:5:log"}, "above 0"),
        ({"x": "beta=-1:1:5"}, "at least 0"),
        ({"x": "beta=0:1"}, "NAME=FROM:TO:COUNT"),
        ({"y": "zeta=0:1:3000", "x": "beta=0:1:3000"}, "the limit is 4,000,000"),
        ({"y": "beta=0:1:3"}, "both vary beta"),
        ({"measure": "peak(Q)"}, "unknown name 'Q'"),
        ({"measure": "error"}, "no data"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(values, message):
    with pytest.raises(InputError, match=message):
        sweep("sir", **{"x": "beta=0:1:5", "measure": "I"} | values)


async def test_enter_opens_the_cell_under_the_cursor():
    async with using("miranda-fig7") as user:
        await user.sees("done", "eq. 2")
        await user.press("c", "greater_than_sign", "greater_than_sign", "up")
        await user.sees("Enter open cell", ": 1 ")
        await user.press("enter")
        await user.sees("Supremacy", "*alpha", "*delta")
