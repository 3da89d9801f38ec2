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
    """Raises InputError where the view holds more than a command can say."""
    scenario = workspace.scenario
    draft = workspace.draft
    study = STUDIES[workspace.study]
    if workspace.interventions or (draft and (draft.is_unsaved or not draft.path)):
        raise InputError("A command cannot hold an edited model or an intervention. The saved scenario does.")
    target = os.path.abspath(scenario.files[0]) if scenario.files else scenario.name
    original = load(target)
    if scenario.data != original.data:
        raise InputError("A command cannot hold the data in the chart. The saved scenario does.")
    words = ["ztui", study.command, target]
    # `run` would run the target's own study, and `analyse` its sensitivities if it has them.
    is_shared = STUDIES[original.study].command == study.command or study.command == "run"
    words += ["--study", study.name] if is_shared and original.study != study.name else []
    for name, value in scenario.values.items():
        if original.values.get(name) != value:
            words += ["--set", f"{name}={exact(value)}"]
    for name, setting in SETTINGS.items():
        is_used = not why_unused(workspace.wanted, name)
        if is_used and (scenario[name] != original[name] or (name == study.chosen_by and scenario[name])):
            flag = name.replace("_", "-")
            if isinstance(setting.kind, Flag):
                words.append(f"--{'no-' if not scenario[name] else ''}{flag}")
            else:
                words.append(f"--{flag}={setting.kind.written(scenario[name])}")
    return shlex.join(words)
