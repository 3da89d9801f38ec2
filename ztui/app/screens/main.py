"""The main screen. It turns the keys declared in `actions` into the session's edits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from textual import work
from textual.binding import Binding
from textual.widgets import OptionList

from ztui.app import edits
from ztui.app.actions import ACTIONS, applicable, help_lines
from ztui.app.editors.intervention import ask_for_intervention
from ztui.app.editors.matrix import MatrixEditor
from ztui.app.editors.plan import ask_for_plan
from ztui.app.editors.settings import SettingChooser, ask_for_names, ask_for_text, has_dialog
from ztui.app.form.fitted_rows import FittedRow
from ztui.app.form.row import Row
from ztui.app.form.setting_row import MoreRow, SettingRow
from ztui.app.form.spread_row import SpreadRow
from ztui.app.form.value_row import ScaleRow, ValueRow
from ztui.app.screens import clipboard
from ztui.app.screens import save as saving
from ztui.app.screens.claims import ClaimList
from ztui.app.screens.compare import compare
from ztui.app.screens.dialogs import Chooser, Prompt, Reader
from ztui.app.screens.file_browser import FileBrowser
from ztui.app.screens.panes import Panes
from ztui.app.screens.picker import Picker
from ztui.app.views import CHART, CLAIMS_STUDY, FIT, PLAN, VIEWS, broken_down
from ztui.app.widgets.form import Form
from ztui.io import sbml
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Note, Rank


class MainScreen(Panes):
    """The panes, with a method for each key in `actions.ACTIONS`."""

    BINDINGS = [Binding(action.keys, action.call) for action in ACTIONS]

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        """While the model is being typed, the keys are the editor's."""
        return not self.editing.editor or action in ("back", "save_draft")

    # Choosing

    async def _open_target(self, target: str) -> None:
        if await saving.may_leave_draft(self.app, self.session):
            self.session.open_target(target)
            self.set_focus(self.form.rows)

    @work
    async def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        await self._open_target(str(event.option_id))

    @work
    async def action_find(self) -> None:
        self.preset_list.list_entries()
        picker = Picker(self.preset_list.entries, self.chart_view.look)
        index = await self.app.push_screen_wait(picker)
        if index is not None:
            await self._open_target(picker.entries[index].target)

    @work
    async def action_open_file(self) -> None:
        browser = FileBrowser("Open", "A model, a scenario or an SBML file.", "", load, (".toml", *sbml.SUFFIXES))
        path = await self.app.push_screen_wait(browser)
        if path:
            await self._open_target(path)

    @work
    async def action_import_data(self) -> None:
        from ztui.app.screens.data_import import ask_for_data  # the reader's libraries are not needed at launch

        with self.session.errors_in_log():
            scenario = await ask_for_data(self.app, self.session.scenario, self.chart_view.look)
            if scenario:
                self.session.set_view(FIT, scenario)

    @work
    async def action_twin(self) -> None:
        if self.session.scenario.twin:
            if not await saving.may_leave_draft(self.app, self.session):
                return
            self.set_focus(self.form.rows)
        self.session.open_twin()

    @work
    async def action_verify(self) -> None:
        self.session.verify_claims()
        claims = ClaimList()
        claims.show(self.session.runs.get(CLAIMS_STUDY), "")
        claim = await self.app.push_screen_wait(claims)
        if claim and await saving.may_leave_draft(self.app, self.session):
            self.session.open_claim(claim)
        else:
            self.session.edit(self.session.workspace)  # back to the view's own run

    # Changing

    def action_turn(self, amount: float) -> None:
        if self.chart_view.has_focus:
            self.chart_view.move_cursor(amount)
            return
        with self.session.errors_in_log():
            row = self.form.rows.current
            self.session.set_scenario(row.turn(self.session.scenario, amount), gesture=f"{row.name} {amount}")

    def action_enter(self) -> None:
        row = self.form.rows.current
        values = self.chart_view.values_at_cursor if self.chart_view.has_focus else {}
        listing = self.chart_view.page.listing if self.chart_view.has_focus else None
        if listing:
            self._open_place(self.chart_view.listing_cursor.chosen(listing))
        elif values:
            edits.open_as_run(self.session, values)
            self.set_focus(self.form.rows)
        elif isinstance(row, ScaleRow) and len(row.grouped.groups) == 2:
            self.app.push_screen(MatrixEditor(self.session, row.grouped, self.chart_view.look))
        elif isinstance(row, ScaleRow):
            self.form.toggle_members(self.session)
        elif isinstance(row, MoreRow):
            self._ask_which_setting(row)
        elif isinstance(row, SettingRow) and row.name == "data":
            self.action_import_data()
        elif isinstance(row, SettingRow) and row.name == "vary":
            self._ask_for_plan()
        elif has_dialog(row):
            self._ask_for_text(row)
        else:
            self.form.edit()

    def _open_place(self, name: str) -> None:
        """Show one place, or with "" the table of them all."""
        self.session.open_place(name)
        self.chart_view.rewind()
        self.chart_view.turn_page(next((n for n, page in enumerate(self.chart_view.pages) if page.listing), 0))

    @work
    async def _ask_for_text(self, row: Row) -> None:
        text = await ask_for_text(self.app, self.session.scenario, row)
        if text is not None:
            self._enter(row, text)

    @work
    async def _ask_for_plan(self) -> None:
        with self.session.errors_in_log():
            scenario = await ask_for_plan(self.app, self.session.workspace)
            if scenario:
                self.session.set_scenario(scenario)

    @work
    async def _ask_which_setting(self, more: MoreRow) -> None:
        index = await self.app.push_screen_wait(SettingChooser(more))
        if index is not None:
            self.form.reveal(self.session, more.rows[index][1].name)

    def on_form_entered(self, event: Form.Entered) -> None:
        self._enter(self.form.rows.current, event.text)

    def _enter(self, row: Row, text: str) -> None:
        try:
            self.session.set_scenario(row.enter(self.session.scenario, text))
        except InputError as error:
            self.form.mark_refused(text)
            self.session.say(Note(f"{error} Enter types another.", Rank.ERROR))

    def action_reset(self) -> None:
        with self.session.errors_in_log():
            self.session.set_scenario(
                self.form.rows.current.reset(self.session.scenario, self.session.workspace.baseline)
            )

    def action_toggle_uncertain(self) -> None:
        row = self.form.rows.current
        edits.toggle_uncertain(self.session, row.subject if isinstance(row, ValueRow | SpreadRow) else "")

    @work
    async def action_keep_variant(self) -> None:
        if not self.session.workspace.changes().values:
            self.session.say(Note("Turn some values first. K then keeps them as a variant, beside the original."))
            return
        advice = f"A name for the run with {self.session.workspace.changed_values}"
        check = partial(edits.with_variant, self.session.workspace)
        name = await self.app.push_screen_wait(Prompt("Variant", advice, "", check))
        if name is not None:
            notice = Note("The values are back as they were, and the variant runs beside them. K keeps another.")
            self.session.set_view(CHART, check(name), notice)

    def action_reset_all(self) -> None:
        self.session.set_scenario(self.session.workspace.opened)

    def action_toggle_setting(self, name: str) -> None:
        scenario = self.session.scenario
        self.session.set_scenario(scenario.with_settings(**{name: not scenario[name]}))

    def action_undo(self) -> None:
        self.session.undo()

    def action_redo(self) -> None:
        self.session.redo()

    @work
    async def action_intervene(self) -> None:
        row = self.form.rows.current
        highlighted = row.value_name if isinstance(row, FittedRow) else row.name
        intervention = await ask_for_intervention(self.app, self.session, self._time_at_cursor(), highlighted)
        if not intervention:
            return
        edits.toggle_intervention(self.session, intervention)
        self.set_focus(self.form.rows)
        if intervention in self.session.workspace.interventions:
            self.form.rows.point_at(ValueRow, intervention.parameters[0].name)

    def _time_at_cursor(self) -> float | None:
        """Return the model's time at the cursor, or None unless the cursor is on a time axis."""
        workspace = self.session.workspace
        cursor = self.chart_view.cursor
        if cursor and self.chart_view.has_focus and workspace.view in (CHART, FIT):
            return cursor.x * workspace.scenario.chart.time_scale
        return None

    # Writing a model

    async def action_edit(self) -> None:
        await self.editing.open(self.chart_view.look.dark)

    @work
    async def action_new_model(self) -> None:
        if await saving.may_leave_draft(self.app, self.session):
            self.session.open_template()
            self.call_later(self.action_edit)

    @work
    async def action_external_editor(self) -> None:
        await self.editing.hand_over()

    def on_model_editor_edited(self) -> None:
        self.editing.typed()

    @work
    async def action_save_draft(self) -> None:
        await self.editing.save()
        self.preset_list.list_entries()

    @work
    async def action_quit(self) -> None:
        await self.editing.read()
        if await saving.may_quit(self.app, self.session):
            self.app.exit(0)

    # Running

    def action_run(self) -> None:
        self.session.rerun()

    async def action_back(self) -> None:
        if self.editing.editor:
            await self.editing.close()
            self.set_focus(self.form.rows)
            self._show_status()
        elif self.session.runner.is_running:
            self.session.stop()
        elif self.session.place:
            self._open_place("")
        else:
            self.remove_class("-maximised")
            self.set_focus(self.form.rows)

    def action_adopt(self) -> None:
        if self.session.workspace.view is PLAN:
            edits.adopt_plan(self.session)
        else:
            edits.adopt_fit(self.session)

    def action_adopt_posterior(self) -> None:
        edits.adopt_posterior(self.session)

    def action_forecast(self) -> None:
        edits.toggle_forecast(self.session)

    def action_reseed(self) -> None:
        self.session.set_scenario(self.session.scenario.seeded(anew=True))

    def action_pause(self) -> None:
        self.session.toggle_pause()

    def action_speed(self, step: int) -> None:
        self.session.change_pace(step)

    @work
    async def action_save(self) -> None:
        note = await saving.ask_and_save(self.app, self.session, lambda: self.chart_view.page)
        if note:
            self.preset_list.list_entries()
            self.session.say(note)

    @work
    async def action_copy(self) -> None:
        would_rather_save = await clipboard.ask_and_copy(self.app, self.session)
        if would_rather_save:
            self.action_save()

    @work
    async def action_compare(self) -> None:
        await compare(self.app, self.session)

    def action_pin(self) -> None:
        edits.pin(self.session)

    def action_unpin(self) -> None:
        edits.unpin(self.session)

    # Lessons

    async def _move_in_lesson(self, move: Callable[[], None]) -> None:
        if not self.session.workspace.lesson:
            self._say_no_lesson()
        elif await saving.may_leave_draft(self.app, self.session):
            move()
            self.set_focus(self.form.rows)

    def _say_no_lesson(self) -> None:
        remedy = "Q goes back to the last." if self.session.guide.is_left else "/ lists them first."
        self.session.say(Note(f"No lesson is open. {remedy}"))

    @work
    async def action_next_step(self) -> None:
        await self._move_in_lesson(self.session.guide.go_on)

    @work
    async def action_previous_step(self) -> None:
        await self._move_in_lesson(self.session.guide.go_back)

    def action_hint(self) -> None:
        if self.session.workspace.lesson:
            self.session.guide.toggle_hint()
        else:
            self._say_no_lesson()

    @work
    async def action_leave_lesson(self) -> None:
        guide = self.session.guide
        if not guide.bookmark:
            self._say_no_lesson()
        elif not guide.is_left or await saving.may_leave_draft(self.app, self.session):
            guide.leave_or_return()

    # Looking

    def action_view(self, index: int) -> None:
        self.session.set_view(VIEWS[index])

    def action_page(self, step: int) -> None:
        self.chart_view.turn_page(step)

    def action_bifurcate(self) -> None:
        row = self.form.rows.current
        edits.toggle_diagram(self.session, row.name if isinstance(row, ValueRow) else "")

    def action_cursor(self) -> None:
        self.set_focus(self.form.rows if self.chart_view.has_focus else self.chart_view)

    @work
    async def action_curves(self) -> None:
        names = await ask_for_names(self.app, self.session.scenario, "show")
        if names:
            self.session.set_scenario(self.session.scenario.with_settings(show=names))

    def action_break_down(self) -> None:
        self.session.set_scenario(broken_down(self.session.scenario, self.session.workspace.opened))

    def action_log(self) -> None:
        bookmark = self.session.workspace.lesson
        lines = []
        if bookmark:
            step = bookmark.step
            conclusion = step.then if self.session.guide.is_done else ""
            lines += [*filter(None, [step.text, step.task, conclusion]), ""]
        for note in self.session.notes:
            heading_mark = "# " if note.rank is Rank.ANSWER else ""
            lines += [heading_mark + line for line in note.text.split("\n")]
        self.app.push_screen(Reader("Log", lines or ["There is nothing in the log."]))

    def action_maximise(self) -> None:
        self.toggle_class("-maximised")

    def action_magnify(self, factor: float) -> None:
        self.chart_view.zoom(factor)

    @work
    async def action_palette(self) -> None:
        offered = [action for action in applicable(self.session) if action.call != "palette"]
        lines = [f"{action.shown:>5}  {action.help}" for action in offered]
        index = await self.app.push_screen_wait(Chooser("Actions", lines))
        if index is not None:
            await self.run_action(offered[index].call)

    def action_help(self) -> None:
        self.app.push_screen(Reader("Keys", help_lines()))
