"""Each study, as the app shows it."""

from pathlib import Path

import numpy as np
import pytest
from driving import terminal, using
from fitting import DECAY, T, write
from helpers import told


async def test_the_stability_view_follows_the_form():
    async with using("sir") as user:
        await user.press("4")
        await user.sees("R0 = 3 = S·beta/zeta", "Unstable: S 1000")
        await user.set("zeta", "0.5")
        await user.sees("R0 = 0.6", "Stable: S 1000")


async def test_the_phase_view_draws_the_nullclines_and_the_start():
    async with using("sir") as user:
        await user.set("zeta", "0.5")
        await user.press("x", "2")
        await user.sees("I against S", "I' = 0", "start")


async def test_the_sensitivity_view_opens_by_name():
    async with using("sir") as user:
        await user.press("colon")
        await user.enter("sensitivity view")
        await user.sees("Infection rate┤", "■■", "change in the peak of Infected")


async def test_an_ensemble_takes_the_ode_over_its_bands():
    async with using("szr", engine="gillespie", runs=200, seed=7) as user:
        await user.sees("5-95%", "The living win in")
        assert "died out early" in told(user.app.session)
        await user.press("d")
        await user.sees("┄ ODE")


async def test_an_ensemble_takes_a_new_seed():
    async with using("szr", engine="gillespie", runs=200, seed=7) as user:
        await user.press("n")
        await user.choose_row("seed")
        await user.sees("*Seed")


async def test_the_lattice_plays_pauses_and_speeds_up():
    async with using("lattice-below") as user:
        await user.sees("▀", "Space pause")
        await user.press("space")
        await user.sees("paused")
        await user.press("f", "f", "f", "f", "space")
        await user.sees("full speed", "lattice · done")


async def test_enter_opens_the_cell_under_the_cursor():
    async with using("miranda-fig7") as user:
        await user.sees("done", "eq. 2")
        await user.press("c", "greater_than_sign", "greater_than_sign", "up")
        await user.sees("Enter open cell", ": 1 ")
        await user.press("enter")
        await user.sees("Supremacy", "*Birth rate", "*Living strength")


async def test_a_file_is_imported_fitted_and_adopted_by_keys():
    Path("m.toml").write_text(DECAY.replace(", idle = 1", ""))
    write(when=T - 1, left=100 * np.exp(-0.2 * (T - 1)) + 0.01 * np.cos(9 * T))
    async with using("m.toml") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?", "(12 rows)")
        await user.press("enter", "enter", "enter")
        await user.sees("Which values are to be fitted?")
        await user.press("enter")
        await user.sees("Converged.", "(95%: ", "done")
        await user.press("[")
        await user.sees("95% interval")
        await user.press("]")
        await user.press("right_square_bracket")
        await user.sees("Posteriors", "█")
        await user.press("a")
        await user.sees("*k", " 0.2 ", "X observed")


async def test_enter_on_a_claim_opens_its_preset_with_its_values():
    async with using("sir") as user:
        await user.press("V")
        await user.sees("8.911  differs")
        await user.press("down", "down")
        await user.sees("only Z = 1")
        await user.press("enter")
        await user.sees("Fig. 3: basic outbreak", "*Z", "t = 8.911")


def test_the_claims_fill_in_without_flooding_the_line():
    with terminal("sir") as screen:
        screen.sees("done")
        screen.type("V")
        screen.sees("Quarantine: the formula", "Working...")
        assert screen.received.count(b"verdict") < 60


async def test_a_key_draws_the_diagram_along_the_highlighted_value():
    async with using("sir") as user:
        await user.press("down", "b")
        await user.sees("I against zeta", "stable", "threshold = zeta", "to               0.2")


async def test_enter_opens_a_point_of_the_diagram_as_a_run():
    async with using("backward") as user:
        await user.sees("B branch point", "F fold")
        await user.press("c", *["greater_than_sign"] * 6)
        await user.sees("beta 1, I 870.7: stable")
        await user.press("enter")
        await user.sees("*Transmission rate", "Infected 870.7")


async def test_the_diagram_is_what_its_page_saves(tmp_path):
    async with using("backward") as user:
        await user.sees("F fold")
        await user.press("s", "enter")
        await user.sees("Saved")
    assert (tmp_path / "backward-bifurcate.csv").read_text().startswith("branch,beta,S,V,I,stability")


@pytest.mark.parametrize("target", ["kumari-fig7b", "witkowski-fig5"], ids=["phase", "stand-in"])
async def test_a_run_is_pinned_from_any_view_that_shows_one(target):
    async with using(target) as user:
        await user.sees("done")
        await user.press("p")
        await user.sees("Pinned as")
        await user.press("C")
        await user.sees("Compared runs", "final ")


async def test_a_stochastic_model_is_fitted_and_its_filtered_states_are_drawn():
    Path("d.csv").write_text("t,I\n5,3\n10,7\n15,20\n20,45\n")
    values = {"engine": "binomial", "dt": 1, "data": "d.csv", "origin": "0", "noise": "poisson", "seed": 1}
    async with using("sir", **values, particles=500) as user:
        await user.press("5")
        await user.sees("Nothing is free", "done")
        await user.press("]")
        await user.sees("States, given the data so far", "Susceptible", "Recovered")
