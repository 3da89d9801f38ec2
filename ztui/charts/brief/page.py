"""Fills in the template of a brief. Both templates escape every value, so a user's text stays text."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from ztui.charts.brief import assumptions
from ztui.charts.brief.figures import MOST_PLACES, panels_of
from ztui.charts.brief.tables import Grid, grids_of
from ztui.charts.pages.model import model_sections
from ztui.charts.spec import Page
from ztui.io.export import as_saved_at, companion_path
from ztui.io.extras import is_installed
from ztui.io.toml.writing import scenario_text
from ztui.model.text import counted, plain, rounded
from ztui.results import NoteKind, Places, Rank, Result
from ztui.scenario.scenario import Scenario
from ztui.scenario.studies import STUDIES
from ztui.scenario.wording import subject_of, without_flags

_DIAGRAM_WIDTH = 76
_LONGEST_SCENARIO = 50_000  # characters that the page holds
_MOST_FINDINGS = 8
_MOST_LINES = 40  # under one heading of the model
# What Markdown would read: its signs anywhere, the start of a link, and the mark of a list at the start of a line.
_MARKDOWN_SIGN = re.compile(r"[\\`*_{}\[\]#|~$!@]|:(?=//)|(?<=www)\.|^[-+=](?![\d.])|(?<=\d)[.)](?= )")


def brief_bytes(
    path: Path, scenario: Scenario, result: Result, pages: Sequence[Page], compared: Sequence[Sequence[str]] = ()
) -> bytes:
    """Return the page to be saved at `path`, as HTML or Markdown by its suffix, with the charts of the `pages`.

    `compared` is a table of pinned runs, with their names in its first row.
    """
    scenario_file = companion_path(path).name
    notes = [note for note in result.notes if note.kind is not NoteKind.SHARED_VALUE]  # which have their table
    answers = [note.text for note in notes if note.rank is Rank.ANSWER]
    details = [note.text for note in notes if note.rank is not Rank.ANSWER and not note.is_warning]
    answer, *findings = map(without_flags, [*filter(None, [result.failure]), *answers, *details] or [""])
    grids = [Grid("Compared runs", compared[0], compared[1:])] if compared else []
    if result.table():
        grids += grids_of(result, scenario)
    sections = {heading: lines for heading, lines in model_sections(scenario, _DIAGRAM_WIDTH).items() if lines}
    text = scenario_text(as_saved_at(path, scenario))
    content = _template(path.suffix.lower()).render(
        title=subject_of(scenario),
        study=STUDIES[scenario.study].noun,
        today=date.today().isoformat(),
        answer=answer,
        warnings=[*map(without_flags, _warnings(result))],
        findings=findings[:_MOST_FINDINGS],
        panels=list(panels_of(scenario, result, pages)),
        has_images=is_installed("figures"),
        grids=grids,
        is_model_used=scenario.study != "rt",
        model=scenario.model.name,
        diagram=[*map(plain, sections.pop("", [])[:_MOST_LINES])],
        sections={heading: _first_lines(lines) for heading, lines in sections.items()},
        values=assumptions.values_of(scenario),
        settings=assumptions.settings_of(scenario),
        check=_check_in_words(result),
        command=plain(shlex.join(["ztui", "report", _as_operand(scenario_file), "-o", _as_operand(path.name)])),
        scenario_file=scenario_file,
        scenario=[*map(plain, text.splitlines())] if len(text) <= _LONGEST_SCENARIO else [],
        has_pins=bool(compared),
        files=assumptions.files_of(result),
        versions=assumptions.versions(),
    )
    return content.encode()


def _as_operand(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def _first_lines(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"and {more:,} more"] if more > 0 else lines


def _warnings(result: Result) -> list[str]:
    warnings = [note.text for note in result.notes if note.is_warning]
    if result.progress < 1:
        warnings.insert(0, "The work was stopped, and this is the part that was done.")
    if isinstance(result, Places) and len(result.results) > MOST_PLACES:
        warnings.append(f"Only the first {MOST_PLACES} places have charts. The table has them all.")
    return warnings


def _check_in_words(result: Result) -> str:
    check = result.checked
    if not check.runs or not check.is_trusted:
        return ""
    runs = counted(check.runs, "run")
    return f"A second method solved {runs} again. The greatest relative difference was {rounded(check.worst or 0, 1)}."


def _as_line(value: Any) -> Any:
    return value if isinstance(value, Markup) else plain(str(value))


def _as_markdown(value: Any) -> str:
    """Jinja itself escapes only HTML, which Markdown may hold too."""
    if isinstance(value, Markup):
        return value
    text = _MARKDOWN_SIGN.sub(r"\\\g<0>", plain(str(value)).strip())
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


@cache
def _template(suffix: str) -> Template:
    is_html = suffix == ".html"
    environment = Environment(
        loader=PackageLoader("ztui.charts.brief", "."),
        autoescape=is_html,
        finalize=_as_line if is_html else _as_markdown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"template{suffix}.jinja")
