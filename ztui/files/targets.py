"""Opens whatever a user may name: a preset, a built-in model, or a file."""

from __future__ import annotations

import os

from ztui.model.scenario import Scenario
from ztui.model.scenario_file import locate, read_file


def load(target: str | os.PathLike[str]) -> Scenario:
    """A preset or built-in model by name, or a model or scenario file by path."""
    return read_file(locate(os.fspath(target)))
