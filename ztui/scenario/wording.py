"""Messages are written for the commands. The app and a model's file have no flags, so they name the settings."""

from __future__ import annotations

import re

from ztui.model.text import rounded
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

_FLAG = re.compile(r"(?<![\w-])(another |earlier )?--([a-z][a-z-]*)")


def without_flags(text: str) -> str:
    def named(found: re.Match[str]) -> str:
        name = found[2].replace("-", "_")
        if name not in SETTINGS:
            return found[0]
        if found[1]:
            return f"{found[1]}{name}"
        return f"{'The' if text.endswith('. ', 0, found.start()) else 'the'} setting {name}"

    return _FLAG.sub(named, text) if "--" in text else text


def row_spacing(scenario: Scenario) -> str:
    """Return the time between two rows in the model's own unit, in which an incidence's span is given too."""
    return f"{rounded(scenario.run.t_end / (scenario.run.points - 1))} {scenario.model.time_unit}".strip()
