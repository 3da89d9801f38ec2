from dataclasses import replace

from driving import using
from helpers import scenario_of

from ztui.app import history
from ztui.app.history import History
from ztui.app.views import SWEEP
from ztui.app.workspace import Workspace


def turned(workspace, beta):
    return replace(workspace, scenario=workspace.scenario.with_values({"beta": beta}))


def test_a_held_arrow_is_one_step_and_a_pause_starts_another(monkeypatch):
    steps = [turned(Workspace.of(scenario_of("sir")), beta) for beta in range(5)]
    past = History()
    for before, after, now in zip(steps, steps[1:], (10, 10.5, 10.53, 12)):
        monkeypatch.setattr(history, "monotonic", lambda now=now: now)
        past.record(before, after, "beta 1")
    assert [past.undo(steps[4]), past.undo(steps[3]), past.undo(steps[0])] == [steps[3], steps[0], None]


def test_looking_at_another_view_is_no_step():
    past = History()
    workspace = Workspace.of(scenario_of("sir"))
    past.record(workspace, replace(workspace, view=SWEEP))
    assert not past.can_undo


def test_an_edit_after_an_undo_ends_the_redo():
    past = History()
    first = Workspace.of(scenario_of("sir"))
    past.record(first, turned(first, 1))
    past.record(past.undo(turned(first, 1)), turned(first, 2))
    assert past.redo(turned(first, 2)) is None


async def test_a_value_a_pin_and_another_preset_are_undone_and_redone():
    async with using("munz-fig3") as user:
        await user.sees("done")
        await user.press("p", "less_than_sign", "slash")
        await user.enter("sir")
        await user.sees("Models, SIR")
        await user.press("u")
        await user.sees("basic outbreak", "*Bite rate", "┄ munz-fig3")
        await user.press("u", "u", "u")
        await user.sees("nothing to undo", "Zombies 237.2")
        assert "┄" not in user.screen
        await user.press("U")
        await user.sees("┄ munz-fig3")
