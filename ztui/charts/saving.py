"""Saves a result in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ztui.charts.spec import Backdrop, Page
from ztui.io.atomic import is_special
from ztui.io.export import check_place, csv_chunks, json_chunks, save_with_scenario
from ztui.io.extras import is_installed, require
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Result
from ztui.scenario.paths import input_files
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import subject_of

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
BRIEF_SUFFIXES = (".html", ".md")
FORMATS = (".csv", ".json", *FIGURE_SUFFIXES, *BRIEF_SUFFIXES)
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".tsv", ".parquet", ".npz", ".gz", ".toml", ".xml", ".jpg", ".jpeg", ".eps")


def check_target(path: Path, scenario: Scenario) -> None:
    """Refuse, before any work, a file that a result cannot or must not be saved to."""
    check_place(path, input_files(scenario))
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"ztui does not save results as {path.suffix}. Use {listed(FORMATS, 'or')}.")
    if path.suffix.lower() in FIGURE_SUFFIXES:
        require("figures")


def is_brief(path: Path) -> bool:
    return path.suffix.lower() in BRIEF_SUFFIXES


def check_brief_name(path: Path) -> None:
    if not is_brief(path):
        raise InputError(f"a brief is HTML or Markdown, so its name ends in .html or .md, and {path.name} does not.")


def of_format(path: Path, as_json: bool = False) -> str:
    """A warning if what is written is not all that the name promises, or else ""."""
    if is_brief(path) and not is_installed("figures"):
        return "The charts are drawn in characters. For pictures, install the extra ztui[figures]."
    if path.suffix.lower() in ("", ".txt", *FORMATS) or is_special(path):
        return ""
    held = "JSON" if as_json else "CSV"
    return f"ztui has no format {path.suffix}, so {path.name} holds {held}. It writes {listed(FORMATS)}."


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
    compared: Sequence[Sequence[str]] = (),
) -> list[Path]:
    """Write the result and its scenario, and return their paths.

    A figure or a brief shows the `pages`, or by default those that open the view. A brief also has the table of any
    `compared` runs. Without `waits`, a named pipe that nothing reads is refused.
    """
    check_target(path, scenario)
    suffix = path.suffix.lower()
    digests = {name: result.files[file] for name, file in scenario.named_files.items() if file in result.files}
    saved = replace(scenario.with_settings(dt=result.dt) if result.dt else scenario, saved_digests=digests)
    content: Iterable[bytes]
    if suffix in FIGURE_SUFFIXES:
        from ztui.charts.matplotlib import figure_bytes

        content = [
            figure_bytes(subject_of(scenario), pages or main_pages(scenario, result), suffix, _sources(scenario))
        ]
    elif is_brief(path):
        from ztui.charts.brief.page import brief_bytes  # Jinja is slow to import

        content = [brief_bytes(path, saved, result, pages or main_pages(scenario, result), compared)]
    else:
        content = content_of(result, as_json=suffix == ".json" or (as_json and suffix != ".csv"))
    return save_with_scenario(path, content, saved, waits)


def main_pages(scenario: Scenario, result: Result, backdrop: Backdrop = ()) -> list[Page]:
    """Return the pages that stand for a result in a figure or a brief."""
    from ztui.charts.pages import pages_of

    every = pages_of(scenario, result, backdrop) or [Page("")]
    return [page for page in every if page.in_figure] or every[:1]
