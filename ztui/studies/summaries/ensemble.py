"""The log's sentences on an ensemble."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping

from ztui.analysis.statistics import wilson_interval
from ztui.model.text import counted, listed, rounded
from ztui.results import Array, FinalSizes, Note, Rank, Spread, Table
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.reproduction import of_hidden_names
from ztui.studies.summaries.trajectory import MAX_STATES_DESCRIBED


def of_ensemble(
    scenario: Scenario,
    rows: Table,
    *,
    runs: int,
    outcomes: Array,
    extinct: Mapping[str, int],
    capped: int,
    warnings: Iterable[str],
    final_sizes: FinalSizes | None,
    per_run: Mapping[str, Spread],
) -> Iterator[Note]:
    """Describe how the runs ended. `outcomes` [outcome], `extinct` by state and `capped` are counts of runs."""
    model = scenario.model
    for (name, _), count in zip(model.outcomes, outcomes):
        if count:
            yield Note(f"{name} in {_percent(count / runs)} of runs.", Rank.ANSWER)
    yield from (Note(text, Rank.WARNING) for text in warnings)
    if final_sizes:
        yield from map(Note, told_final_sizes(final_sizes))
        if final_sizes.sizes[-1] > population_of(scenario):
            yield Note(
                "That counts each entry into the infected states from outside them, so one person can count often."
            )
    yield from _of_peaks(scenario, per_run, runs)
    yield from of_hidden_names(model, (*scenario.run.columns, *scenario.shown))
    if capped:
        yield Note(f"{capped:,} of {counted(runs, 'run')} reached the cap.", Rank.WARNING)
    states = model.compartments[:MAX_STATES_DESCRIBED]
    for name, count in ((name, extinct[name]) for name in states):
        if rows[f"{name}_mean"][0] > 0 or (count and model.is_infected(name)):
            low, high = map(_percent, wilson_interval(count, runs))
            yield Note(f"{model.label(name)} died out in {_percent(count / runs)} (95% interval {low} to {high}).")
    means = listed(f"{model.label(name)} {rounded(rows[f'{name}_mean'][-1])}" for name in states)
    yield Note(f"Mean at the end: {means}, over all runs. {counted(runs, 'run')}, seed {scenario.run.seed}.")


def _of_peaks(scenario: Scenario, per_run: Mapping[str, Spread], runs: int) -> Iterator[Note]:
    name = scenario.model.cases[0]
    height, time = per_run[f"peak({name})"], per_run[f"peak_time({name})"]
    if time.q95 > 0:
        which = f"the {counted(height.runs, 'run')} that took off" if height.runs < runs else "each run"
        yield Note(
            f"In {which}, the peak of {scenario.model.label(name)} has a median of {rounded(height.median)} "
            f"(5-95%: {height.interval}), and its time one of t = {scenario.clock.moment(time.median)}."
        )


def told_final_sizes(found: FinalSizes) -> Iterator[str]:
    low, high = map(_percent, found.interval)
    share = f"{_percent(found.died_out_early)} of runs (95% interval {low} to {high})"
    yield f"The outbreak died out early, with under {counted(found.early_below, 'new infection')}, in {share}."
    is_large = found.sizes >= found.early_below
    if is_large.any():
        mean = found.sizes[is_large] @ (found.runs[is_large] / found.runs[is_large].sum())
        yield f"The larger ones had {rounded(mean)} infections on average{' so far' if found.unfinished else ''}."
    if found.unfinished:
        yield f"In {counted(found.unfinished, 'run')} some are still infected at the end."


def _percent(fraction: float) -> str:
    """To one decimal, or to as many as tell it from none and from all."""
    margin = 100 * min(fraction, 1 - fraction)
    decimals = max(-math.floor(math.log10(margin)), 1) if margin > 1e-9 else 1
    return f"{100 * fraction:.{decimals}f}".removesuffix(".0") + "%"
