"""A table of the places, each with its recent counts, Rt and trend."""

from __future__ import annotations

import numpy as np

from ztui.charts.prose import table_lines
from ztui.charts.spec import Backdrop, Cell, Listing, Page
from ztui.model.text import rounded
from ztui.results import Array, Places
from ztui.results.places import OfPlace, counts_in, now_in, trend_in
from ztui.scenario.scenario import Scenario

_BARS = "▁▂▃▄▅▆▇█"
_RECENT_ROWS = 12


def pages(scenario: Scenario, result: Places, backdrop: Backdrop) -> list[Page]:
    rows = {name: _row(name, own) for name, own in result.results.items()}
    rows |= {name: (Cell(name, name), Cell(), Cell(), Cell(), Cell("left out")) for name in result.failed}
    return [listing_page("Places", Listing((result.column, "lately", "last", "Rt", "trend"), rows))]


def listing_page(name: str, listing: Listing) -> Page:
    rows = [[cell.text for cell in cells] for cells in listing.rows.values()]
    return Page(name, text=tuple(table_lines([listing.headings, *rows])), listing=listing)


def _row(name: str, result: OfPlace) -> tuple[Cell, ...]:
    counts = counts_in(result)[-_RECENT_ROWS:]
    last = Cell(rounded(counts[-1], 6), -counts[-1])
    recent = Cell(_sparkline(counts), -counts[-1] / (np.abs(counts).max() or 1))
    now = now_in(result)
    if not now:
        return Cell(name, name), recent, last, Cell(), Cell()
    rt = Cell(f"{now.Rt.median:.2f}", -now.Rt.median)
    return Cell(name, name), recent, last, rt, Cell(trend_in(result), -now.chance_growing)


def _sparkline(counts: Array) -> str:
    """Return a bar for each count, from zero to the largest."""
    heights = counts.clip(0) / max(counts.max(), 1e-300)
    return "".join(_BARS[step] for step in np.rint(heights * (len(_BARS) - 1)).astype(int))
