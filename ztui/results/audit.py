"""The papers' claims, recomputed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ztui.results.base import Result, Table


@dataclass(frozen=True)
class Claim:
    """A `relation`, such as >, makes `printed` a bound and not a value. The preset, with `changes`, shows it."""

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
        names = ("paper", "claim", "relation", "printed", "computed", "verdict", "reason", "preset")
        return {
            name: np.array(
                [getattr(each, name) for each in self.claims], float if name in ("printed", "computed") else str
            )
            for name in names
        }
