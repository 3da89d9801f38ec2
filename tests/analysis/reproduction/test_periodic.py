import numpy as np
import pytest
from helpers import analyse, case, events, outbreak, study, sweep, told
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

BIRTHS = "-> S : mu\nS -> : mu * S\nI -> : mu * I\nR -> : mu * R\nI -> R : g * I\n"
PULSED = outbreak(BIRTHS + "S -> I : beta * S * I", "S=0.1 I*=0.01 R=0.89", mu=4e-5, g=0.14, beta=1.4, p=0.3)
PULSED += events('every = 730\nset = { S = "S * (1 - p)", R = "R + p * S" }')


def test_seasonal_sir_has_the_mean_of_its_transmission():
    assert approx(0.18 / (0.2 + 5.479452054794521e-05), rel=1e-8) == analyse(case("seasonal"), period=365).R0


def test_the_period_may_stand_in_the_model():
    assert approx(0.8998, abs=1e-4) == analyse("period = 730\n" + case("seasonal")).R0


def test_with_no_period_the_number_is_for_the_first_instant():
    assert "holds for t = 0 only" in told(analyse(case("seasonal")))


@pytest.mark.parametrize(("model", "period"), [(case("seasonal"), 360), (PULSED, 365)])
def test_a_period_that_the_model_lacks_is_told_and_the_equilibria_kept(model, period):
    result = analyse(model, period=period)
    assert result.R0 is None and f"do not repeat every {period}" in told(result) and result.equilibria


def test_an_event_that_compounds_has_no_period():
    assert "do not repeat" in analyse(PULSED + events('every = 730\nset = { beta = "beta / 2" }'), period=730).R0_doubt


def test_pulse_vaccination_has_its_closed_form():
    """Shulgin, Stone and Agur, Bull. Math. Biol. 60 (1998): the mean of the susceptible over a period."""
    result = sweep(PULSED, period=730, x="p=0.05:0.9:4", measure="R0")
    p, x = result.axes["p"], 4e-5 * 730
    assert result.values[0] == approx(1.4 / 0.14004 * (1 - p * np.expm1(x) / (x * (np.expm1(x) + p))), rel=1e-6)


def test_pulses_without_a_period_are_said_to_be_left_out():
    assert "leaves out the repeated events" in told(analyse(PULSED))


@pytest.mark.parametrize(
    ("rate", "more"),
    [
        ("if(t % 7 < 5, 0.3, 0.1)", ""),
        ("beta", events('when = "t % 7 >= 5"\nset = { beta = 0.1 }', "every = 7\nset = { beta = 0.3 }")),
    ],
    ids=["a switch", "events"],
)
def test_a_working_week_has_the_mean_of_its_transmission(rate, more):
    model = outbreak(f"S -> I : {rate} * S * I\nI -> R : 0.2 * I", "S=0.9 I*=0.1 R", beta=0.3) + more
    assert approx(1.7 / 7 / 0.2, rel=1e-7) == analyse(model, period=7).R0


def test_a_cull_of_the_infected_is_a_way_out():
    model = outbreak("I' = 0.3 * (1 - I) * I - 0.1 * I", "I*=0.1") + events('every = 10\nset = { I = "I / 2" }')
    assert approx(3 / (1 + np.log(2)), rel=1e-7) == analyse(model, period=10).R0


def test_seasonal_vectors_agree_with_a_direct_floquet_analysis():
    """With a latent stage and births that vary, R0 is no average, and no closed form is known."""
    rates = """M' = 100 * (1 + 0.9 * sin(2 * pi * t / 365)) - 0.1 * M - 0.2 * M * I
        W' = 0.2 * M * I - 0.1 * W
        E' = 1e-5 * (1 - E - I) * W - 0.01 * E
        I' = 0.01 * E - 0.02 * I"""

    def log_multiplier(number):
        def rates(t, x):
            omega = 2 * np.pi / 365
            vectors = 1000 + 90 * (0.1 * np.sin(omega * t) - omega * np.cos(omega * t)) / (0.01 + omega**2)
            matrix = [[-0.1, 0, 0.2 * vectors / number], [1e-5 / number, -0.01, 0], [0, 0.01, -0.02]]
            return (matrix @ x.reshape(3, 3)).ravel()

        end = solve_ivp(rates, (0, 365), np.eye(3).ravel(), "DOP853", rtol=1e-10, atol=1e-20).y[:, -1]
        return np.log(np.abs(np.linalg.eigvals(end.reshape(3, 3))).max())

    result = analyse(outbreak(rates, "M=5 W*=1 E* I*"), period=365)
    assert approx(brentq(log_multiplier, 0.8, 1.2, xtol=1e-9), rel=1e-6) == result.R0


def test_a_campaign_that_starts_late_has_no_period():
    late = PULSED.replace("1 - p", "1 - if(nth > 3, p, 0)").replace("flows =", "t_end = 7300\nflows =")
    assert "do not repeat" in analyse(late, period=730).R0_doubt


def test_an_event_that_alternates_has_twice_its_interval_for_a_period():
    model = outbreak("I' = b * (1 - I) * I - 0.1 * I", "I*=0.1", b=0.1)
    model += events('every = 5\nset = { b = "0.1 + 0.4 * (nth % 2)" }')
    assert analyse(model, period=5).R0 is None and approx(3) == analyse(model, period=10).R0


@pytest.mark.parametrize("name", ["analyse", "bifurcate"])
def test_a_threshold_is_where_r0_over_the_period_crosses_1(name):
    """Shulgin, Stone and Agur (1998) give the mean share that is susceptible between pulses."""

    def excess(p, mu=0.02, period=4):
        growth = np.exp(mu * period)
        mean = 1 - p * (growth - 1) / (mu * period * (p - 1 + growth))
        return 1800 * mean / (100 + mu) - 1

    (threshold,) = study(name, case("pulse-vaccination"), threshold="p=0.1:0.99").thresholds
    assert threshold.value == pytest.approx(brentq(excess, 0.1, 0.99), rel=1e-7)
    assert (threshold.below, threshold.above) == ("unstable", "stable")


def test_a_brief_window_that_never_comes_again_is_no_period():
    model = case("pulse-vaccination").replace("b*S*I", "b*S*I*if(t > 50 and t < 50.001, 2, 1)")
    assert study("analyse", model).R0 is None
