"""Messages are written for the commands. The app and a model's file have no flags, so they name the settings."""

from __future__ import annotations

import re

from ztui.model.text import rounded
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

_FLAG = re.compile(r"(?<![\w-])(another |earlier )?--([a-z][a-z-]*)")


def without_flags(text: str) -> str:
    """Return a message with "the setting t_end" in place of each flag such as --t-end."""

    def as_setting(match: re.Match[str]) -> str:
        adjective, flag = match.groups()
        name = flag.replace("-", "_")
        if name not in SETTINGS:
            return match[0]
        if adjective:
            return f"{adjective}{name}"
        starts_sentence = text.endswith(". ", 0, match.start())
        return f"The setting {name}" if starts_sentence else f"the setting {name}"

    return _FLAG.sub(as_setting, text) if "--" in text else text


def row_spacing(scenario: Scenario) -> str:
    """Return the time between two rows in the model's own unit, in which an incidence's span is given too."""
    return f"{rounded(scenario.run.t_end / (scenario.run.points - 1))} {scenario.model.time_unit}".strip()
