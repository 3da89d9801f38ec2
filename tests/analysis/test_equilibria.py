"""The papers' formulas are the tests: none of them is in the code."""

import json

import numpy as np
import pytest
from helpers import analyse, case, only, outbreak, told
from pytest import approx

from ztui.cli import main

B, DELTA, MU, K, GAMMA, BETA = 0.000065753, 0.00003562, 0.00595, 4_672_507_360, 0.01, 0.35  # Kumari's


@pytest.fixture(
    params=[(name, zeta) for name in ("munz-basic", "munz-latent") for zeta in (1e-9, 1e-4, 10)],
    ids=str,
    scope="module",
)
def resurrection(request):
    name, zeta = request.param
    return analyse(name, delta=0, zeta=zeta, alpha=0.02)


def test_with_any_resurrection_the_living_are_unstable(resurrection):
    free = only(resurrection, "S")
    assert (free.stability, free.free, free.state["S"]) == ("unstable", ("S",), approx(501))
    assert 0 in free.eigenvalues


def test_with_any_resurrection_doomsday_is_stable(resurrection):
    doom = only(resurrection, "Z")
    assert (doom.stability, doom.free, doom.eigenvalues[0]) == ("stable", ("Z",), 0)


def test_with_any_resurrection_there_is_no_third_equilibrium(resurrection):
    assert len(resurrection.equilibria) == 2


def test_the_basic_model_has_its_leading_eigenvalue():
    assert only(analyse("munz-fig2"), "S").eigenvalues[0] == approx(2.2501, abs=5e-5)
    assert only(analyse("munz-fig2", zeta=0), "S").eigenvalues[0] == approx(500 * (0.0095 - 0.005))


def test_treatment_allows_coexistence():
    point = only(analyse("munz-fig9-drawn", delta=0, zeta=0.3, rho=0.7), *"SIZR")
    z = point.state["Z"]
    assert list(point.state.values()) == approx([0.2 / 0.0095, 0.2 * z / 0.7, z, 0.005 * 0.2 * z / (0.3 * 0.0095)])
    assert point.stability == "stable" and sum(point.state.values()) == approx(501)


def test_miranda_has_doomsday():
    assert only(analyse("miranda-fig4a"), "Z").free == ("Z", "D")


def test_miranda_has_a_balance_at_competition():
    (balance,) = analyse("miranda-fig4a").balances
    assert balance.state["Z"] == approx(0.1) and balance.moving == ("D",)


def test_miranda_has_no_balance_at_apocalypse():
    assert not analyse("miranda-fig5a").balances


@pytest.fixture(scope="module")
def kumari():
    """Its three equilibria span twenty orders of magnitude."""
    return analyse("kumari")


def test_kumaris_zombie_free_equilibrium_has_its_eigenvalues(kumari):
    assert only(kumari, "N", "D").eigenvalues == approx([BETA * (1 - DELTA / B) - GAMMA, DELTA - B, -MU])


def test_kumaris_empty_equilibrium_has_its_eigenvalues(kumari):
    assert only(kumari).eigenvalues == approx([B - DELTA, -MU, -GAMMA])


def test_kumaris_endemic_equilibrium_is_at_its_closed_form(kumari):
    endemic = only(kumari, *"NDZ")
    assert endemic.state["N"] == approx(GAMMA * K / BETA)
    assert endemic.state["Z"] == approx(K * ((B - DELTA) * BETA - GAMMA * B) / BETA**2)


def test_kumaris_endemic_equilibrium_has_its_damping_and_period(kumari):
    endemic = only(kumari, *"NDZ")
    assert endemic.leading.real == approx(-GAMMA * B / (2 * BETA))
    assert 2 * np.pi / endemic.leading.imag / 365 == approx(32.4, abs=0.05)


def test_kumaris_r0_has_its_closed_form(kumari):
    assert approx(BETA * (1 - DELTA / B) / GAMMA) == kumari.R0


def test_an_equilibrium_of_under_one_zombie_is_found():
    assert only(analyse("kumari-fig6a"), *"NDZ").state["Z"] == approx(0.685025, rel=1e-5)


def test_a_centre_is_neutral():
    point = only(
        analyse('states = { u = 1, v = 1 }\nequations = { u = "2 * u - u * v", v = "u * v - 8 * v" }'), "u", "v"
    )
    assert point.stability == "neutral" and point.eigenvalues == approx([4j, -4j])


def test_nothing_found_is_an_answer(tmp_path, capsys):
    (tmp_path / "m.toml").write_text('states.x = 1\nparameters.k = 1\nequations.x = "k + exp(-x)"')
    assert main(["analyse", "m.toml", "--threshold", "k=0:2", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["R0"], answer["equilibria"], answer["thresholds"]) == (None, [], [])


def test_eigenvalues_are_taken_at_a_given_state(capsys):
    assert main(["analyse", "sir", "--at", "S=zeta / beta / 2", "--at", "I=0", "--json"]) == 0
    (point,) = json.loads(capsys.readouterr().out)["equilibria"]
    assert point["eigenvalues"] == [[0, 0], [0, 0], [approx(-0.05), 0]]
    assert (point["stability"], point["free"]) == ("stable", ["S", "R"])


def test_an_endemic_state_is_listed_beside_a_running_total():
    result = analyse(case("with-deaths"))
    infected = 10 / (0.21 + 0.01 * 0.21 * 11 / 0.79)  # from S / N = 0.21, and the balance of S
    assert result.table()["I"] == approx([0, infected]) and result.table()["stability"].tolist() == [
        "unstable",
        "stable",
    ]
    assert result.equilibria[1].moving == ("D",) and "1 unstable, 1 stable" in told(result)


@pytest.mark.parametrize(
    "model",
    [case("power"), outbreak("S -> I : S * I\nI -> S : if(I > 0, 0.1, 0) + I", "S=2 I*=1")],
    ids=["power", "jump"],
)
def test_a_state_with_no_jacobian_gets_no_verdict(model):
    assert only(analyse(model), "S").stability == "cannot be linearised here"


def test_a_guard_against_an_empty_state_leaves_the_verdict():
    assert only(analyse(outbreak("S -> I : if(I > 0, S * I, 0)\nI -> S : I", "S=2 I*=1")), "S").stability == "unstable"


def test_a_state_that_is_no_population_may_rest_below_zero():
    result = analyse(outbreak("u' = 1 + w - u\nw' = -2 - w", "u=1 w=1"))
    assert [equilibrium.state for equilibrium in result.equilibria] == [approx({"u": -1, "w": -2})]


def test_two_populations_with_balanced_births_keep_their_sizes():
    rates = """-> S : 0.01 * (S + I)
        S -> : 0.01 * S
        I -> : 0.01 * I
        S -> I : 0.001 * S * W
        I -> S : 0.09 * I
        -> M : 0.2 * (M + W)
        M -> : 0.2 * M
        W -> : 0.2 * W
        M -> W : 0.004 * M * I"""
    result = analyse(outbreak(rates, "S=99 I*=1 M=500 W*"))
    assert only(result, *"SIMW").state == approx({"S": 25, "I": 75, "M": 200, "W": 300})


def test_a_large_model_has_both_endemic_states_of_a_backward_bifurcation():
    """Recovery in twelve stages leaves the equilibria those of one stage: the roots of a quadratic."""
    stages = [f"I{index}" for index in range(12)]
    flows = ["S -> I0 : beta * S * I", "V -> I0 : 0.1 * beta * V * I", "S -> V : 0.03 * S", "V -> S : 0.002 * V"]
    flows += [f"{a} -> {b} : 1.2 * {a}" for a, b in zip(stages, [*stages[1:], "S"])]
    result = analyse(
        outbreak("\n".join([*flows, f"I = {' + '.join(stages)}"]), f"S=1 V {'* '.join(stages)}*", beta=0.5)
    )
    i = np.polynomial.Polynomial([0, 1])
    roots = (0.5 * (1 - i) * (0.002 + 0.05 * i + 0.003) - 0.1 * (0.032 + 0.05 * i)).roots()
    assert sorted(12 * equilibrium.state["I0"] for equilibrium in result.equilibria) == approx([0, *roots])
    assert "may be incomplete" in told(result)


@pytest.mark.parametrize("rate", ["if(A < 1e-3, B, 0)", "max(0, 1e-3 - A)", "B * exp(-1e4 * A)", "B * (A < 1e-3)"])
def test_a_flow_that_only_the_states_turn_off_breaks_a_total(rate):
    model = f'flows = ["A -> C : A", "B -> C : {rate}"]\nstates = {{ A = 10, B = 10, C = 0 }}'
    assert analyse(model).conserved == ("A + B + C = 20",)


def test_doses_by_priority_keep_only_the_whole_population():
    assert analyse(case("priority-doses")).conserved == ("A + B + C + V = 300000",)
