"""The workspace that a newly opened scenario starts in, and the warnings that come with it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ztui.app.drafts import Draft
from ztui.app.views import view_named, with_default_questions, with_questions_of
from ztui.app.workspace import Bookmark, Workspace
from ztui.io.preferences import progress_in
from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.model.text import listed
from ztui.results import Note, Pin, Rank
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.unused import of_inputs_no_view_uses


def new_workspace(scenario: Scenario, pins: Iterable[Pin]) -> Workspace:
    """Return a workspace on the scenario, with a seed and with something for every view to show.

    The `pins` are carried over. Those of another model are still compared, but no longer drawn. A lesson opens
    at the step where it was left.
    """
    if scenario.lesson:
        index = progress_in(scenario.lesson.target).step
        return workspace_at(Bookmark(scenario.lesson, index if 0 <= index < len(scenario.lesson.steps) else 0))
    pins = tuple(replace(pin, is_drawn=pin.inputs.get("model") == scenario.model.name) for pin in pins)
    return replace(Workspace.of(with_default_questions(scenario).seeded()), pins=pins)


def workspace_at(bookmark: Bookmark) -> Workspace:
    """Return the workspace that a lesson's step begins in."""
    step = bookmark.step
    workspace = new_workspace(step.scenario, ())
    return replace(workspace, view=view_named(step.view) if step.view else workspace.view, lesson=bookmark)


def workspace_at_launch(given: Scenario, opened: Scenario) -> Workspace:
    """Return the first workspace. `opened` is as its file or preset has it, and `given` is that with the flags.

    The flags count as changes made in the form, so that they outlast an edit of the model's text.
    """
    workspace = new_workspace(given, ())
    if given.lesson:
        return workspace
    settings = workspace.scenario.settings
    defaults = settings.only(name for name in settings if settings[name] != given[name])
    return replace(workspace, opened=replace(opened, settings=opened.settings | defaults))


class DraftReading(NamedTuple):
    """What came of reading a model's text: a workspace on it, or else an error."""

    draft: Draft
    workspace: Workspace | None = None
    warning: Note | None = None
    error: InputError | None = None


def read_draft(before: Workspace, draft: Draft, latest: Model) -> DraftReading:
    """Read the draft, and carry over the changes that still apply. It changes nothing, so any thread may call it.

    If the text still gives the `latest` model, as after an edit of a comment, that one is kept with all it has cached.
    """
    try:
        opened = draft.scenario()
        if opened.model == latest and opened.model.remarks == latest.remarks:
            opened = replace(opened, model=latest)
        if not draft.path:
            opened = with_questions_of(before.opened, opened)
        workspace = replace(before.reopened(with_default_questions(opened)), draft=draft)
    except InputError as error:
        return DraftReading(draft, error=error)
    return DraftReading(draft, workspace, lost_intervention_warning(before, workspace))


def lost_intervention_warning(before: Workspace, after: Workspace) -> Note | None:
    """Return a warning that names the first intervention which an edit of the model has dropped, if any."""
    for intervention in before.interventions:
        if intervention not in after.interventions:
            label = intervention.event.label
            return Note(f"'{label}' no longer fits the model, and is dropped unless you undo.", Rank.WARNING)
    return None


def unused_input_warnings(scenario: Scenario) -> list[str]:
    """Return sentences on the flags and the file's keys that no view uses."""
    if scenario.lesson and scenario.given_names:
        return [f"A lesson sets its own values, so it does not use {listed(scenario.given_names)}."]
    if not (scenario.given_names or scenario.file_keys):
        return []
    return [note.text for note in of_inputs_no_view_uses(with_default_questions(scenario))]
