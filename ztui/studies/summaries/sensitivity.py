"""The log's sentences on a sensitivity analysis."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ztui.results import Note, NoteKind


def of_sensitivity(measure: str, baseline: float, was_stochastic: bool) -> Iterator[Note]:
    """Say what the bars mean, and whether the ODE stood in for a stochastic engine."""
    if was_stochastic:
        message = "These are the ODE's sensitivities, since a stochastic run's noise would hide so small a change."
        yield Note.warning(NoteKind.METHOD, message)
    yield Note.detail(
        NoteKind.SENSITIVITY,
        "{measure} is {baseline}. The bars give its change, in {unit}, for a 1% rise in each parameter.",
        measure=re.sub("^the ", "The ", measure),
        baseline=baseline,
        unit="percent" if baseline else "units, since it is zero",
    )
