"""The spread of R0 over the draws of the uncertain values."""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ztui.analysis.measures import MeasureEvaluator
from ztui.execution.progress import waiting_on
from ztui.model.text import percent
from ztui.results import Analysis, Note, NoteKind, Spread, Waiting, Worded
from ztui.scenario.names import R0
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.uncertainty import of_draws
from ztui.studies.uncertainty.draws import draws_of

_SAMPLES = 1024
_MOST_SAMPLES = 2**16


def with_uncertain_r0(scenario: Scenario, result: Analysis) -> Generator[Waiting, None, Analysis]:
    """Return the analysis with its `R0_spread`, or with a warning if R0 cannot be given for some draws."""
    draws = yield from draws_of(scenario, min(scenario.uncertainty.samples or _SAMPLES, _MOST_SAMPLES))
    measure = MeasureEvaluator(scenario.with_settings(engine="ode"), Measure(R0))
    parts = []
    for runs in np.array_split(np.arange(draws.count), -(-draws.count // measure.chunk_sizes[1])):
        parts.append((yield from waiting_on(measure.of(draws.values(runs), runs), 0.2)).values[:, 0])
    numbers = np.concatenate(parts)
    notes = [*result.notes, *of_draws(scenario, draws, "All else is at the scenario's own values. R0's spread is over")]
    if np.isnan(numbers).any():
        template = (
            "R0 cannot be given in {undefined} of {draws:#draw}, so it has no interval. Narrow the distributions."
        )
        warning = Note.warning(NoteKind.FAILED_RUNS, template, undefined=np.isnan(numbers).sum(), draws=draws.count)
        return replace(result, notes=(*notes, warning))
    spread = Spread(draws.count, *np.quantile(numbers, [0.05, 0.5, 0.95]).tolist())
    above = float((numbers > 1).mean())
    answer = Note.answer(
        NoteKind.REPRODUCTION_NUMBER,
        "With the uncertain values, R0 is {median:~3} (5-95%: {interval}), and above 1 in {above} of draws.",
        median=spread.median,
        interval=Worded((spread.q05, spread.q95), spread.interval),
        above=Worded(above, percent(above)),
    )
    return replace(result, R0_spread=spread, notes=(*notes, answer))
