"""The papers' claims, recomputed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Result, Table


@dataclass(frozen=True)
class Claim:
    """A number that a paper printed, beside the one that ztui computes.

    A `relation`, such as >, makes `printed` a bound and not a value. The `preset`, with the `changes`, shows the claim.
    """

    paper: str
    claim: str
    relation: str
    printed: float
    computed: float | None
    verdict: str  # holds, differs or skipped
    reason: str
    preset: str
    study: str
    changes: dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Audit(Result):
    claims: tuple[Claim, ...]

    def table(self) -> Table:
        columns = {}
        for name in ("paper", "claim", "relation", "printed", "computed", "verdict", "reason", "preset"):
            dtype = float if name in ("printed", "computed") else str
            columns[name] = np.array([getattr(claim, name) for claim in self.claims], dtype)
        return columns
