"""The log's sentences on an ensemble."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from ztui.analysis.confidence import wilson_interval
from ztui.model.text import counted, percent
from ztui.results import Array, FinalSizes, Note, NoteKind, Spread, Table, Worded, warnings_from
from ztui.results.notes import with_answer
from ztui.scenario.population import population_of
from ztui.scenario.scenario import Scenario
from ztui.studies.summaries.reproduction import of_hidden_names
from ztui.studies.summaries.trajectory import MAX_STATES_DESCRIBED, amounts, when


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
            yield Note.answer(
                NoteKind.OUTCOME, "{outcome} in {share} of runs.", outcome=name, share=_percent(count / runs)
            )
    yield from warnings_from(NoteKind.MODEL_DOUBT, warnings)
    peaks = list(_of_peaks(scenario, per_run, runs))
    has_outcome = outcomes[: len(model.outcomes)].any()
    if peaks and not has_outcome:
        peaks = with_answer(peaks, peaks[0])
    yield from peaks
    if final_sizes:
        yield from of_final_sizes(final_sizes)
        if final_sizes.sizes[-1] > population_of(scenario):
            message = (
                "That counts each entry into the infected states from outside them, so one person can count often."
            )
            yield Note.detail(NoteKind.FINAL_SIZE, message)
    yield from of_hidden_names(model, (*scenario.run.columns, *scenario.shown))
    if capped:
        yield Note.warning(NoteKind.FAILED_RUNS, "{capped} of {runs:#run} reached the cap.", capped=capped, runs=runs)
    states = model.compartments[:MAX_STATES_DESCRIBED]
    for name in states:
        was_present = rows[f"{name}_mean"][0] > 0
        if scenario.is_random and (was_present or (extinct[name] and model.is_infected(name))):
            yield _of_extinction(model.label(name), extinct[name], runs)
    yield Note.detail(
        NoteKind.FINAL_STATE,
        "Mean at the end: {means}, over all runs. {runs:#run}, seed {seed:d}.",
        means=amounts(model, {name: rows[f"{name}_mean"] for name in states}),
        runs=runs,
        seed=scenario.seed,
    )


def _of_extinction(label: str, count: int, runs: int) -> Note:
    low, high = map(_percent, wilson_interval(count, runs))
    template = "{state} died out in {share} (95% interval {low} to {high})."
    return Note.detail(NoteKind.EXTINCTION, template, state=label, share=_percent(count / runs), low=low, high=high)


def _of_peaks(scenario: Scenario, per_run: Mapping[str, Spread], runs: int) -> Iterator[Note]:
    name = scenario.model.cases[0]
    height = per_run[f"peak({name})"]
    time = per_run[f"peak_time({name})"]
    if time.q95 > 0:
        which = f"the {counted(height.runs, 'run')} that took off" if height.runs < runs else counted(runs, "run")
        yield Note.detail(
            NoteKind.PEAK,
            "Median peak of {state}: {height} (5-95%: {interval}), {t}, over {runs}.",
            runs=Worded(height.runs, which),
            state=scenario.model.label(name),
            height=height.median,
            interval=Worded((height.q05, height.q95), height.interval),
            t=when(scenario, time.median),
        )


def of_final_sizes(final_sizes: FinalSizes) -> Iterator[Note]:
    """Say how often the outbreak died out early, and how large the others were."""
    low, high = map(_percent, final_sizes.interval)
    yield Note.detail(
        NoteKind.FINAL_SIZE,
        "The outbreak died out early, with under {size:#new infection}, in {share} of runs "
        "(95% interval {low} to {high}).",
        size=final_sizes.early_below,
        share=_percent(final_sizes.died_out_early),
        low=low,
        high=high,
    )
    is_large = final_sizes.sizes >= final_sizes.early_below
    if is_large.any():
        runs = final_sizes.runs[is_large]
        mean = final_sizes.sizes[is_large] @ (runs / runs.sum())
        ending = " so far." if final_sizes.unfinished else "."
        yield Note.detail(NoteKind.FINAL_SIZE, "The larger ones had {mean} infections on average" + ending, mean=mean)
    if final_sizes.unfinished:
        template = "In {runs:#run} some are still infected at the end."
        yield Note.detail(NoteKind.FINAL_SIZE, template, runs=final_sizes.unfinished)


def _percent(fraction: float) -> Worded:
    return Worded(fraction, percent(fraction))
