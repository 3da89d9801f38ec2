import os
import shlex
from pathlib import Path

import pandas
import pytest
from driving import using
from helpers import printed, run
from pytest import approx

from ztui.io.export import csv_chunks

MODEL = 'name = "Mine"\nflows = ["X -> : X"]\nstates.X = 1'


async def test_the_browser_completes_a_path_and_remembers_the_file():
    Path("models").mkdir()
    Path("models/decay.toml").write_text(MODEL)
    async with using("sir") as user:
        await user.press("o", "m", "tab", "down", "down", "enter")
        await user.sees("Mine")
    async with using("sir") as user:
        await user.press("o")
        await user.sees("models/decay.toml  (recent)")


async def test_a_huge_folder_is_narrowed_and_an_unreadable_one_told():
    for number in range(300):
        Path(f"{number}.toml").touch()
    async with using("sir") as user:
        await user.press("o")
        await user.sees("The first 200 of 301 names")
        await user.press(*"1.toml/")
        await user.sees("cannot be read: Not a directory")


async def test_pinned_runs_are_named_compared_and_saved_together():
    async with using("sir") as user:
        await user.sees("done")
        await user.press("p")
        await user.set("zeta", "0.2")
        await user.sees("Recovered 5", "done")
        await user.press("C", "r")
        await user.enter("=slow")
        await user.sees("=slow", "now", "peak I", "300.8", "63.69")
        assert "zeta" in user.screen and "beta" not in user.screen
        await user.press("s", "enter")
        await user.sees("Saved")
    table = pandas.read_csv("sir-compared.csv")
    assert list(table) == ["run", "t", "S", "I", "R"] and list(table["run"].unique()) == ["'=slow", "sir zeta 0.2"]
    assert table[table["run"] == "sir zeta 0.2"]["R"].tolist() == approx(run("sir", zeta=0.2)["R"].tolist())


@pytest.mark.parametrize(
    ("target", "keys"),
    [("sir", "1"), ("kumari-fig5", "1"), ("sir", "2"), ("sir", "3"), ("kumari-fig5", "4"), ("sir", "b"), ("sir", "7")],
)
async def test_the_copied_command_makes_the_view_again(target, keys):
    async with using(target, beta=0.01, t_end=30, y="") as user:
        await user.press(*keys, "y", "down", "down", "enter")
        await user.app.session.idle.wait()
        command = user.app.clipboard
        table = user.app.session.result.table()
    assert printed(*shlex.split(command)[1:]) == b"".join(csv_chunks(table)).decode()


async def test_the_copied_model_runs_the_same():
    async with using("sir", zeta=0.3) as user:
        await user.press("y", "down", "enter")
        assert run(user.app.clipboard)["R"][-1] == run("sir", zeta=0.3)["R"][-1]


async def test_what_is_too_long_to_copy_is_offered_for_saving():
    async with using("sir", points=5000) as user:
        await user.press("y", "enter")
        await user.sees("take only 74 kB", "Copy it anyway")
        await user.press("enter", "enter")
        await user.sees("Saved")
    assert os.path.getsize("sir.csv") > 75_000 and not user.app.clipboard
