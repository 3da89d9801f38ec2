import numpy as np
import pytest
from helpers import analyse, case, outbreak, told
from pytest import approx
from scipy.optimize import brentq


def test_kumari_has_an_invasion_threshold_and_no_hopf_point():
    birth, death, gamma = 0.000065753, 0.00003562, 0.01
    (invasion,) = analyse("kumari", threshold="beta=0.001:5").thresholds
    assert (invasion.value, invasion.kind) == (approx(gamma / (1 - death / birth), rel=1e-9), "real")


@pytest.mark.parametrize(("name", "value", "error"), [("kumari-fig4", 0.15037, 5e-6), ("kumari-fig5", 0.021821, 5e-7)])
def test_kumaris_figures_have_their_thresholds(name, value, error):
    assert [threshold.value for threshold in analyse(name).thresholds] == approx([value], abs=error)


def test_the_brusselator_has_its_hopf_point():
    model = "states = { u = 1, v = 1 }\nparameters = { a = 2, b = 1 }\n"
    model += '[equations]\nu = "a - (b + 1) * u + u^2 * v"\nv = "b * u - u^2 * v"'
    (hopf,) = analyse(model, threshold="b=1:9").thresholds
    assert (hopf.value, hopf.kind, hopf.period) == (approx(5), "hopf", approx(np.pi))


HARVEST = 'states.n = 1\nparameters.h = 0.1\nequations.n = "n * (1 - n) - h"'


def test_a_harvest_has_a_stable_and_an_unstable_branch():
    equilibria = analyse(HARVEST, threshold="h=0.01:0.4").equilibria
    assert [equilibrium.stability for equilibrium in equilibria] == ["stable", "unstable"]


def test_a_harvest_has_its_fold():
    assert [threshold.value for threshold in analyse(HARVEST, threshold="h=0.01:0.4").thresholds] == approx(
        [0.25], rel=1e-6
    )


def thresholds_in(model, span):
    return [(threshold.value, threshold.kind) for threshold in analyse(model, threshold=span).thresholds]


def near(*points):
    return [(approx(value, abs=1e-9), kind) for value, kind in points]


def waning_hopf_points():
    """Where the characteristic equation at the endemic state has an imaginary root, by Routh and Hurwitz."""

    def hurwitz(beta):
        i, k = (1 - 1 / beta) / 1001, 0.003
        s = np.polynomial.Polynomial([0, 1])
        a0, a1, a2, a3, _ = ((s * (s + beta * i) + beta * i) * (s + k) ** 3 - beta * i * k**3).coef[1:]
        return a3 * a2 * a1 - a1**2 - a3**2 * a0

    return [(brentq(hurwitz, *bounds, xtol=1e-13), "hopf") for bounds in ((1.01, 1.07), (1.07, 2))]


@pytest.mark.parametrize("span", ["0:10", "0.99:1.2", "0.5:1e4"])
def test_the_points_do_not_depend_on_the_range(span):
    assert thresholds_in(case("waning-stages"), f"beta={span}") == near((1, "real"), *waning_hopf_points())


def test_harvested_prey_has_autos_points():
    expected = (0.6, "real"), (0.6715938475, "hopf"), (0.8219043454, "real"), (0.8329293222, "fold")
    assert thresholds_in(case("harvested-prey"), "p=0:1") == near(*expected)


def test_two_hopf_points_close_together_are_both_thresholds_in():
    rates = "m = 1e-10 - (a - 2)^2\nu' = m * u - v - u^3\nv' = u + m * v"
    assert thresholds_in(outbreak(rates, "u=0.1 v", a=1), "a=0:7") == near((2 - 1e-5, "hopf"), (2 + 1e-5, "hopf"))


def test_two_folds_close_together_are_both_thresholds_in():
    fold = 2 * (1e-3 / 3) ** 1.5
    model = outbreak("u' = a - 1 + 1e-3 * (u - 2) - (u - 2)^3", "u=1", a=0)
    assert thresholds_in(model, "a=0:50") == near((1 - fold, "fold"), (1 + fold, "fold"))


def test_a_pitchfork_inside_the_state_space_is_located():
    assert thresholds_in(outbreak("u' = a / (1 + v^2) - u\nv' = a / (1 + u^2) - v", "u=1 v=2", a=1), "a=0:5") == near(
        (2, "real")
    )


def test_a_closed_branch_has_both_folds():
    assert thresholds_in(outbreak("u' = 1 - (u - 3)^2 - r^2", "u=1", r=0), "r=-3:3") == near((-1, "fold"), (1, "fold"))


def test_a_branch_turns_back_at_a_corner():
    """Wang, Math. Biosci. 201 (2006): treatment is at its limit from I = 1, where S = 18."""
    rates = "S' = 4 - 0.1 * S - beta * S * I\nI' = beta * S * I - 0.2 * I - 2 * min(I, 1)"
    assert thresholds_in(outbreak(rates, "S=40 I*=1", beta=0.03), "beta=0:0.2")[-1] == (
        approx(2.2 / 18, rel=1e-5),
        "fold",
    )


def test_a_starting_value_can_be_the_parameter():
    assert thresholds_in("sir", "S=0:1000") == near((0.1 / 0.0003 - 1, "real"))


def test_a_parameter_carries_those_defined_by_it():
    assert thresholds_in(case("dependent-parameter"), "Rzero=0:3") == near((1, "real"))


def test_a_branch_that_cannot_be_followed_is_told_and_kept():
    result = analyse(outbreak("u' = 1 + sqrt(2 - a) - u", "u=1", a=0), threshold="a=0:3")
    assert "could not be followed past a = 2" in told(result)


BIRTHS = "-> S : mu * (S + I + R)\nS -> : mu * S\nI -> : mu * I\nR -> : mu * R\nI -> R : 0.1 * I\nS -> I : beta * S * I"


@pytest.mark.parametrize(("span", "value"), [("mu=0:1", 0.4), ("beta=0.1099999:0.1100001", 0.11), ("beta=0:1e4", 0.11)])
def test_a_smooth_model_has_one_point_and_no_warning_in_any_range(span, value):
    result = analyse(outbreak(BIRTHS, "S=0.99 I*=0.01 R", beta=0.5, mu=0.01), threshold=span)
    assert [threshold.value for threshold in result.thresholds] == approx(
        [value], abs=1e-10
    ) and "could not" not in told(result)


def test_a_count_of_cases_does_not_move_the_threshold():
    model = outbreak("S -> I + C : b * S * I\nI -> R : 0.1 * I", "S=0.9 I*=0.1 R C=0.1", b=0.3)
    assert thresholds_in(model, "b=0:1") == near((0.1, "real")) and "immune" not in told(analyse(model))


def test_a_closed_branch_is_found_away_from_the_models_own_value():
    assert thresholds_in(outbreak("u' = 1 - (u - 3)^2 - (r - 13)^2", "u=1", r=0), "r=0:20") == near(
        (12, "fold"), (14, "fold")
    )
