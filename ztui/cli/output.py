"""Where a command's result goes: a file, a pipe, or a chart on the terminal."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from time import monotonic

from ztui.files.atomic import write_files
from ztui.files.export import check_place, companion_path, csv_chunks, json_text, save_with_scenario
from ztui.model.errors import InputError
from ztui.model.scenario import Scenario
from ztui.model.text import duration, listed, plain
from ztui.results import Result, Table, Waiting
from ztui.studies import conduct

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LOG_LINES = 10.0


def check_destination(output: str | None) -> None:
    """Refuse now what could only fail after the work is done, and ask a person before replacing a file."""
    if output in (None, "-"):
        return
    path = Path(str(output))
    check_place(path)
    existing = [plain(str(each)) for each in (path, companion_path(path)) if os.path.isfile(each)]
    if existing and sys.stdin.isatty() and sys.stderr.isatty():
        print(f"Replace {listed(existing)}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("nothing was written. Give another name with -o.")


def drain(scenario: Scenario) -> Result:
    """Take a study to its end, with progress on standard error."""
    is_terminal = sys.stderr.isatty()
    started = working_since = monotonic()
    next_line = started + _QUIET_SECONDS * (1 if is_terminal else 3)
    for result in conduct(scenario):
        now = monotonic()
        if isinstance(result, Waiting) and result.reason:
            print(result.reason, file=sys.stderr)
        if not result.progress:
            working_since = now
        elif now >= next_line and result.progress < 1:
            line = f"{result.progress:.0%}, about {duration((now - working_since) * (1 / result.progress - 1))} left"
            print(f"\r{line}. Ctrl+C stops.\x1b[K" if is_terminal else f"{line}\n", end="", file=sys.stderr, flush=True)
            next_line = now + (0 if is_terminal else _SECONDS_BETWEEN_LOG_LINES)
    if is_terminal and monotonic() - started > _QUIET_SECONDS:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
    return result


def deliver(scenario: Scenario, result: Result, output: str | None, as_json: bool) -> None:
    is_drawn = output is None and not as_json and sys.stdout.isatty()
    to_file = output not in (None, "-")
    wants_json = as_json and not (to_file and str(output).lower().endswith(".csv"))
    wants_json |= str(output).lower().endswith(".json")
    content = iter([json_text(result.summary()).encode()]) if wants_json else csv_chunks(result.table())
    if not result.table() and result.failure and not wants_json:
        pass  # there is nothing to write
    elif is_drawn:
        _draw(scenario, result)
    elif to_file:
        saved = save_with_scenario(Path(str(output)), content, scenario)
        print(plain(f"Saved {listed(map(str, saved))}."), file=sys.stderr)
        if as_json and not wants_json:
            sys.stdout.write(json_text(result.summary()))
    else:
        sys.stdout.buffer.writelines(content)
    for note in result.notes:
        if is_drawn or to_file or note.tone == "warning":
            print(plain(note.text), file=sys.stdout if is_drawn else sys.stderr)
    if result.failure:
        print(f"ztui: {plain(result.failure)}", file=sys.stderr)


def deliver_table(table: Table, output: str | None, as_json: bool) -> None:
    content = iter([json_text(table).encode()]) if as_json else csv_chunks(table)
    if output in (None, "-"):
        sys.stdout.buffer.writelines(content)
    else:
        write_files({Path(str(output)): content})


def _draw(scenario: Scenario, result: Result) -> None:
    from rich.console import Console
    from rich.segment import SegmentLines

    from ztui.charts.canvas import Canvas
    from ztui.charts.look import Look
    from ztui.charts.pages import pages_of
    from ztui.charts.prose import wrapped
    from ztui.charts.terminal import draw_charts

    console = Console(markup=False, highlight=False, emoji=False)
    look = Look()
    page = pages_of(scenario, result)[0]
    console.print(plain(scenario.title), style="bold")
    if page.charts:
        canvas = Canvas.blank(min(console.width, 140), min(max(console.height - 8, 10), 28))
        draw_charts(canvas, page, look)
        console.print(SegmentLines(canvas.lines(look), new_lines=True))
    for line, is_heading in wrapped(page.text, console.width):
        console.print(line, style="bold" if is_heading else None)
