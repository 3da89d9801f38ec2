"""The scenario of a file of counts by itself, for a study that needs no model."""

from __future__ import annotations

from collections.abc import Iterable

from ztui.model.expressions import ZERO
from ztui.model.model import Model, Quantity
from ztui.scenario.notations.quoting import quoted, unquoted

# It stands in for a model, so that the counts are read as any other observation is.
COUNTS = Model("Rt from counts", (Quantity("cases", ZERO),), equations=(("cases", ZERO),), time_unit="days")


def observing(columns: str | Iterable[str]) -> list[str]:
    """Return the setting `observe` of `COUNTS` for a column, or for several."""
    names = [columns] if isinstance(columns, str) else columns
    return [f"change(cases)={quoted(unquoted(name))}" for name in names]
