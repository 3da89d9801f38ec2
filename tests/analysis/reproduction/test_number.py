import pytest
from helpers import analyse, only, scenario_of, told
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ztui.analysis.reproduction.formula import reproduction_formula


@given(*[st.floats(1e-4, 2)] * 5)
@settings(max_examples=10)
def test_r0_of_the_quarantine_model_is_the_papers(alpha, beta, rho, kappa, sigma):
    result = analyse("munz-quarantine", delta=0, alpha=alpha, beta=beta, rho=rho, kappa=kappa, sigma=sigma)
    assert approx(beta * 500 * rho / ((rho + kappa) * (alpha * 500 + sigma))) == result.R0


@pytest.fixture(scope="module")
def quarantine():
    """R0 is below 1, and yet the outbreak grows."""
    return analyse("munz-fig7-drawn", delta=0, kappa=2)


def test_r0_has_a_formula(quarantine):
    assert quarantine.R0_formula == "S*beta*rho/((S*alpha + sigma)*(delta + kappa + rho))"


def test_r0_that_disagrees_with_the_eigenvalues_is_told(quarantine):
    assert approx(0.631, abs=5e-4) == quarantine.R0 and "disagree" in told(quarantine) and "+0.755" in told(quarantine)


@pytest.mark.parametrize("name", ["munz-fig7-drawn", "kumari-fig6a"])
def test_r0_that_agrees_with_the_eigenvalues_gets_no_warning(name):
    assert "disagree" not in told(analyse(name))


def test_symbolic_work_gives_up_at_its_time_limit():
    assert reproduction_formula(scenario_of("munz-quarantine").model, 0.0) == ""


@pytest.fixture(
    scope="module",
    params=[
        'flows = ["S -> I : b * S * I / 100", "I -> R : g * I"]',
        'flows = ["S -> I : force * S", "I -> R : g * I"]\nderived.force = "b * I / (S + I + R + 0 * t) * 99 / 100"',
        'equations = { S = "-b * S * I / 100", I = "(b * S / 100 - g) * I", R = "g * I" }',
        'flows = ["S + I -> 2 I : b * S * I / 100", "I -> R : g * I"]\nevents = [{ at = 5, set = { b = 0 } }]',
    ],
    ids=["flows", "derived", "equations", "reactions"],
)
def sir(request):
    rest = "\nstates = { S = 99, I = { initial = 1, infected = true }, R = 0 }\nparameters = { b = 3, g = 2 }"
    return analyse(request.param + rest)


def test_r0_does_not_depend_on_how_the_model_is_written(sir):
    assert approx(1.485) == sir.R0


def test_what_is_conserved_does_not_depend_on_how_the_model_is_written(sir):
    assert sir.conserved == ("S + I + R = 100",)


def test_the_free_states_do_not_depend_on_how_the_model_is_written(sir):
    assert only(sir, "S").free == ("S", "R")


def test_r0_is_taken_at_the_equilibrium_when_there_are_births():
    flows = 'flows = ["-> S : 10", "S -> : 0.01 * S", "S -> I : 0.001 * S * I", "I -> : 0.25 * I"]\n'
    result = analyse(flows + "states = { S = 50, I = { initial = 1, infected = true } }")
    assert approx(4) == result.R0 and only(result, "S", "I").state == approx({"S": 250, "I": 30})
