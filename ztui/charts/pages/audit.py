"""The table of the papers' claims."""

from __future__ import annotations

from collections.abc import Sequence

from ztui.model.text import rounded, shorten
from ztui.results import Claim


def claim_lines(claims: Sequence[Claim], width: int) -> list[str]:
    """A heading, and a line for each."""
    rows = [("paper", "claim", "printed", "computed", "verdict")]
    for each in claims:
        computed = "-" if each.computed is None else rounded(each.computed)
        printed = f"{each.relation} {rounded(each.printed)}".strip()
        rows.append((each.paper.split()[0], each.claim, printed, computed, each.verdict))
    room = min(max(width - 39, 10), max(len(row[1]) for row in rows))
    return [f"{a:9} {shorten(b, room):{room}} {c:>9} {d:>9}  {e}" for a, b, c, d, e in rows]


def verdict_counts(claims: Sequence[Claim]) -> str:
    verdicts = [each.verdict for each in claims]
    return f"{verdicts.count('holds')} hold, {verdicts.count('differs')} differ, {verdicts.count('skipped')} skipped."
