"""A grouped or dated model, used by keys."""

from pathlib import Path

import pytest
from driving import using

from ztui.app.drafts import TEMPLATE, Draft
from ztui.charts.dates import date_ticks
from ztui.model.calendar import Calendar, seconds_of


async def test_a_grouped_row_scales_its_members_and_opens_into_them():
    async with using("two-towns") as user:
        await user.sees("▸Transmission", "Infectious port", "Infectious inland")
        assert "  port " not in user.screen
        await user.choose_row("scale(beta)")
        await user.press("greater_than_sign", "enter")
        await user.sees("×2", "*  port", "0.9", "0.72")
        await user.press("down", "enter")
        await user.enter("0.5")
        await user.press("up", "less_than_sign")
        await user.sees("0.25", "0.36")
        await user.press("x", "enter")
        assert not user.app.session.scenario.values and "  port " not in user.screen


async def test_a_matrix_opens_as_a_heat_map_whose_cells_are_turned_and_typed():
    async with using("measles-school") as user:
        await user.choose_row("scale(home)")
        await user.press("enter")
        await user.sees("home: age down, age across", "home[0-4,0-4] = 1.9", "9.5")
        await user.press("down", "right", "right", "plus")
        await user.sees("*home[5-11,12-17] = 0.8")
        await user.press("enter")
        await user.enter("-1")
        await user.sees("must be at least 0")
        await user.enter("3")
        await user.press("escape")
        assert user.app.session.scenario.values == {"home[5-11,12-17]": 3}
        await user.sees("*▸Other contacts")


async def test_a_key_breaks_the_totals_down_and_comes_back():
    async with using("vaccine-rollout") as user:
        await user.sees("Infectious", "Dead", "G groups")
        await user.press("G")
        await user.sees("Infectious young", "Infectious old")
        await user.press(*"GGGGG")
        assert user.app.session.scenario.shown == ("I", "D")


async def test_dates_are_on_the_axis_the_cursor_and_the_form():
    async with using("vaccine-rollout") as user:
        await user.sees("2021", "Apr", "2021-06-21", "on 2021-02-03")
        await user.choose_row("easing")
        await user.press("right", "greater_than_sign")
        await user.sees("2021-06-29")
        await user.press("c")
        await user.sees("cursor at 2021-07-0")


async def test_an_intervention_on_a_total_acts_on_each_member():
    async with using("measles-school") as user:
        await user.choose_row("scale(home)")
        await user.press("w")
        await user.sees("◀ home ▶", "2024-11-13")
        await user.press("enter")
        await user.sees("2024-11-13", "done")
        await user.press("L")
        await user.sees("Change of home on 2024-11-13")
        await user.press("escape")
        assert len(user.app.session.scenario.model.events[-1].assignments) == 16


async def test_the_diagram_shows_the_model_as_written():
    async with using("two-towns", size=(120, 40)) as user:
        await user.press("6")
        await user.sees("│ S[town] │", "S[town] -> S[to in town]", "town: port, inland")
        assert "S[port]" not in user.screen


async def test_a_changed_data_file_reloads_the_model():
    Path("n.csv").write_text("g,n\na,1\nb,2\n")
    Path("m.toml").write_text('groups.g = ["a", "b"]\nflows = ["S[g] -> : 0"]\nstates.S = { by = "g", file = "n.csv" }')
    async with using("m.toml") as user:
        await user.sees("At the end: S 3.")
        Path("n.csv").write_text("g,n\na,10\nb,20\n")
        await user.sees("At the end: S 30.")


def test_the_templates_advice_on_groups_works():
    advice = [line.removeprefix("#   ") for line in TEMPLATE.splitlines() if line.startswith("#   ")]
    text = TEMPLATE.replace("S = 9990", advice[2]).replace('"S -> I : beta * S * I / N"', advice[3])
    text = text.replace("I = { ", 'I = { by = "age", ').replace("R = 0", 'R = { by = "age", initial = 0 }')
    text = text.replace('"I -> R : gamma * I"', '"I[age] -> R[age] : gamma * I[age]"') + "\n".join(advice[:2])
    assert Draft(text, "").scenario().start()["N"] == 10010


@pytest.mark.parametrize(
    ("days", "labels"),
    [
        (0.5, ["30 Dec", "03:00", "06:00", "09:00", "12:00"]),
        (4, ["30 Dec 2023", "31 Dec", "1 Jan", "2 Jan", "3 Jan"]),
        (100, ["2024", "Feb", "Mar", "Apr"]),
        (3000, ["2024", "2026", "2028", "2030", "2032"]),
    ],
)
def test_ticks_fall_on_round_dates(days, labels):
    assert [label for _, label in date_ticks(Calendar(seconds_of("2023-12-30")), 0, days, 5)] == labels


async def test_a_total_by_two_groups_is_broken_down_by_each():
    states = 'states.I = { by = ["age", "risk"], initial = [[1, 2], [3, 4]] }'
    Path("m.toml").write_text(
        f'groups = {{ age = 2, risk = ["low", "high"] }}\nflows = ["I[age, risk] -> : 0"]\n{states}'
    )
    async with using("m.toml") as user:
        await user.sees("G groups")
        await user.press("G")
        await user.sees("I[1,*] 3", "I[2,*] 7")
        await user.press("G")
        await user.sees("I[*,low] 4", "I[*,high] 6")
