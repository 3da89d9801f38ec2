import re
import threading
from pathlib import Path

import pytest
from driving import using
from helpers import CASES

import ztui
from ztui.app.drafts import Draft
from ztui.app.form.row import Heading
from ztui.app.form.rows import rows_of
from ztui.app.form.setting_row import MoreRow, SettingRow
from ztui.app.form.value_row import ValueRow
from ztui.app.opening import new_workspace
from ztui.app.views import VIEWS
from ztui.app.workspace import Workspace
from ztui.results import Note, Rank
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import names_in_table

HOSPITAL = CASES / "hospital.toml"


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: view.name)
def test_every_setting_that_a_view_takes_has_one_row_or_is_behind_more_settings(view):
    for target in ("munz-fig3", "network-small", "witkowski-fig2", "lattice-below", "measles-school"):
        scenario = new_workspace(ztui.load(target), ()).scenario
        *rows, more = rows_of(Workspace(scenario, scenario, view))
        assert isinstance(more, MoreRow)
        names = [row.name for row in (*rows, *(row for _, row in more.rows)) if isinstance(row, SettingRow)]
        taken = {*view.settings, *names_in_table(""), *names_in_table("chart")} - {"period"}
        assert len(names) == len(set(names)) and {name for name in taken if scenario.engine.uses(name)} <= set(names)


def test_no_presets_label_is_cut_at_80_columns():
    for entry in catalogue():
        rows = [row for row in rows_of(new_workspace(ztui.load(entry.target), ())) if not isinstance(row, Heading)]
        too_long = [row.title for row in rows if isinstance(row, ValueRow) and len(row.title + row.shown) > 23]
        assert not too_long, entry.target


async def test_the_form_has_labels_and_units_and_the_log_a_finding_on_each_line():
    async with using(HOSPITAL, size=(160, 48)) as user:
        await user.sees("Flu and beds · hospital.toml", "0.42/day", "6 days", "beta: Transmission (/day)", "checked")
        findings = [line.strip() for line in user.screen.split("\n")[-7:-4]]
        assert re.fullmatch(r"Infectious peak at \d+ on 2025-\S+\.", findings[0])
        assert findings[1].startswith("Rt falls below 1 on") and findings[2].startswith("In hospital peak")
        assert "Munz" not in user.screen  # the presets' column is the chart's


async def test_a_setting_is_found_behind_more_settings_and_then_has_a_row():
    async with using("sir") as user:
        assert "Rows" not in user.screen
        await user.press("end", "enter")
        await user.enter("evenly")
        await user.press("greater_than_sign")
        await user.sees("*Rows", "1002", "points: rows")
        await user.press("x")
        await user.sees(" Rows", "501")


async def test_the_arrows_turn_a_sweeps_axis_and_its_range():
    async with using("munz-fig3", x="beta=0.001:0.02:3", y="alpha=0.001:0.01:2") as user:
        await user.press("3")
        assert re.search(r"Across +Bite rate.*\n +from +0.001.*\n +to +0.02.*\n +steps +3", user.screen)
        assert re.search("Measure +peak Zombies", user.screen)
        await user.press("down", "down", "greater_than_sign", "down", "right")
        assert str(user.app.session.scenario.sweep.x) == "beta=0.001:0.04:4"
        await user.press("up", *["less_than_sign"] * 8)
        assert 0.001 < user.app.session.scenario.sweep.x.high < 0.002  # it stops short of the other end
        await user.press("home", "right")  # past the value that the other axis has
        await user.sees("Resurrection│", "at zeta =")


async def test_a_fit_reads_as_words_and_the_arrows_choose_a_pair_of_its_posterior():
    Path("d.csv").write_text("t,n\n" + "".join(f"{t},{n}\n" for t, n in enumerate([1, 2, 4, 5, 9, 13, 20, 27, 41])))
    free = "beta=uniform(0.0001,0.001); zeta=lognormal(-2,0.3); I=uniform(1,5)"
    async with using("sir", data="d.csv", observe="rho*I=n", noise="poisson", free=free, draws=1000, seed=1) as user:
        await user.press("5")
        await user.sees("─ Fitted", "Reported share", "R0 is", "done")
        assert re.search(r"Observed +Infected", user.screen)
        assert "└" in user.screen.split("\n")[19]  # the curve has the whole pane
        await user.choose_row("observe")
        await user.sees("'n' is a share, rho, of Infected")
        await user.choose_row("free zeta")
        await user.sees("prior about 0.135, within a factor of 1.35")
        await user.press("]", "c")
        pairs = set()
        for key in ("right", "right", "up", "right", "up"):
            await user.press(key)
            pairs.add((re.search(r"→ (\w+) *\n", user.screen)[1], re.search(r"↑ (\w+) *\n", user.screen)[1]))
        assert len(pairs) > 3
        await user.press("escape", "x")  # its prior is the one that it was opened with
        assert len(user.app.session.scenario.fit.free) == 3


async def test_a_lockdown_with_an_end_is_added_saved_and_removed_as_one():
    async with using(HOSPITAL) as user:
        await user.press("w", "down", "down", "down", "down")
        await user.enter("2024-11-01")
        await user.sees("it would end before it began")
        await user.press("ctrl+u")
        await user.enter("2025-01-10")
        await user.sees("beta returns  2025-01-10", "checked")
        assert "End of the change of beta on 2025-01-10." in [note.text for note in user.app.session.notes]
        await user.press("s")
        await user.enter("run.csv")
        await user.sees("Saved")
        assert ztui.run("run.ztui.toml")["I"] == pytest.approx(user.app.session.result["I"], rel=1e-6)
        await user.press("w", "down", "enter")
        assert not user.app.session.scenario.model.events


async def test_the_picker_has_headings_whole_titles_and_the_users_own_file_first():
    async with using(HOSPITAL) as user:
        await user.press("/")
        await user.sees("Munz 2009", "Fig. 5 as drawn: latent infection")
        assert user.screen.index("Yours") < user.screen.index(" hospital.toml") < user.screen.index("Munz 2009")


async def test_typing_goes_on_while_the_text_is_being_read(monkeypatch):
    is_reading, may_finish = threading.Event(), threading.Event()
    read = Draft.scenario

    def slowly(draft):
        is_reading.set()
        assert may_finish.wait(60)
        return read(draft)

    async with using("sir") as user:
        await user.press("e")
        monkeypatch.setattr(Draft, "scenario", slowly)
        await user.press("#", "a")
        while not is_reading.is_set():
            await user.pilot.pause(0.02)
        await user.press("b", "c", "enter")
        await user.sees("#abc")
        may_finish.set()
        await user.press("escape")
        await user.sees("(unsaved)")
        assert user.app.session.workspace.draft.text.startswith("#abc\n") and not user.app.session.file_error


async def test_the_log_counts_the_warnings_that_are_out_of_sight_and_cuts_no_number():
    async with using("sir") as user:
        log = user.app.main.log_panel
        await user.sees("checked")
        long_note = Note(" ".join(["1234567"] * 9), Rank.ANSWER)
        log.show([long_note, long_note, Note("One.", Rank.WARNING), Note("Two.", Rank.WARNING)], False)
        await user.sees("1234567… ", "L +2 warnings")


async def test_a_key_typed_in_a_list_of_priors_is_text_and_no_command():
    async with using("witkowski-fig2", method="least-squares") as user:
        await user.choose_row("free")
        await user.press("enter", "space", "b", "q")
        await user.sees("as text", "bq")
        await user.press("escape")
        assert user.app.is_running and user.app.session.workspace.view.name == "Fit"
        assert user.app.session.scenario.fit.free


async def test_lockdowns_are_told_apart_and_one_that_ends_early_or_is_lost_is_warned_of():
    Path("m.toml").write_text(HOSPITAL.read_text())
    async with using("m.toml", size=(120, 40)) as user:
        for _ in range(2):
            await user.choose_row("beta")
            await user.press("w", *["enter"] * len(user.app.session.workspace.interventions), *["down"] * 4)
            await user.enter("2024-11-20")
        await user.sees("beta changes (2)", "beta returns (2)")
        await user.choose_row("beta_2_end")
        await user.press("less_than_sign")
        await user.sees("beta_2_end is before beta_2_time")
        Path("m.toml").write_text(HOSPITAL.read_text().replace("beta", "transmission"))
        await user.sees("'Change of beta' no longer fits the model")
