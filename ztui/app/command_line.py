"""The command that makes a view again."""

from __future__ import annotations

import os
import shlex

from ztui.app.workspace import Workspace
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.model.text import exact
from ztui.scenario.kinds import Flag
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import STUDIES
from ztui.scenario.usage import why_unused


def command_of(workspace: Workspace) -> str:
    """Return the shell command that computes what the view shows.

    Raises InputError where the view holds more than a command can say.
    """
    scenario = workspace.scenario
    draft = workspace.draft
    study = STUDIES[workspace.study]
    is_model_in_no_file = draft and (draft.is_unsaved or not draft.path)
    if workspace.has_changed_model or is_model_in_no_file:
        raise InputError("A command cannot hold an edited model or an intervention. The saved scenario does.")
    target = os.path.abspath(scenario.files[0]) if scenario.files else scenario.name
    original = load(target)
    if (scenario.model, scenario.events) != (original.model, original.events):
        raise InputError("A command cannot hold this step's own model or events. The saved scenario does.")
    if scenario.data != original.data:
        raise InputError("A command cannot hold the data in the chart. The saved scenario does.")
    words = ["ztui", study.command, target]
    # `run` would run the target's own study, and `analyse` its sensitivities if it has them.
    would_follow_target = STUDIES[original.study].command == study.command or study.command == "run"
    if would_follow_target and original.study != study.name:
        words += ["--study", study.name]
    for name, value in scenario.values.items():
        if original.values.get(name) != value:
            words += ["--set", f"{name}={exact(value)}"]
    for name in SETTINGS:
        if why_unused(workspace.wanted, name):
            continue
        chooses_the_study = name == study.chosen_by and scenario[name]
        if scenario[name] != original[name] or chooses_the_study:
            words.append(_flag_for(name, scenario[name]))
    return shlex.join(words)


def _flag_for(setting: str, value: object) -> str:
    flag = setting.replace("_", "-")
    kind = SETTINGS[setting].kind
    if isinstance(kind, Flag):
        return f"--{flag}" if value else f"--no-{flag}"
    return f"--{flag}={kind.written(value)}"
