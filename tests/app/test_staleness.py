"""What is on the screen, and what is saved, is of the files and the view that the user means."""

from pathlib import Path

from driving import using
from helpers import CASES, told

import ztui

FIT = {"data": "d.csv", "free": "beta=uniform(0,1e-3)", "method": "least-squares"}


async def test_a_fit_follows_its_file_on_show_or_out_of_sight():
    Path("d.csv").write_text("t,I\n0,1\n5,3\n10,7\n")
    async with using("sir", **FIT) as user:
        await user.press("5")
        await user.sees("Converged", "done")
        assert user.app.session.fit.observations == 3
        Path("d.csv").write_text("t,I\n0,1\n5,3\n10,7\n15,19\n")
        await user.sees("d.csv has changed", "done")
        assert user.app.session.fit.observations == 4
        await user.press("1")
        Path("d.csv").write_text("t,I\n0,1\n5,3\n10,7\n15,19\n20,50\n")
        await user.press("5")
        await user.sees("done")
        assert user.app.session.fit.observations == 5


async def test_a_run_follows_its_edge_list_even_through_a_mistake():
    Path("g.csv").write_text("a,b\nb,c\n")
    async with using("sir", size=(160, 48), graph="g.csv", S=2, t_end=1, runs=2) as user:
        await user.sees("done")
        assert "3 nodes and 2" in told(user.app.session)
        Path("g.csv").write_text("a,b\n")
        await user.sees("failed")
        Path("g.csv").write_text("a,b\nb,c\nc,a\n")
        await user.sees("done")
        assert "3 nodes and 3" in told(user.app.session)


async def test_a_sweep_is_saved_though_the_user_has_gone_on():
    sweep = {"x": "beta=1e-4:1e-3:40", "measure": "R", "engine": "euler", "dt": 2e-5, "check": "off"}
    async with using("sir", **sweep) as user:
        await user.press("3", "s", "enter", "1")
        await user.sees("Saved", "sir-sweep.csv")
    assert Path("sir-sweep.csv").read_text().startswith("beta,value\n")
    assert ztui.load("sir-sweep.ztui.toml").study == "sweep"


async def test_a_pin_is_put_away_while_another_model_is_open():
    async with using("munz-fig3") as user:
        await user.sees("done")
        await user.press("p", "left")
        await user.sees("┄ munz-fig3")
        user.app.session.open_target("seir")
        await user.sees("Exposed", "done", "┤")
        assert "munz-fig3" not in user.screen
        user.app.session.open_target("munz-fig2")
        await user.sees("┄ munz-fig3")


async def test_ensembles_are_compared_by_each_runs_peak():
    async with using(CASES / "early-extinction.toml", runs=100) as user:
        await user.sees("done")
        await user.press("p", "C")
        await user.sees("took off", "5-95%", "median of")
        (row,) = (line for line in user.screen.splitlines() if "peak I" in line)
        assert 1450 < float(row.split("peak I")[1].split()[0]) < 1650


async def test_the_import_offers_places_and_goes_back_a_step_at_a_time():
    rows = (f"{code},2021-03-{day:02},{day * code % 17}" for day in range(1, 9) for code in (6, 36, 48))
    Path("d.csv").write_text("\n".join(["unit,date,n", *rows]))
    async with using("sir") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?")
        await user.press("enter")
        await user.sees("unit = 6", "unit = 48")
        await user.press("down", "enter")
        await user.sees("Which column was observed?")
        await user.press("enter")
        await user.sees("What does 'n' count?", "◀ new cases ▶")
        await user.press("right", "right", "enter")
        await user.sees("Which values are to be fitted?")
        await user.press("escape")
        await user.sees("◀ those ill now ▶")
        await user.press("escape", "escape")
        await user.sees("The time repeats")
        await user.press("enter", "enter", "enter", "enter")
        await user.sees("d.csv", "Best fit")
        assert user.app.session.scenario["where"] == ("unit=36",)
