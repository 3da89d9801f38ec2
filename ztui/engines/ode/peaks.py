"""Peaks that a solver finds between its own steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ztui.compiler.lowering import program_of
from ztui.engines.base import Engine
from ztui.model.expressions import Expression
from ztui.results import Array


class Peaks(NamedTuple):
    """The greatest value so far of each tracked expression, and when it came, as [expression, run]."""

    values: Array
    times: Array


class PeakTracking(Engine):
    """An engine whose kernel keeps `tracked_peaks` up to date."""

    trace_rows = 2001

    def track(self, expressions: Sequence[Expression]) -> None:
        self.tracked = tuple(expressions)
        self.peak_table = np.full((2, len(expressions), len(self.batch)), -np.inf)
        self.tracked_peaks = Peaks(*self.peak_table)

    def peaks(self, expressions: Sequence[Expression]) -> Array:
        batch, peaks = self.batch, self.tracked_peaks
        last = program_of(batch.system.model, *expressions)(batch.t, batch.y, batch.parameters)  # after any event
        return np.where(last > peaks.values, [last, np.broadcast_to(batch.t, last.shape)], peaks)
