"""The pages that show each kind of result. The module `results/KIND.py` has its `pages` in `charts/pages/KIND.py`."""

from __future__ import annotations

from importlib import import_module

from ztui.charts.spec import Backdrop, Page
from ztui.results import Result
from ztui.scenario.scenario import Scenario


def pages_of(scenario: Scenario, result: Result, backdrop: Backdrop = ()) -> list[Page]:
    """The pages of a result. A bare Result has none: it only says why a study failed."""
    if type(result) is Result:
        return []
    kind = type(result).__module__.rpartition(".")[2]
    return import_module(f"{__name__}.{kind}").pages(scenario, result, backdrop)
