import pytest
from driving import using

from ztui.app.views import VIEWS


@pytest.mark.parametrize("target", ["munz-fig3", "munz-fig7-drawn", "sir"])
async def test_the_plot_has_two_fifths_of_a_small_screen(target):
    async with using(target) as user:
        await user.sees("done", "└")
        lines = user.screen.split("\n")
        axis = next(line for line in lines if "└" in line).index("└")
        rows = [line for line in lines if line[axis] in "┤│"]
        assert len(rows) * (79 - axis) >= 0.4 * 80 * 24 and all(view.name in lines[1] for view in VIEWS)


async def test_the_highlighted_row_is_spelled_out():
    async with using("munz-fig7") as user:
        await user.choose_row("kappa")
        await user.sees("kappa: Infected held (/day)")


async def test_the_whole_log_opens():
    async with using("munz-fig7-drawn") as user:
        await user.sees("L more")
        await user.press("L")
        await user.sees("The zombies win", "At the end")


async def test_the_picker_puts_an_exact_name_first_with_its_note_and_curves():
    async with using("munz-fig3") as user:
        await user.press("slash", *"miranda")
        await user.sees("Models", "Miranda Filho: living and", "● Living")


async def test_the_stability_view_shows_the_states_together():
    async with using("munz-fig3") as user:
        await user.press("4")
        await user.sees("○ unstable: S 501", "● stable: Z 501")
