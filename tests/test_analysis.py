"""The papers' formulas are the tests: none of them is in the code."""

import json
from dataclasses import replace

import numpy as np
import pytest
from driving import using
from helpers import finish, run, scenario_of, told
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ztui.analysis.r0_formula import reproduction_formula
from ztui.cli import main

B, DELTA, MU, K, GAMMA = 0.000065753, 0.00003562, 0.00595, 4_672_507_360, 0.01


def analyse(source, **values):
    return finish(replace(scenario_of(source, **values), study="analyse"))


def only(result, *positive):
    (point,) = (each for each in result.equilibria if {name for name, x in each.state.items() if x} == set(positive))
    return point


@pytest.mark.parametrize("name", ["munz-basic", "munz-latent"])
@pytest.mark.parametrize("zeta", [1e-9, 1e-4, 10])
def test_with_any_resurrection_the_living_are_unstable_and_doomsday_is_not(name, zeta):
    result = analyse(name, delta=0, zeta=zeta, alpha=0.02)
    free, doom = only(result, "S"), only(result, "Z")
    assert (free.stability, free.free, free.state["S"]) == ("unstable", ("S",), approx(501))
    assert (doom.stability, doom.free, doom.eigenvalues[0]) == ("stable", ("Z",), 0)
    assert len(result.equilibria) == 2 and 0 in free.eigenvalues


def test_the_eigenvalues_of_the_basic_model():
    assert only(analyse("munz-fig2"), "S").eigenvalues[0] == approx(2.2501, abs=5e-5)
    assert only(analyse("munz-fig2", zeta=0), "S").eigenvalues[0] == approx(500 * (0.0095 - 0.005))


@given(*[st.floats(1e-4, 2)] * 5)
@settings(max_examples=10)
def test_r0_of_the_quarantine_model(alpha, beta, rho, kappa, sigma):
    result = analyse("munz-quarantine", delta=0, alpha=alpha, beta=beta, rho=rho, kappa=kappa, sigma=sigma)
    assert approx(beta * 500 * rho / ((rho + kappa) * (alpha * 500 + sigma))) == result.R0


def test_r0_has_a_formula_and_its_disagreement_is_told():
    result = analyse("munz-fig7-drawn", delta=0, kappa=2)
    assert approx(0.631, abs=5e-4) == result.R0 and "disagree" in told(result) and "+0.755" in told(result)
    assert result.R0_formula == "S*beta*rho/((S*alpha + sigma)*(delta + kappa + rho))"
    assert "disagree" not in told(analyse("munz-fig7-drawn")) + told(analyse("kumari-fig6a"))


def test_symbolic_work_gives_up_at_its_time_limit():
    assert reproduction_formula(scenario_of("munz-quarantine").model, 0.0) == ""


def test_treatment_allows_coexistence():
    point = only(analyse("munz-fig9-drawn", delta=0, zeta=0.3, rho=0.7), *"SIZR")
    z = point.state["Z"]
    assert list(point.state.values()) == approx([0.2 / 0.0095, 0.2 * z / 0.7, z, 0.005 * 0.2 * z / (0.3 * 0.0095)])
    assert point.stability == "stable" and sum(point.state.values()) == approx(501)


def test_miranda_has_doomsday_and_at_competition_a_balance():
    result = analyse("miranda-fig4a")
    assert only(result, "Z").free == ("Z", "D")
    (balance,) = result.balances
    assert balance.state["Z"] == approx(0.1) and balance.moving == ("D",)
    assert not analyse("miranda-fig5a").balances


def test_kumaris_three_equilibria_across_twenty_orders_of_magnitude():
    result, beta = analyse("kumari"), 0.35
    free, endemic = only(result, "N", "D"), only(result, *"NDZ")
    assert free.eigenvalues == approx([beta * (1 - DELTA / B) - GAMMA, DELTA - B, -MU])
    assert only(result).eigenvalues == approx([B - DELTA, -MU, -GAMMA])
    assert endemic.state["N"] == approx(GAMMA * K / beta)
    assert endemic.state["Z"] == approx(K * ((B - DELTA) * beta - GAMMA * B) / beta**2)
    assert endemic.leading.real == approx(-GAMMA * B / (2 * beta))
    assert 2 * np.pi / endemic.leading.imag / 365 == approx(32.4, abs=0.05)
    assert approx(beta * (1 - DELTA / B) / GAMMA) == result.R0
    assert only(analyse("kumari-fig6a"), *"NDZ").state["Z"] == approx(0.685025, rel=1e-5)


def test_kumaris_thresholds_and_no_hopf():
    (invasion,) = analyse("kumari", threshold="beta=0.001:5").thresholds
    assert (invasion.value, invasion.kind) == (approx(GAMMA / (1 - DELTA / B), rel=1e-9), "real")
    assert [each.value for each in analyse("kumari-fig4").thresholds] == approx([0.15037], abs=5e-6)
    assert [each.value for each in analyse("kumari-fig5").thresholds] == approx([0.021821], abs=5e-7)


def test_the_brusselator_has_its_hopf_point():
    model = "states = { u = 1, v = 1 }\nparameters = { a = 2, b = 1 }\n"
    model += '[equations]\nu = "a - (b + 1) * u + u^2 * v"\nv = "b * u - u^2 * v"'
    (hopf,) = analyse(model, threshold="b=1:9").thresholds
    assert (hopf.value, hopf.kind, hopf.period) == (approx(5), "hopf", approx(np.pi))


def test_a_harvest_has_its_fold():
    result = analyse('states.n = 1\nparameters.h = 0.1\nequations.n = "n * (1 - n) - h"', threshold="h=0.01:0.4")
    assert [each.stability for each in result.equilibria] == ["stable", "unstable"]
    assert [each.value for each in result.thresholds] == approx([0.25], rel=1e-6)


def test_a_centre_is_neutral():
    point = only(
        analyse('states = { u = 1, v = 1 }\nequations = { u = "2 * u - u * v", v = "u * v - 8 * v" }'), "u", "v"
    )
    assert point.stability == "neutral" and point.eigenvalues == approx([4j, -4j])


@pytest.mark.parametrize(
    "text",
    [
        'flows = ["S -> I : b * S * I / 100", "I -> R : g * I"]',
        'flows = ["S -> I : force * S", "I -> R : g * I"]\nderived.force = "b * I / (S + I + R + 0 * t) * 99 / 100"',
        'equations = { S = "-b * S * I / 100", I = "(b * S / 100 - g) * I", R = "g * I" }',
        'flows = ["S + I -> 2 I : b * S * I / 100", "I -> R : g * I"]\nevents = [{ at = 5, set = { b = 0 } }]',
    ],
)
def test_r0_does_not_depend_on_how_the_model_is_written(text):
    result = analyse(
        text + "\nstates = { S = 99, I = { initial = 1, infected = true }, R = 0 }\nparameters = { b = 3, g = 2 }"
    )
    assert approx(1.485) == result.R0 and result.conserved == ("S + I + R = 100",)
    assert only(result, "S").free == ("S", "R")


def test_r0_is_taken_at_the_equilibrium_when_there_are_births():
    flows = 'flows = ["-> S : 10", "S -> : 0.01 * S", "S -> I : 0.001 * S * I", "I -> : 0.25 * I"]\n'
    result = analyse(flows + "states = { S = 50, I = { initial = 1, infected = true } }")
    assert approx(4) == result.R0 and only(result, "S", "I").state == approx({"S": 250, "I": 30})


def test_nothing_found_is_an_answer(tmp_path, capsys):
    (tmp_path / "m.toml").write_text('states.x = 1\nparameters.k = 1\nequations.x = "k + exp(-x)"')
    assert main(["analyse", "m.toml", "--threshold", "k=0:2", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["R0"], answer["equilibria"], answer["thresholds"]) == (None, [], [])


def test_eigenvalues_at_a_given_state(capsys):
    assert main(["analyse", "sir", "--at", "S=zeta / beta / 2", "--at", "I=0", "--json"]) == 0
    (point,) = json.loads(capsys.readouterr().out)["equilibria"]
    assert point["eigenvalues"] == [[0, 0], [0, 0], [approx(-0.05), 0]]
    assert (point["stability"], point["free"]) == ("stable", ["S", "R"])


def test_nullclines_are_drawn_only_for_a_closed_pair():
    from ztui.charts.contours import contour

    closed, steered = run("kumari-fig7b").planes
    n, _ = contour(*closed.grid, closed.rates[1], 0)
    assert np.nanmax(n) == approx(GAMMA * K / 0.029, rel=1e-3) and steered.rates is None


async def test_the_views_follow_the_form():
    async with using("sir") as user:
        await user.press("4")
        await user.sees("R0 = 2.997 = S·beta/zeta", "Unstable: S 1000")
        await user.set("zeta", "0.5")
        await user.sees("R0 = 0.5994", "Stable: S 1000")
        await user.press("x", "2")
        await user.sees("I against S", "I' = 0", "start")
        await user.press("colon")
        await user.enter("sensitivity view")
        await user.sees("beta┤", "█", "change in peak(I)")
