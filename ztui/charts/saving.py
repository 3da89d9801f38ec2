"""Saves a result in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from ztui.charts.spec import Page
from ztui.io.export import check_place, csv_chunks, json_chunks, save_with_scenario
from ztui.io.extras import require
from ztui.model.errors import InputError
from ztui.results import Result
from ztui.scenario.scenario import Scenario

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".npz", ".gz", ".toml", ".xml", ".jpg", ".jpeg", ".eps")


def check_target(path: Path, scenario: Scenario) -> None:
    """Refuse, before any work, a file that a result cannot or must not be saved to."""
    check_place(path, scenario.inputs)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"ztui does not save results as {path.suffix}. Use .csv, .json, .png, .svg or .pdf.")
    if path.suffix.lower() in FIGURE_SUFFIXES:
        require("figures")


def content_of(result: Result, as_json: bool) -> Iterable[bytes]:
    return json_chunks(result.summary()) if as_json else csv_chunks(result.table())


def save(
    path: Path, scenario: Scenario, result: Result, as_json: bool = False, pages: Sequence[Page] = ()
) -> list[Path]:
    """With its scenario beside it. A figure is of the `pages`, or by default of those that open the view."""
    check_target(path, scenario)
    if path.suffix.lower() in FIGURE_SUFFIXES:
        from ztui.charts.matplotlib import figure_bytes
        from ztui.charts.pages import pages_of

        if not pages:
            every = pages_of(scenario, result) or [Page("")]
            pages = [page for page in every if page.in_figure] or every[:1]
        content: Iterable[bytes] = [figure_bytes(scenario.title, pages, path.suffix)]
    else:
        content = content_of(result, path.suffix.lower() == ".json" or (as_json and path.suffix.lower() != ".csv"))
    return save_with_scenario(path, content, scenario.with_settings(dt=result.dt) if result.dt else scenario)
