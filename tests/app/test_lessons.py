"""Every lesson, solved by keys; and a teacher's own."""

import asyncio
from pathlib import Path

import pytest
from driving import PATIENCE, using

import ztui
from ztui.app.autosave import Autosave
from ztui.scenario.presets import catalogue

# The keys that do each step's task.
SOLUTIONS = {
    "lesson-munz": [["left"] * 10, ">>>>", "4", ">>>", [">", "right", "right", "right"]],
    "lesson-witkowski": ["." * 6, "5", ["enter", *"27.5", "enter"], "."],
    "lesson-miranda": [["right"] * 4, ["right"] * 7, "3", ["right"] * 5],
    "lesson-kumari": [["right"] * 8, "b", ">" * 9],
    "lesson-r0": [
        "<<<",
        ["p", "enter", *"0.43", "enter"],
        ["enter", *"0.76", "enter"],
        ["enter", *"0.95", "enter"],
        "3",
    ],
    "lesson-networks": ["n", ">>", ">>>>", ">>>", ["right"]],
    "lesson-forecast": [["enter", *"0.42", "enter"], "5", "H", ["enter", *"10", "enter"]],
}
OWN = """title = "My [b]own[/b] lesson"
model = "sir"
set = { zeta = 0.2 }

[[steps]]
text = "Only [red]look[/red]."

[[steps]]
text = "Now stop it."
set = { beta = 0.001 }
row = "beta"
task = "Halve the peak."
done = { when = "peak(I) < 200", only = ["beta"] }
hint = "Go left."
then = "Well done."
"""


@pytest.fixture(autouse=True)
def no_rest(monkeypatch):
    monkeypatch.setattr("ztui.app.guide.SECONDS_AT_REST", 0)


async def verdict(user):
    """Whether the task is done, once the view and the guide have both finished."""
    session = user.app.session
    async with asyncio.timeout(PATIENCE):
        await session.idle.wait()
        while session.guide.is_judging:
            await user.pilot.pause(0.01)
    await user.pilot.pause()
    assert ("✓ Done" in user.screen) == session.guide.is_done
    return session.guide.is_done


def words_on(screen):
    return " ".join(screen.split())


def test_the_lessons_come_first_and_each_has_a_solution():
    assert {entry.target for entry in catalogue()[: len(SOLUTIONS)]} == SOLUTIONS.keys()
    assert not any(entry.target.startswith("lesson") for entry in catalogue()[len(SOLUTIONS) :])


@pytest.mark.parametrize("name", SOLUTIONS)
async def test_a_lesson_is_solved_by_keys_and_not_by_doing_nothing(name):
    steps = ztui.load(name).lesson.steps
    assert len(steps) == len(SOLUTIONS[name])
    async with using(name) as user:
        session = user.app.session
        session.runner.play(0)
        for step, keys in zip(steps, SOLUTIONS[name]):
            assert not await verdict(user), step.task
            assert not (session.runner.error or session.guide.obstacle or session.result.failure)
            assert f"{step.text} ▸ {step.task}" in words_on(user.screen)
            assert user.app.main.chart_view.size.height >= 12
            if "new luck" in step.task:
                for _ in range(60):
                    await user.press("n")
                    if await verdict(user):
                        break
            else:
                await user.press(*keys)
            assert await verdict(user), user.screen
            assert step.then in words_on(user.screen)
            await user.press("m")
        await user.sees(f"You did {len(steps)} of {len(steps)} tasks")


async def test_a_teachers_lesson_gives_hints_and_allows_only_its_own_way():
    Path("own.toml").write_text(OWN)
    async with using("own.toml") as user:
        await user.sees("My [b]own[/b] lesson 1/2", "Only [red]look[/red].")
        await user.press("m", "T")
        await user.sees("Hint: Go left.", "▸ Halve the peak.")
        assert user.app.session.scenario.values == {"zeta": 0.2, "beta": 0.001}
        await user.press("T", "down", ">", ">")
        await user.sees("does not let you change Recovery rate")
        assert not await verdict(user)
        await user.press("m")
        await user.sees("not done yet", "2/2")
        await user.press("X", "up", "<", "<")
        assert await verdict(user) and "Well done." in user.screen


async def test_a_student_leaves_and_comes_back_in_this_sitting_in_the_next_and_after_a_dropped_line():
    async with using("lesson-munz") as user:
        await user.press(*SOLUTIONS["lesson-munz"][0])
        assert await verdict(user)
        await user.press("m", "Q")
        await user.sees("Q goes back", "Q lesson")
        assert "2/5" not in user.screen
        await user.press("slash")
        await user.enter("seir")
        await user.press("Q")
        await user.sees("2/5")
        await user.press("u")
        await user.sees("SEIR")
    async with using("sir") as user:
        await user.press("slash")
        await user.enter("lesson-munz")
        await user.sees("2/5")
        await user.press("M")
        await user.sees("1/5", "✓ Done")
        await user.press("left")
        kept = Autosave()
        kept.write(user.app.session.snapshot())
        bookmark = kept.read().workspace.lesson
        kept.discard()
        assert (bookmark.lesson.target, bookmark.index) == ("lesson-munz", 0)


async def test_the_picker_lists_lessons_first_but_a_subject_still_finds_its_preset():
    async with using("sir") as user:
        await user.press("slash")
        await user.sees("Lessons", "Munz: can the living win?")
        await user.enter("herd")
        await user.sees("Herd immunity by vaccination")
        assert not user.app.session.workspace.lesson


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('model = "sir"\n', "", "line 4: a step needs a model or a base"),
        ("zeta = 0.2", "zeto = 0.2", "line 3: .*zeta"),
        ('row = "beta"', 'row = "bet"', "line 11: unknown value or setting 'bet'"),
        ('row = "beta"', 'view = "Swep"', "line 11: unknown view 'Swep'"),
        ("peak(I) < 200", "peak(I)", "line 13: when takes a condition"),
        ("peak(I) < 200", "peak(J) < 1", "line 13: unknown name 'J'"),
        ('when = "peak(I) < 200", ', "", "line 13: done needs when, view, study, settings or pins"),
        ('only = ["beta"]', "share = 2", "line 13: share is a number above 0"),
        ('task = "Halve the peak."\n', "", "line 8: a task says what to do"),
        ("hint =", "hnt =", "line 14: unknown key 'hnt'.*hint"),
    ],
)
def test_a_mistake_in_a_lesson_names_its_line(old, new, message):
    Path("own.toml").write_text(OWN.replace(old, new))
    with pytest.raises(ztui.InputError, match=message):
        ztui.load("own.toml")


async def test_a_lesson_follows_its_file_as_the_teacher_edits_it():
    text = 'base = "sir"\n[[steps]]\ntext = "First words."\n[[steps]]\ntext = "Second words."\n'
    Path("mine.toml").write_text(text)
    async with using("mine.toml") as user:
        await user.press("m")
        await user.sees("Second words.")
        Path("mine.toml").write_text(text + "task = 3")
        await user.sees("line 6", "Second words.")
        Path("mine.toml").write_text(text.replace("Second words", "Better words than before"))
        await user.sees("Better words than before.", "2/2")
