"""Saves a result in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ztui.charts.spec import Page
from ztui.io.atomic import is_special
from ztui.io.export import check_place, csv_chunks, json_chunks, save_with_scenario
from ztui.io.extras import require
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Result
from ztui.scenario.paths import input_files
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import subject_of

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".npz", ".gz", ".toml", ".xml", ".jpg", ".jpeg", ".eps")


def check_target(path: Path, scenario: Scenario) -> None:
    """Refuse, before any work, a file that a result cannot or must not be saved to."""
    check_place(path, input_files(scenario))
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"ztui does not save results as {path.suffix}. Use .csv, .json, .png, .svg or .pdf.")
    if path.suffix.lower() in FIGURE_SUFFIXES:
        require("figures")


def of_unknown_suffix(path: Path, as_json: bool = False) -> str:
    """A warning if the name promises a format that is not what is written, or else ""."""
    if path.suffix.lower() in ("", ".csv", ".txt", ".json", *FIGURE_SUFFIXES) or is_special(path):
        return ""
    held = "JSON" if as_json else "CSV"
    return f"ztui has no format {path.suffix}, so {path.name} holds {held}. It writes .csv, .json, .png, .svg and .pdf."


def content_of(result: Result, as_json: bool) -> Iterable[bytes]:
    return json_chunks(result.summary()) if as_json else csv_chunks(result.table())


def _sources(scenario: Scenario) -> str:
    """Say where a figure's data and its model come from, as far as the scenario tells."""
    parts = []
    if scenario.fit.data and scenario.study in ("fit", "forecast", "backtest", "rt"):
        parts.append(
            ", ".join(
                [f"Data: {listed(Path(path).name for path in scenario.fit.data)}", *map(str, scenario.table.where)]
            )
        )
    if scenario.source or scenario.model.source:
        parts.append(f"Source: {scenario.source or scenario.model.source}")
    elif scenario.files:
        parts.append(f"Model: {scenario.files[-1].name}")
    return " · ".join(parts)


def save(
    path: Path,
    scenario: Scenario,
    result: Result,
    as_json: bool = False,
    pages: Sequence[Page] = (),
    waits: bool = True,
) -> list[Path]:
    """Write the result and its scenario, and return their paths.

    A figure shows the `pages`, or by default those that open the view. Without `waits`, a named pipe that nothing reads
    is refused.
    """
    check_target(path, scenario)
    if path.suffix.lower() in FIGURE_SUFFIXES:
        from ztui.charts.matplotlib import figure_bytes
        from ztui.charts.pages import pages_of

        if not pages:
            every = pages_of(scenario, result) or [Page("")]
            pages = [page for page in every if page.in_figure] or every[:1]
        content: Iterable[bytes] = [figure_bytes(subject_of(scenario), pages, path.suffix, _sources(scenario))]
    else:
        suffix = path.suffix.lower()
        content = content_of(result, as_json=suffix == ".json" or (as_json and suffix != ".csv"))
    if result.dt:
        scenario = scenario.with_settings(dt=result.dt)
    digests = {name: result.files[file] for name, file in scenario.named_files.items() if file in result.files}
    return save_with_scenario(path, content, replace(scenario, saved_digests=digests), waits)
