"""The log's sentences on a back-test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ztui.results import Backtest, Note, NoteKind
from ztui.studies.summaries.places import named


def of_backtest(
    result: Backtest,
    dates: Sequence[str],
    failures: Mapping[tuple[str, str], str],
    unconverged: Sequence[str],
    has_reports: bool,
) -> Iterator[Note]:
    """Give the scores and how they were taken. `failures` has the reason for each date and place with no forecast."""
    skill = result.skill
    score = "WIS is {wis:~3}" if skill.relative_wis is None else "WIS is {relative:.3f} of the flat baseline's"
    yield Note.answer(
        NoteKind.SCORE,
        score + ", and the 95% bands cover {coverage:.0%}.",
        wis=skill.wis,
        relative=skill.relative_wis,
        coverage=skill.coverage,
    )
    if failures:
        (date, place), reason = next(iter(failures.items()))
        yield Note.warning(
            NoteKind.FAILED_RUNS,
            "{count:#forecast} could not be made, and neither the model nor the baseline is scored on those. "
            "From {first}: {reason}",
            count=len(failures),
            first=f"{date} in {place}" if place else date,
            reason=reason,
        )
    if unconverged:
        template = "The fit had not converged from {dates}. Those forecasts are scored all the same."
        yield Note.warning(NoteKind.NOT_CONVERGED, template, dates=named(unconverged))
    if not has_reports:
        message = "The forecasts saw the counts as they are now. If first reports were short, that flatters them."
        yield Note.detail(NoteKind.REPORTING, message)
    yield Note.detail(
        NoteKind.METHOD,
        "It scores {cells:#value} of '{series}', forecast from {origins:#date}: {first} to {last}. Each date is "
        "horizon 0, and only earlier rows were used. The mean WIS is {wis:~4}, and the baseline's {baseline:~4}.",
        cells=skill.cells,
        series=result.series,
        origins=len(dates),
        first=dates[0],
        last=dates[-1],
        wis=skill.wis,
        baseline=skill.baseline_wis,
    )
    for horizon, own in result.by_horizon.items():
        if own.relative_wis is not None:
            template = "At horizon {horizon}: {relative:.3f} of the baseline, and {coverage:.0%} covered."
            yield Note.detail(
                NoteKind.SCORE, template, horizon=horizon, relative=own.relative_wis, coverage=own.coverage
            )
