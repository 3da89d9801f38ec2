from pathlib import Path

import pytest
from driving import using
from helpers import run

MODEL = 'name = "[red]Mine[/]"\nflows = ["X -> : k * X"]\nt_end = 1\nparameters.k = 1\n'
MODEL += 'states.X = { initial = 100, label = "=[/]\\u001b[2J" }\n'


def turned_up():
    return f"Zombies {run('munz-fig3', beta=0.01)['Z'][-1]:.4g}"


async def test_an_arrow_turns_the_value_and_the_curve_follows():
    async with using("munz-fig3") as user:
        await user.sees("Zombies 237.2")
        await user.press("right")
        await user.sees("*Bite rate", "0.01 ", turned_up())


async def test_a_refused_value_is_marked_and_the_last_good_one_stays():
    async with using("munz-fig3") as user:
        await user.set("beta", "0.001")
        await user.sees("The living win")
        await user.set("beta", "nan")
        await user.sees("✗beta cannot be 'nan'", "not a finite number", "The living win")
        await user.press("enter", "7", "escape", "down", "up")
        await user.sees("0.001 ")


async def test_a_value_is_reset():
    async with using("munz-fig3") as user:
        await user.set("beta", "0.001")
        await user.sees("*Bite rate", "The living win")
        await user.press("x")
        await user.sees(" beta", "Zombies 237.2")


async def test_the_cursor_reads_values_and_the_axis_narrows_around_it():
    async with using("munz-fig3") as user:
        await user.sees("done")
        await user.press("c", *["less_than_sign"] * 3)
        await user.sees("cursor at 0 days", "Susceptible 500 ")
        await user.press("plus", "plus")
        await user.sees("─0.4─")


async def test_the_axis_turns_logarithmic():
    async with using("munz-fig3") as user:
        await user.press("l")
        await user.sees("0.1┤", "100┤")


async def test_a_pinned_run_stays_behind_the_next():
    async with using("munz-fig3") as user:
        await user.sees("done")
        await user.press("p", "left")
        await user.sees("┄ munz-fig3")


async def test_a_curve_is_hidden():
    async with using("munz-fig3") as user:
        await user.sees("● Susceptible")
        await user.press("h", "space", "enter")
        await user.sees("■ Zombies")
        assert "● Susceptible" not in user.screen


async def test_the_list_opens_a_preset_and_v_its_twin():
    async with using("munz-fig3", size=(160, 48)) as user:
        await user.press("shift+tab", "down", "enter")
        await user.sees("Munz 2009, Fig. 5: latent infection")
        await user.press("v")
        await user.sees("Munz 2009, Fig. 5 as drawn", "needs rho = 1")


async def test_the_palette_opens_the_model_view():
    async with using("munz-fig5-drawn", size=(160, 48)) as user:
        await user.press("colon")
        await user.enter("model view")
        await user.sees("I' = beta·S·Z - rho·I - delta·I", "│ S │──", "When zombies attack!")


async def test_help_lists_the_keys():
    async with using("munz-fig3", size=(160, 48)) as user:
        await user.press("question_mark")
        await user.sees("Reset every value")


async def test_saving_asks_before_replacing():
    Path("old.csv").write_text("mine")
    async with using("sir") as user:
        await user.sees("done")
        await user.press("s")
        await user.enter("old.csv")
        await user.sees("Replace old.csv?")
        await user.press("n")
        assert Path("old.csv").read_text() == "mine"
        await user.enter("old")
        await user.press("y")
        await user.sees("Saved")
    assert Path("old.csv").read_text().startswith("t,S,I,R\n0,999,1,0\n")


async def test_a_run_that_could_not_be_saved_can_be_saved_elsewhere():
    async with using("sir") as user:
        await user.sees("done")
        await user.press("s")
        await user.enter("nowhere/a.csv")
        await user.sees("its folder does not exist")
        await user.enter("/dev/full")
        await user.sees("No space left")
        await user.press("s", "enter")
        await user.sees("Saved")
    assert Path("sir.csv").read_text().startswith("t,S,I,R\n0,999,1,0\n")


async def test_a_users_text_stays_text():
    Path("m.toml").write_text(MODEL)
    async with using("m.toml") as user:
        await user.sees("[red]Mine[/]", r"=[/]\x1b[2J 36.79")


async def test_a_users_model_reloads_and_the_last_good_chart_outlasts_a_mistake():
    Path("m.toml").write_text(MODEL)
    async with using("m.toml") as user:
        await user.set("k", "2")
        await user.sees("[2J 13.53")
        Path("m.toml").write_text(MODEL.replace("k * X", "kk * X"))
        await user.sees("line 2: unknown name 'kk'", "[2J 13.53")
        Path("m.toml").write_text(MODEL.replace("100", "1000"))
        await user.sees("Reloaded", "[2J 135.3")


async def test_a_long_run_streams_follows_every_size_and_stops():
    async with using("sir", engine="euler", t_end=5, dt=5e-8) as user:  # over 990 remain, however far it gets
        await user.sees("Esc stop", "Susceptible 99")
        for size in ((200, 60), (20, 5), (80, 24)):
            await user.pilot.resize_terminal(*size)
            await user.sees("ztui")
            assert len(user.screen.split("\n")) == size[1]
        await user.press("escape")
        await user.sees("stopped", "Susceptible 99")


@pytest.mark.parametrize(
    ("target", "values"),
    [
        ("sir", {"engine": "euler", "dt": 2e-6}),
        ("sir", {"engine": "network", "runs": 10**6}),
        ("miranda-fig11", {"runs": 1000}),
        ("witkowski-fig3", {"draws": 10**6}),
    ],
    ids=["run", "ensemble", "sweep", "fit"],
)
async def test_a_worker_that_is_killed_in_a_job_is_told_of_and_replaced(target, values):
    async with using(target, **values) as user:
        await user.sees("%")
        user.worker.process.kill()
        await user.sees("worker died")
        await user.press("N")
        await user.sees("I peaks at 3008")


async def test_a_dead_worker_is_replaced():
    async with using("munz-fig3") as user:
        await user.sees("done")
        user.worker.process.kill()
        await user.sees("worker died")
        await user.press("right")
        await user.sees(turned_up())


async def test_a_search_that_finds_no_preset_says_so_and_shows_no_other():
    async with using("sir") as user:
        await user.press("/", *"lattice")
        await user.sees("lattice-above")
        await user.press(*" ebola")
        await user.sees("No preset has all these words")
