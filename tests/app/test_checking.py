"""A run reaches the screen first, and is checked once the keys are idle."""

from pathlib import Path

from driving import using

LORENZ = """format = 1
t_end = 60
states = { u = 1, v = 1, w = 20 }
equations = { u = "10 * (v - u)", v = "u * (r - w) - v", w = "u * v - 8 / 3 * w" }
parameters.r = 28
"""


async def test_a_run_is_checked_again_after_each_key():
    async with using("sir") as user:
        await user.sees("ode · done · checked ✓")
        await user.press("right")
        assert "checked" not in user.screen
        await user.sees("checked ✓")


async def test_a_run_that_was_left_before_its_check_gets_it_on_return():
    async with using("sir") as user:
        await user.sees("Infected peak at")
        await user.press("4")
        await user.sees("Equilibria")
        await user.press("1")
        await user.sees("checked ✓")


async def test_chaos_is_in_doubt():
    Path("lorenz.toml").write_text(LORENZ)
    async with using("lorenz.toml") as user:
        await user.sees("in doubt", "cannot be trusted from t = ")


async def test_the_step_is_chosen_until_it_is_turned():
    async with using("sir", engine="euler") as user:
        await user.choose_row("dt")
        await user.sees("auto")
        await user.press("right")
        await user.sees("*Time step")
        await user.press("x")
        await user.sees("auto")
