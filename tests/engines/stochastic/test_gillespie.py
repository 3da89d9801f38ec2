"""Gillespie's method against known distributions."""

import numpy as np
import pytest
from helpers import ends, gillespie, run, scenario_of, told
from pytest import approx
from scipy import stats

from ztui.engines.launch import engine_of, launch


def is_poisson(counts, mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(0.05, 0.95, 10), mean))
    expected = np.diff([0, *stats.poisson.cdf(edges, mean), 1]) * len(counts)
    return stats.chisquare(np.bincount(np.searchsorted(edges, counts), minlength=len(expected)), expected).pvalue > 1e-3


def test_birth_and_death_has_its_mean_and_variance():
    result = gillespie(["X -> 2 X : X", "X -> : 0.6 * X"], "X = 10", runs=40_000)
    growth = np.exp(0.4 * result["t"])
    assert result["X_mean"] == approx(10 * growth, rel=0.01)
    assert result["X_sd"] ** 2 == approx(10 * 1.6 / 0.4 * growth * (growth - 1), rel=0.04)


def test_immigration_and_death_is_poisson():
    counts = ends(gillespie(["-> X : 20", "X -> : X"], "X = 0", runs=20_000, each=True), "X")
    assert is_poisson(counts, 20 * (1 - np.exp(-2))) and not is_poisson(counts, 17.6)


@pytest.mark.parametrize(
    ("rate", "more", "mean"),
    [
        ("6 * t^2", "", 16),
        ("10 * (1 + sin(5 * t))", "", 20 + 2 * (1 - np.cos(10))),
        ("if(t > 1 and t < 1.0001, 1e5, 0)", "", 10),
        ("if(sin(3 * t) > 0, 9, 0)", "", 3 * np.pi),
        ("k", "parameters.k = 2\n[[events]]\nat = 0.5\nset.k = 8", 13),
    ],
)
def test_a_rate_that_changes_in_time_gives_its_integral(rate, more, mean):
    assert is_poisson(ends(gillespie([f"-> X : {rate}"], "X = 0", more, runs=4000, each=True), "X"), mean)


def test_a_lone_zombie_dies_out_in_60_percent_of_runs():
    result = run("szr", engine="gillespie", seed=1, runs=20_000, t_end=200, points=2)
    assert result.died_out["Z"] == approx(0.6, abs=0.012) and "Zombies died out in" in told(result)


def test_a_condition_sees_every_single_event():
    result = gillespie(
        ["-> X : 100"], "X = 0", '[[events]]\nwhen = "X == 7"\nset.X = 0', runs=50, each=True, points=500
    )
    assert result.runs.max() == 6


def test_until_sees_every_single_event():
    assert set(ends(gillespie(["-> X : 100"], "X = 0", runs=50, each=True, until="X >= 7"), "X")) == {7}


def test_a_flow_that_takes_two_leaves_the_last_one():
    assert gillespie(["2 X -> Y : X^2"], "X = 9, Y = 0", t_end=100)["X"][-1] == 1


def test_no_count_goes_below_zero():
    assert gillespie(["Z -> : 50"], "Z = 3")["Z"].min() == 0


@pytest.fixture
def fractional():
    return gillespie(["S -> Z : S"], "S = 178.66, Z = 0.001", '[[events]]\nevery = 1\nset.S = "S / 3.3"')


def test_fractions_of_a_person_are_rounded(fractional):
    assert (fractional["S"][0], fractional["Z"][0]) == (179, 1) and not (fractional["S"] % 1).any()


def test_rounding_is_reported(fractional):
    assert "S starts at 179" in told(fractional) and "sets S to is rounded" in told(fractional)


def test_two_spellings_of_a_flow_give_the_same_run():
    one, other = (gillespie([f"S + Z -> {side} : 0.02 * S * Z"], "S = 99, Z = 1") for side in ("Z + Z", "2 Z"))
    assert list(one["Z"]) == list(other["Z"]) and one["Z"][-1] > 1


@pytest.mark.parametrize("runs", [1, 5])
def test_a_negative_rate_is_named(runs):
    assert "'-> X : 2.5 - X' is negative (-0.5)" in gillespie(["-> X : 2.5 - X"], "X = 0", t_end=99, runs=runs).failure


@pytest.mark.parametrize("work", [300, 12_000_000])
def test_runs_in_lanes_have_every_digit_of_runs_made_alone(work, monkeypatch):
    """With a switch, events, an end condition, runs that die out, values of their own and one that fails."""
    monkeypatch.setattr("ztui.engines.stochastic.gillespie.WORK_PER_SLICE", work)
    scenario = scenario_of(
        """
        engine = "gillespie"
        seed = 3
        t_end = 40
        until = "R > 520"
        flows = ["S -> I : beta * S * I * exp(-I / 300) / 600", "I -> R : min(I, 80) / 4", "R -> S : lost * sqrt(R)"]
        states = { S = 600, I = 2, R = 0 }
        parameters = { beta = 1, lost = 0.1 }
        events = [{ when = "I > 100", set = { beta = "beta / 2" } }, { every = 15, set = { I = "I + 1" } }]
        """
    )
    varied = {"beta": np.linspace(0.3, 2, 37), "lost": np.where(np.arange(37) == 11, -1, 0.1)}

    def solved(runs):
        values = {name: column[runs] for name, column in varied.items()}
        engine = launch(scenario, engine_of(scenario), np.linspace(0, 40, 6), runs, values)
        engine.run_to()
        return np.column_stack([engine.batch.t, engine.batch.status, engine.batch.rows.reshape(len(runs), -1)])

    together = solved(np.arange(37))
    assert len(set(together[:, 1])) == 3
    np.testing.assert_array_equal(together, np.vstack([solved(np.array([run])) for run in range(37)]))
