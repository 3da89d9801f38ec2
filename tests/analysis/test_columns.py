"""Rt as a column, a curve and a measure, and other columns of an ensemble."""

import numpy as np
import pytest
from helpers import case, events, outbreak, run, sweep, told
from pytest import approx

from ztui.model.errors import InputError

SIR = outbreak("S -> I : b * S * I / N\nI -> R : g * I\nN = S + I + R", "S=900 I*=100 R", b=0.4, g=0.1)


def test_rt_divides_by_everyone_alive():
    result = run(SIR, columns="S,Rt")
    assert result["Rt"] == approx(4 * result["S"] / 1000)


def test_rt_is_one_at_the_peak():
    result = run(SIR, columns="I,Rt", points=20001)
    assert result["Rt"][result["I"].argmax()] == approx(1, abs=2e-3) and "Rt falls below 1 at" in told(result)


def test_rt_is_one_at_an_endemic_state():
    assert run(case("sis-equation"), columns="Rt")["Rt"][-1] == approx(1)


def test_rt_follows_events_and_time():
    result = run(SIR.replace("b * S", "b * (2 + sin(t)) * S") + events("at = 10.1\nset = { g = 0.2 }"), columns="S,Rt")
    assert result["Rt"] == approx(
        0.4 * (2 + np.sin(result["t"])) * result["S"] / 1000 / np.where(result["t"] > 10.1, 0.2, 0.1)
    )


def test_rt_of_groups_divides_each_by_its_own_size():
    rates = """S -> I : S * (0.3 * I / (S + I + R) + 0.2 * J / (U + J))
        U -> J : U * 0.1 * I / (S + I + R)
        I -> R : 0.1 * I
        J -> U : 0.5 * J"""
    result = run(outbreak(rates, "S=80 I*=20 R U=200 J*=100"), columns="S,U,Rt")
    own, across = 0.03 * result["S"], 0.2 * result["S"] / 150 * 0.01 * result["U"]
    assert result["Rt"] == approx(own / 2 + np.sqrt(own**2 / 4 + across))


def test_rt_is_a_curve():
    assert run(SIR, show="Rt").trace["Rt"][0] == approx(3.6)


def test_a_models_own_rt_wins_and_the_number_has_brackets():
    result = run(SIR + "parameters.Rt = 7", columns="Rt,Rt()")
    assert (result["Rt"][0], result["Rt()"][0]) == approx((7, 3.6)) and "number is Rt()" in told(result)


def test_rt_is_a_measure():
    final, rt, peak = (sweep(SIR, x="b=0.2:0.4:2", measure=m).values[0] for m in ("b * S / 100", "Rt", "peak(Rt)"))
    assert rt == approx(final) and peak == approx([1.8, 3.6])


def test_rt_needs_infected_states():
    with pytest.raises(InputError, match="Rt needs states marked infected"):
        run(case("harvested-prey"), columns="Rt")


def test_an_ensemble_summarises_the_columns_asked_for():
    result = run(SIR + 'derived.twice = "2 * S"', engine="gillespie", runs=50, seed=1, points=9, columns="twice,Rt")
    for figure in ("mean", "sd", "q05", "q50", "q95"):
        assert result[f"twice_{figure}"] == approx(2 * result[f"S_{figure}"])
        assert result[f"Rt_{figure}"] == approx(0.004 * result[f"S_{figure}"])


def test_a_column_that_is_undefined_in_some_run_is_left_empty():
    result = run(SIR + 'derived.odds = "S / R"', engine="gillespie", runs=9, seed=1, points=3, columns="odds")
    assert np.isnan(result["odds_q50"]).tolist() == [True, False, False]


@pytest.mark.parametrize("incidence", ["b * (1 - E - I) * I", "b * I - b * I * E - b * I^2"])
def test_rt_does_not_depend_on_multiplying_out(incidence):
    result = run(outbreak(f"E' = {incidence} - E\nI' = E - 0.1 * I", "E*=0.1 I*=0.1", b=0.5), columns="E,I,Rt")
    assert result["Rt"] == approx(5 * (1 - result["E"] - result["I"]))
