"""What the keys do on the main screen. The keys themselves are declared in `actions`."""

from __future__ import annotations

import os
from dataclasses import replace

from textual import work
from textual.binding import Binding
from textual.widgets import OptionList

from ztui.app.actions import ACTIONS, Action, help_lines
from ztui.app.rows import SettingRow
from ztui.app.runner import PACES
from ztui.app.screens import save as saving
from ztui.app.screens.claims import ClaimList
from ztui.app.screens.dialogs import Checklist, Chooser, Prompt, Reader
from ztui.app.screens.workbench import Workbench
from ztui.app.views import CHART, FIT, MODEL, VIEWS
from ztui.app.widgets.form import Form
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Course, Fit, Note, Portrait, Seasons
from ztui.scenario.kinds import Choice, Flag


class Controls(Workbench):
    BINDINGS = [Binding(action.keys, action.call) for action in ACTIONS]

    def applicable(self) -> list[Action]:
        desk = self.desk
        result = desk.run.result if desk.run else None
        conditions = {
            "twin": bool(desk.scenario.twin),
            "pin": isinstance(result, Course),
            "reseed": desk.scenario.is_random or isinstance(result, Fit),
            "adopt": isinstance(result, Fit),
            "page(1)": desk.view is not MODEL and isinstance(result, Fit | Seasons | Portrait),
            "toggle_setting('with_ode')": desk.scenario.engine.uses("with_ode"),
            **dict.fromkeys(("pause", "speed(1)", "speed(-1)"), getattr(result, "picture", None) is not None),
            "unpin": bool(desk.pins),
        }
        return [action for action in ACTIONS if conditions.get(action.call, True)]

    def applies(self, call: str) -> bool:
        return any(action.call == call for action in self.applicable())

    def open_target(self, target: str) -> None:
        try:
            self.open(load(target))
        except InputError as error:
            self.say(Note(str(error), "error"))
        self.set_focus(self.form.rows)

    def on_option_list_option_selected(self, event: OptionList.OptionSelected) -> None:
        self.open_target(str(event.option_id))

    @work
    async def action_find(self) -> None:
        entries = sorted(self.preset_list.entries, key=lambda entry: os.path.isabs(entry.target))  # presets first
        lines = [f"{entry.group:18} {entry.title:34.34} {entry.target}" for entry in entries]
        if (index := await self.app.push_screen_wait(Chooser("Presets and models", lines))) is not None:
            self.open_target(entries[index].target)

    @work
    async def action_open_file(self) -> None:
        prompt = Prompt("Open", "The path of a model or scenario file.", "", lambda path: load(path.strip()))
        if path := await self.app.push_screen_wait(prompt):
            self.open_target(path.strip())

    @work
    async def action_import_data(self) -> None:
        from ztui.app.screens.data_import import ask_for_data  # the reader's libraries are not needed at launch

        try:
            if scenario := await ask_for_data(self.app, self.desk.scenario):
                self.desk.scenario = scenario
                self.switch_view(FIT)
        except InputError as error:
            self.say(Note(str(error), "error"))

    def action_adopt(self) -> None:
        desk = self.desk
        if not desk.run or not isinstance(fit := desk.run.result, Fit):
            self.say(Note("There is no fit to adopt. The Fit view makes one."))
            return
        best = {name: each.best for name, each in fit.estimates.items() if name in desk.scenario.model.quantities}
        t = fit.series[0].t
        drawn = {each.name: each.observed for each in fit.series if each.label == each.name}
        data = {name: tuple(column[:: len(t) // 2000 + 1].tolist()) for name, column in {"t": t, **drawn}.items()}
        if desk.scenario.fit.data:
            desk.scenario = replace(desk.scenario, data=data if drawn else {}).with_settings(t_end=t[-1])
        desk.scenario = desk.scenario.with_values(best)
        self.switch_view(CHART)
        self.say(Note(f"The form now holds the best fit of {listed(best)}."))

    def action_twin(self) -> None:
        if self.desk.scenario.twin:
            self.open_target(self.desk.scenario.twin)
            self.say(self.notice or Note(self.desk.scenario.note))
        else:
            self.say(Note("This preset has no twin."))

    def action_turn(self, amount: float) -> None:
        if self.chart_view.has_focus:
            self.chart_view.move_cursor(amount)
            return
        try:
            self.change(self.form.rows.current.turn(self.desk.scenario, amount))
        except InputError as error:
            self.say(Note(str(error), "error"))

    def action_enter(self) -> None:
        chart, cell = self.chart_view.chart, self.chart_view.cell
        if self.chart_view.has_focus and chart and cell:
            values = {axis.label: each[i] for axis, each, i in zip((chart.x, chart.y), chart.cells, cell)}
            self.desk.scenario = self.desk.scenario.with_values(values)
            self.switch_view(CHART)
            self.set_focus(self.form.rows)
        elif self.form.rows.current.name == "data" and self.form.rows.current.is_text:
            self.action_import_data()
        elif self.form.rows.current.is_text:
            self._ask_for_text()
        else:
            self.form.edit()

    @work
    async def _ask_for_text(self) -> None:
        row = self.form.rows.current
        assert isinstance(row, SettingRow)
        if isinstance(kind := row.setting.kind, Choice | Flag):
            options = kind.options if isinstance(kind, Choice) else ("on", "off")
            index = await self.app.push_screen_wait(Chooser(f"{row.name}: {row.hint}", options))
            text = None if index is None else options[index]
        else:
            advice = f"{row.hint[0].upper()}{row.hint[1:]}.\nWritten as {row.setting.pattern}"
            prompt = Prompt(row.name, advice, row.editable, lambda text: row.enter(self.desk.scenario, text))
            text = await self.app.push_screen_wait(prompt)
        if text is not None:
            self.on_form_entered(Form.Entered(text))

    def on_form_entered(self, event: Form.Entered) -> None:
        try:
            self.change(self.form.rows.current.enter(self.desk.scenario, event.text))
        except InputError as error:
            self.form.flag(event.text)
            self.say(Note(f"{error} Enter types another.", "error"))

    def action_reset(self) -> None:
        self.change(self.form.rows.current.reset(self.desk.scenario, self.desk.opened))

    def action_reset_all(self) -> None:
        self.change(self.desk.opened)

    def action_run(self) -> None:
        self.notice = None
        self.runner.start(self.desk.wanted)
        self.show_news()

    def action_reseed(self) -> None:
        self.change(self.desk.scenario.seeded(anew=True))

    def action_pause(self) -> None:
        if self.applies("pause") and self.runner.is_running:
            self.runner.play(self.runner.pace, paused=not self.runner.is_paused)
            self.show_news()
        elif self.applies("pause"):
            self.action_run()

    def action_speed(self, step: int) -> None:
        pace = PACES[min(max(PACES.index(self.runner.pace) + step, 0), len(PACES) - 1)]
        self.runner.play(pace, self.runner.is_paused)
        self.say(Note(f"A lattice plays its span in {pace:g} seconds." if pace else "A lattice plays at full speed."))

    def action_back(self) -> None:
        if self.runner.is_running:
            self.runner.rest("stopped")
            self.say(Note("Stopped. What was done is kept; r runs it again.", "warning"))
        else:
            self.remove_class("-maximised")
            self.set_focus(self.form.rows)

    @work
    async def action_save(self) -> None:
        path = await saving.ask_where(self.app, self.desk.wanted)
        if path is None:
            return
        if self.runner.is_running:
            self.say(Note(f"{path} will be saved when the run ends. Esc stops it and saves the part done.", "warning"))
        await self.at_rest.wait()
        run = self.desk.run
        if run and self.desk.changed_values:
            run = replace(
                run, scenario=replace(run.scenario, title=f"{run.scenario.title} ({self.desk.changed_values})")
            )
        note = (
            await saving.save(path, run, self.chart_view.page) if run else Note("There is no result to save.", "error")
        )
        chosen = self.preset_list.highlighted_option
        self.preset_list.list_entries()
        self.preset_list.point_at(str(chosen and chosen.id))
        self.say(note)

    def action_pin(self) -> None:
        if self.desk.run and self.applies("pin"):
            label = self.desk.pin(self.desk.run.result.trace)  # type: ignore[attr-defined]
            self.change(self.desk.scenario)
            self.say(Note(f"Pinned as '{label}'. It stays behind later runs until P."))
        else:
            self.say(Note("Runs are pinned in the Chart view."))

    def action_unpin(self) -> None:
        self.desk.pins = []
        self.change(self.desk.scenario)

    def action_view(self, index: int) -> None:
        self.switch_view(VIEWS[index])

    def action_page(self, step: int) -> None:
        self.chart_view.turn_page(step)

    def action_toggle_setting(self, name: str) -> None:
        self.change(self.desk.scenario.with_settings(**{name: not self.desk.scenario[name]}))

    def action_cursor(self) -> None:
        self.set_focus(self.form.rows if self.chart_view.has_focus else self.chart_view)

    @work
    async def action_curves(self) -> None:
        scenario, model = self.desk.scenario, self.desk.scenario.model
        names = (*model.state_names, *model.derived_names)
        lines = [
            (f"{name} {model.label(name)}" if model.label(name) != name else name, name in scenario.shown)
            for name in names
        ]
        if chosen := await self.app.push_screen_wait(Checklist("Curves", lines)):
            self.change(scenario.with_settings(show=[names[index] for index in chosen]))

    def action_maximise(self) -> None:
        self.toggle_class("-maximised")

    def action_magnify(self, factor: float) -> None:
        self.chart_view.zoom(factor)

    @work
    async def action_palette(self) -> None:
        actions = [action for action in self.applicable() if action.call != "palette"]
        lines = [f"{action.shown:>5}  {action.help}" for action in actions]
        if (index := await self.app.push_screen_wait(Chooser("Actions", lines))) is not None:
            await self.run_action(actions[index].call)

    @work
    async def action_verify(self) -> None:
        claims, known = ClaimList(), self.desk.runs.get("verify")
        if not known or known.result.progress < 1 or known.scenario.fit.data != self.desk.scenario.fit.data:
            self.runner.start(replace(self.desk.scenario, study="verify"))
        claims.show(known, "")
        if claim := await self.app.push_screen_wait(claims):
            self.open(replace(load(claim.preset), study=claim.study))
            self.desk.runs |= {"verify": claims.run} if claims.run else {}
            self.desk.scenario = self.desk.scenario.with_values(claim.changes)
        self.change(self.desk.scenario)

    def action_help(self) -> None:
        self.app.push_screen(Reader("Keys", help_lines()))
