"""Keeps a session in step with its files on disk, so that a model or data can be edited in another program."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from ztui.app.drafts import Draft
from ztui.app.file_watch import FileWatch
from ztui.app.opening import lost_intervention_warning
from ztui.app.views import with_default_questions
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.results import Note, Rank, Result
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.app.session import Session


class OpenFiles:
    """The files of a session's model and data, as they were when last seen."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._watch = FileWatch()
        self._model_digests = self._digests_of(session.workspace.opened)
        self._data_digests: dict[str, str] = {}

    def mark_read(self, opened: Scenario) -> None:
        """Take the files of this scenario's model, as they are now, to be those that it was read from."""
        self._model_digests = self._digests_of(opened)

    def revised(self, result: Result) -> list[str]:
        """Return the names of the files that have changed since the result was made from them."""
        return [os.path.basename(path) for path in self._watch.revised(result.files)]

    def follow(self) -> None:
        """Take up any change on disk, in the lesson, the model's files or the data."""
        self._session.guide.follow_file()
        self._follow_model()
        self._follow_data()

    def _follow_data(self) -> None:
        session = self._session
        before = self._data_digests
        now = self._watch.digests(session.scenario.named_files.values())
        self._data_digests = now
        is_stale = session.result and self.revised(session.result)
        may_be_mended = session.runner.error and before.keys() == now.keys() and before != now
        if is_stale or may_be_mended:
            session.refresh()

    def _follow_model(self) -> None:
        session = self._session
        before = session.workspace
        digests = self._digests_of(before.opened)
        if digests == self._model_digests or not before.opened.files:
            return
        self._model_digests = digests
        path = before.opened.files[0]
        if before.has_unsaved_text:
            warning = f"{path.name} has changed on disk. Your unsaved text is kept, and is what runs."
            session.say(Note(warning, Rank.WARNING))
            return
        try:
            opened = load(path)
            workspace = before.reopened(with_default_questions(opened))
            if workspace.draft:
                workspace = replace(workspace, draft=Draft.of(opened))
        except InputError as error:
            session.keep_last_readable(error)
        else:
            session.file_error = None
            self._model_digests = {name: digests.get(name, now) for name, now in self._digests_of(opened).items()}
            session.edit(workspace, lost_intervention_warning(before, workspace) or Note(f"Reloaded {path.name}."))

    def _digests_of(self, opened: Scenario) -> dict[str, str]:
        """Return the digests of the files that the model was read from, by path."""
        return self._watch.digests((*opened.files, *opened.data_files))
