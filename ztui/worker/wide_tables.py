"""Makes the run of a large model quick to send to the app."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ztui.results import Array, Result, Table, Trajectory

_MANY_COLUMNS = 100


class _WideTable(dict[str, Any]):
    """A table that is pickled as one array, since thousands of columns would each take microseconds."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _table, (list(self), np.array(list(self.values())))


def _table(names: list[str], columns: Array) -> Table:
    columns.setflags(write=False)
    return dict(zip(names, columns))


def packed(result: Result) -> Result:
    """Return a copy of a result that is quicker to pickle, and that comes back the same."""
    if not isinstance(result, Trajectory) or len(result.trace) < _MANY_COLUMNS:
        return result
    return replace(result, rows=_WideTable(result.rows), trace=_WideTable(result.trace))
