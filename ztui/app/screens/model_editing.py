"""Opens and closes the model's editor on the main screen, and passes its text to the session."""

from __future__ import annotations

import asyncio
import pickle
from dataclasses import replace
from typing import TYPE_CHECKING

from textual.app import SuspendNotSupported
from textual.screen import Screen

from ztui.app.drafts import Draft
from ztui.app.opening import DraftReading, read_draft
from ztui.app.screens.save import ask_and_save_draft
from ztui.app.session import Session
from ztui.app.terminal.external_editor import edited, editor_command
from ztui.app.workspace import Workspace
from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.results import Note, Rank

if TYPE_CHECKING:
    from ztui.app.widgets.model_editor import ModelEditor

_SECONDS_AFTER_A_KEY = 0.12  # before the text is read, so that a burst of keys is read once


class ModelEditing:
    """Passes the model's text between the session and an editor, the built-in one or the user's own."""

    def __init__(self, screen: Screen[None], session: Session) -> None:
        self.screen = screen
        self.session = session
        self.editor: ModelEditor | None = None
        self._opened = Draft("", "")  # the text that the editor opened on, which is no edit yet
        self._before = session.workspace  # as it was when the editor opened
        self._cursors: dict[str, tuple[int, int]] = {}  # where each draft was left
        self._reading: asyncio.TimerHandle | None = None  # set while typed text is waiting to be read
        self._shared_text = ""  # the last that the editor and the session both had
        self._one_reader = asyncio.Lock()

    @property
    def draft(self) -> Draft:
        """The workspace's draft, or else the one to start editing from. Raises InputError if its file has gone."""
        return self.session.workspace.draft or Draft.of(self.session.workspace.opened)

    @property
    def _current_draft(self) -> Draft:
        return self.session.workspace.draft or self._opened

    async def open(self, is_dark: bool) -> None:
        from ztui.app.widgets.model_editor import ModelEditor  # its parser is not needed at launch

        try:
            self._opened = self.draft
        except InputError as error:
            self.session.say(Note(str(error), Rank.ERROR))
            return
        self._shared_text = self._opened.text
        self.editor = ModelEditor(self._opened.text, is_dark)
        self.screen.add_class("-editing")
        await self.screen.query_one("#middle").mount(self.editor, before=0)
        self.screen.set_focus(self.editor.area)
        self.editor.area.move_cursor(self.editor.area.clamp_visitable(self._cursors.get(self._opened.name, (0, 0))))
        self._before = self.session.workspace
        sentences = []
        if not self._opened.path:
            sentences.append("This text is your own copy. Ctrl+S saves it as a file.")
        changed_values = self._before.changed_values
        if changed_values:
            sentences.append(f"The chart also has what you set in the form: {changed_values}.")
        self.session.say(Note(" ".join(sentences)) if sentences else None)

    def typed(self) -> None:
        """Have the text read once the keys pause."""
        if self._reading:
            self._reading.cancel()
        self._reading = asyncio.get_running_loop().call_later(_SECONDS_AFTER_A_KEY, self._start_reading)

    def _start_reading(self) -> None:
        self.screen.run_worker(self.read(), description="read the model's text")

    async def read(self) -> None:
        """Pass on what has been typed, if anything has. A thread reads it, so that typing goes on with a large model.

        The user's changes are taken from the workspace before the typing began, so that a slip in it drops none.
        """
        async with self._one_reader:
            waiting = self._reading
            if not (waiting and self.editor):
                return
            waiting.cancel()
            draft = replace(self._current_draft, text=self.editor.area.text)
            reading = await asyncio.to_thread(
                _read_and_prepare, self._before, draft, self.session.workspace.opened.model
            )
            if self._reading is waiting:  # nothing has been typed since
                self._reading = None
                self._shared_text = draft.text
                self.session.take_reading(reading)

    def follow(self) -> None:
        """Show the session's text and its problems, unless newer text is waiting to be read."""
        if not self.editor or self._reading:
            return
        text = self._current_draft.text
        if text != self._shared_text:  # otherwise the editor's text may be newer, with its message still on the way
            self._shared_text = text
            self.editor.replace_text(text)
        self.editor.show_problems(self.session.file_error)

    async def close(self) -> None:
        await self.read()
        self.session.history.end_gesture()
        editor = self.editor
        if editor:
            self.editor = None
            self._cursors[self._current_draft.name] = editor.area.cursor_location
            self.screen.remove_class("-editing")
            await editor.remove()

    async def save(self) -> None:
        await self.read()
        if self.session.workspace.draft is None:
            self.session.set_draft(self._opened)
        note = await ask_and_save_draft(self.screen.app, self.session)
        if note:
            self.session.say(note)

    async def hand_over(self) -> None:
        """Open the text in the user's own editor. What is saved there is saved to the model's file, if it has one."""
        try:
            draft = self.draft
            command = editor_command()
            with self.screen.app.suspend():
                text, fault = edited(command, draft.text, draft.name)
        except (InputError, SuspendNotSupported) as error:
            self.session.say(Note(str(error), Rank.ERROR))
            return
        if text != draft.text:
            self.session.set_draft(replace(draft, text=text))
        note = None
        if fault:
            note = Note(fault, Rank.WARNING)
        elif text != draft.text and draft.path:
            note = await ask_and_save_draft(self.screen.app, self.session)
        self.session.history.end_gesture()
        self.session.say(note)


def _read_and_prepare(before: Workspace, draft: Draft, latest: Model) -> DraftReading:
    reading = read_draft(before, draft, latest)
    if reading.workspace:
        pickle.dumps(reading.workspace.scenario.model)  # the model keeps this, and the worker is about to be sent it
    return reading
