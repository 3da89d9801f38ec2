from functools import cache

import numpy as np
import pytest
from helpers import equation_in_k, printed, run, scenario_of, sweep, swept, told
from pytest import approx
from scipy.optimize import brentq

from ztui.execution import progress as timer
from ztui.model.errors import InputError
from ztui.studies.running import run_study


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


@cache
def night_map(engine, axis, jobs):
    grid = ["--x", axis, "--y", "alpha=0:4:33", "--measure", "Z + peak(E)", "--engine", engine, "--points", "9"]
    return printed("sweep", "night", *grid, "--seed", "1", "--jobs", jobs).splitlines()


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_maps_columns_are_its_axes_and_the_value(engine):
    assert night_map(engine, "beta=0:4:33", 1)[0] == "beta,alpha,value"


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_a_cell_does_not_depend_on_the_jobs(engine):
    assert night_map(engine, "beta=0:4:33", 1) == night_map(engine, "beta=0:4:33", 3)


def test_a_cell_does_not_depend_on_its_neighbours():
    assert set(night_map("ode", "beta=0:4:3", 2)) < set(night_map("ode", "beta=0:4:33", 1))


def test_a_stochastic_cell_is_the_mean_of_its_runs():
    table = sweep(
        "szr", engine="gillespie", x="alpha=0.001:0.004:4", measure="Z == 0", runs=5000, t_end=300, seed=1
    ).table()
    assert table["value"] == approx(table["alpha"] / 0.005, abs=0.025)


@pytest.fixture(scope="module")
def half_blown_up():
    return swept(equation_in_k("k * x^2", 1), "k=0.1:0.9:4", "x", t_end=2)


def test_the_other_cells_go_on_when_one_fails(half_blown_up):
    assert half_blown_up.values[0, :2] == approx(1 / (1 - 2 * half_blown_up.axes["k"][:2]), rel=1e-5)


def test_a_failed_cell_is_marked(half_blown_up):
    assert half_blown_up.failed.tolist() == [[False, False, True, True]]


def test_failed_cells_are_counted_and_explained(half_blown_up):
    assert "2 of 4 cells failed" in told(half_blown_up) and "x grows without bound" in told(half_blown_up)


@pytest.fixture
def first_map(monkeypatch):
    monkeypatch.setattr(timer, "INTERVAL", 0)
    return next(result for result in run_study(scenario_of("miranda-fig7")) if hasattr(result, "values"))


def test_a_map_is_whole_and_coarse_before_it_is_sharp(first_map):
    assert first_map.is_done.mean() < 0.1 and not np.isnan(first_map.values).any()


def test_an_unfinished_maps_table_has_only_the_cells_that_are_done(first_map):
    assert len(first_map.table()["value"]) == first_map.is_done.sum()


def test_every_cell_of_miranda_fig7_has_the_sign_of_its_regime():
    table = run("miranda-fig7").table()
    alpha, delta = table["alpha"], table["delta"]
    living_win = (delta > 0.6) & ((alpha - 0.2) * (delta - 0.6) > 0.6 * 0.1 * 0.2)
    assert len(alpha) == 10_000 and (np.sign(table["value"]) == np.where(living_win, 1, -1)).all()


def test_miranda_fig11_favours_the_living_only_where_they_are_strong_or_fertile():
    values = run("miranda-fig11", x="delta=0:1:11", y="alpha=0:1:11", seed=1).values
    assert (values[:2] <= 0).all() and (values[6:, 8:] > 0).all() and (values[3:6, :3] < 0).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"x": "beta=1:1:5"}, "is empty"),
        ({"x": "bta=0:1:5"}, "Did you mean 'beta'"),
        ({"x": "beta=0:1:5:log"}, "above 0"),
        ({"x": "beta=-1:1:5"}, "at least 0"),
        ({"x": "beta=1"}, "NAME=FROM:TO:COUNT"),
        ({"y": "zeta=0:1:3000", "x": "beta=0:1:3000"}, "the limit is 4,000,000"),
        ({"y": "beta=0:1:3"}, "both vary beta"),
        ({"measure": "peak(Q)"}, "unknown name 'Q'"),
        ({"measure": "error"}, "no data"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(values, message):
    with pytest.raises(InputError, match=message):
        sweep("sir", **{"x": "beta=0:1:5", "measure": "I"} | values)


def test_the_lesson_on_herd_immunity_follows_the_final_size_equation():
    result = sweep("herd-immunity", x="coverage=0.5:0.9:2")
    below = brentq(lambda share: 1 - share - (1 - 10 / 50_000) * np.exp(-2 * share), 0.1, 1)
    assert result.values.ravel() == pytest.approx([below, 10 / 10_000 / (1 - 0.4)], rel=2e-3)
