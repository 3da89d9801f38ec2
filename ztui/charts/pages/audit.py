"""The table of the papers' claims."""

from __future__ import annotations

from collections.abc import Sequence

from ztui.model.text import rounded, shorten
from ztui.results import Claim


def claim_lines(claims: Sequence[Claim], width: int) -> list[str]:
    """Return a heading and a line for each claim, to fit `width` columns."""
    rows = [("paper", "claim", "printed", "computed", "verdict")]
    for claim in claims:
        computed = "-" if claim.computed is None else rounded(claim.computed)
        printed = f"{claim.relation} {rounded(claim.printed)}".strip()
        rows.append((claim.paper.split()[0], claim.claim, printed, computed, claim.verdict))
    room = min(max(width - 39, 10), max(len(row[1]) for row in rows))
    return [
        f"{paper:9} {shorten(text, room):{room}} {printed:>9} {computed:>9}  {verdict}"
        for paper, text, printed, computed, verdict in rows
    ]


def verdict_counts(claims: Sequence[Claim]) -> str:
    verdicts = [claim.verdict for claim in claims]
    return f"{verdicts.count('holds')} hold, {verdicts.count('differs')} differ, {verdicts.count('skipped')} skipped."
