"""The charts of a brief, as images within the page; or without matplotlib, in characters."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ztui.charts.pages import pages_of
from ztui.charts.spec import Chart, Page, Picture
from ztui.charts.terminal.ascii import to_ascii
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look
from ztui.results import Places, Result
from ztui.scenario.scenario import Scenario

MOST_PLACES = 60
_MOST_PANELS = 12  # of one page
_WIDE_INCHES = 7.5
_NARROW_INCHES = 3.8
_MEDIA_TYPES = {".svg": "image/svg+xml", ".png": "image/png"}


class Panel(NamedTuple):
    caption: str
    drawn: Chart | Picture
    is_small: bool  # it stands beside others

    @property
    def description(self) -> str:
        """What it shows, for a reader who cannot see it."""
        if isinstance(self.drawn, Picture):
            return "The state of each individual"
        chart = self.drawn
        labels = dict.fromkeys(series.label for panel in chart.panels for series in panel.series if series.label)
        subject = chart.y.quantity or chart.y.label or ", ".join(labels)
        across = chart.x.quantity or chart.x.label or "time"
        return f"A chart of {subject} against {across}" if subject else f"A chart of {across}"

    def image(self, suffix: str, is_narrow: bool = False) -> str:
        """Return it as a data URI, in the format of ".svg" or ".png"."""
        from ztui.charts.matplotlib import panel_bytes

        content = panel_bytes(self.drawn, suffix, _NARROW_INCHES if is_narrow or self.is_small else _WIDE_INCHES)
        return f"data:{_MEDIA_TYPES[suffix]};base64,{base64.b64encode(content).decode()}"

    def characters(self) -> str:
        canvas = Canvas.blank(78, 20)
        page = Page("", picture=self.drawn) if isinstance(self.drawn, Picture) else Page("", (self.drawn,))
        draw_charts(canvas, page, Look(glyphs="ascii"))
        return to_ascii(str(canvas))


def panels_of(scenario: Scenario, result: Result, pages: Sequence[Page]) -> Iterator[Panel]:
    """Yield the charts of these pages; or for many places, the first chart of each."""
    if isinstance(result, Places):
        for name, own in list(result.results.items())[:MOST_PLACES]:
            for chart in pages_of(scenario, own)[0].charts[:1]:
                yield Panel(name, chart, is_small=len(result.results) > 1)
        return
    for page in pages:
        drawn: list[Chart | Picture] = [*filter(None, [page.picture]), *page.charts]
        if not page.is_corner:  # which is for a modeller, and means nothing chart by chart
            needs_caption = len(pages) > 1 and len(drawn) == 1
            for panel in drawn[:_MOST_PANELS]:
                yield Panel(page.name if needs_caption else "", panel, is_small=len(drawn) > 1)
