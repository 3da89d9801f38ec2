"""The log's sentences on a sensitivity analysis."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ztui.model.text import rounded
from ztui.results import Note, Rank


def of_sensitivity(measure: str, baseline: float, was_stochastic: bool) -> Iterator[Note]:
    """Say what the bars mean, and whether the ODE stood in for a stochastic engine."""
    if was_stochastic:
        yield Note("These are the ODE's sensitivities, since chance would drown so small a change.", Rank.WARNING)
    unit = "percent" if baseline else "units, since it is zero"
    subject = re.sub("^the ", "The ", measure)
    yield Note(
        f"{subject} is {rounded(baseline)}. The bars give its change, in {unit}, for a 1% rise in each parameter."
    )
