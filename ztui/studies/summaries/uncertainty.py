"""The log's sentences on uncertain values."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ztui.results import Note, NoteKind
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.analysis.draws import Draws


def of_draws(scenario: Scenario, draws: Draws, what: str) -> Iterator[Note]:
    """Say what is uncertain. `what` starts the sentence, as in "Each cell is the mean of"."""
    yield from draws.notes
    drawn = {name for factor in draws.factors for name in factor.names}
    if drawn & draws.left_out:
        template = "The study sets {names}, so the uncertainty of that is not used."
        yield Note.warning(NoteKind.UNUSED_INPUT, template, names=sorted(drawn & draws.left_out))
    names = [*draws.names[:8], *([f"{len(draws.names) - 8} more"] if len(draws.names) > 8 else [])]
    if names:
        template = what + " {count:#quasi-random draw} of {names}; seed {seed:d}."
        yield Note.detail(NoteKind.UNCERTAINTY, template, count=draws.count, names=names, seed=scenario.seed)
