"""A lesson: steps, each with a few sentences, a scenario and perhaps a task."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class Goal:
    """What ztui must see for a task to be done. Every part that is given must hold."""

    when: str = ""  # a measure that is true, of the student's own scenario
    share: float = 0.5  # of the runs in which it must be, if there are several
    only: tuple[str, ...] = ()  # the values and settings that may be changed; by default, any
    view: str = ""  # the name of the view that must be on show, with its result
    study: str = ""  # likewise, where a view has several, as Fit has "forecast"
    settings: Mapping[str, object] = field(default_factory=dict)  # True for any value, a least number, or how it begins
    pins: int = 0  # the fewest pinned runs


@dataclass(frozen=True)
class Step:
    text: str
    scenario: Scenario
    view: str = ""  # by default, that of the scenario's study
    row: str = ""  # the value or setting that the form's cursor starts on
    task: str = ""
    goal: Goal | None = None  # of the task
    hint: str = ""
    then: str = ""  # what is said once the task is done


@dataclass(frozen=True, eq=False)
class Lesson:
    target: str  # its preset's name, or its file's absolute path
    title: str
    steps: tuple[Step, ...]

    @property
    def is_preset(self) -> bool:
        return not os.path.isabs(self.target)
