"""What the chart pane shows of a session."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from ztui.app.session import Session
from ztui.app.views import MODEL
from ztui.charts.pages import pages_of
from ztui.charts.pages.backtest import page_of_place
from ztui.charts.pages.model import model_page
from ztui.charts.spec import Page
from ztui.results import Backtest

_INVITATION = (
    "",
    "# Fit this model to your data",
    "",
    "Press i to import a table, such as a CSV file with a column of dates and one of counts. You will be asked which "
    "column is which, and which values to fit. H then gives a forecast.",
    "",
    "To see a fit first, press / and type 'fitting night'.",
)
_PLAN_INVITATION = (
    "",
    "# Find the best intervention",
    "",
    "Press Enter. You will be asked what may change, what the aim is, and whether there is a limit to keep.",
    "",
    "If the model has no intervention yet, w adds one. Its time, strength and end are then offered first.",
    "",
    "To see a plan first, press / and type 'lockdown'.",
)


def view_pages(session: Session) -> Callable[[int, int], list[Page]]:
    """Return a function of a width and a height that gives the pages of the session as it stands now.

    The pages are made only when that is called.
    """
    workspace = session.workspace
    run = session.run
    shown = session.shown
    place = session.place
    error = session.runner.error
    awaits_data = session.awaits_data
    awaits_question = session.awaits_question

    @cache
    def pages(width: int, height: int) -> list[Page]:
        if workspace.view is MODEL:
            return [model_page(workspace.scenario, width)]
        if awaits_data:
            return [Page("", text=_INVITATION)]
        if awaits_question:
            return [Page("", text=_PLAN_INVITATION)]
        if not run:
            return [Page("", text=("", *error.split("\n")))]
        if isinstance(shown, Backtest) and place in shown.by_place:
            return [page_of_place(run.scenario, shown, place)]
        return pages_of(run.scenario, shown or run.result, workspace.backdrop)

    return pages
