"""Questions put to a model. A study is a generator of ever more complete results; to stop one, cease to iterate.

Only its last result has a `progress` of 1.
"""

from __future__ import annotations

from collections.abc import Generator
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ztui.results import Result
    from ztui.scenario.scenario import Scenario


def run_study(scenario: Scenario) -> Generator[Result, None, None]:
    """The scenario's own study: the function of that name in the module of that name, imported when first asked for."""
    return getattr(import_module(f"ztui.studies.{scenario.study}"), scenario.study)(scenario)
