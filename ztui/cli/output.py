"""Where a command's result goes: a file, a pipe, or a chart on the terminal."""

from __future__ import annotations

import shutil
import sys
import textwrap
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ztui import api
from ztui.charts.pages.audit import claim_lines, verdict_counts
from ztui.charts.saving import BRIEF_SUFFIXES, FIGURE_SUFFIXES, check_target, content_of, of_format, save
from ztui.cli.status import Status
from ztui.io.atomic import is_special, write_files
from ztui.io.export import check_place, csv_chunks, json_chunks, replaced_files
from ztui.model.errors import InputError
from ztui.model.text import listed, plain
from ztui.results import Audit, Note, NoteKind, Result, Table, Waiting, warnings_from
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import STUDIES
from ztui.scenario.usage import why_unused

_ONLY_DRAWN = ("log", "panels", "decades", "map", "lines", "regions", "overlay", "with_ode", "joint")


def check_destination(output: str | None, inputs: Iterable[Path] = (), scenario: Scenario | None = None) -> None:
    """Refuse now what could only fail after the work is done, and ask a person before replacing a file."""
    if output in (None, "-"):
        return
    path = Path(str(output))
    if scenario:
        check_target(path, scenario)
    else:
        check_place(path, inputs)
    existing = [plain(name) for name in replaced_files(path, with_scenario=bool(scenario))]
    if existing and sys.stdin.isatty() and sys.stderr.isatty():
        print(f"Replace {listed(existing)}? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("nothing was written. Give another name with -o.")


def drain(scenario: Scenario) -> Result:
    """Run a study to its end, with progress on standard error. A failed run still returns its result.

    So does one that Ctrl+C stops, if its study `keeps_partial` results and has one.
    """
    partial: Result | None = None

    def watch(result: Result) -> None:
        nonlocal partial
        status.watch(result)
        if not isinstance(result, Waiting):
            partial = result

    try:
        with Status("Working") as status:
            return api.run(scenario, watch=watch)
    except api.RunError as error:
        return error.result
    except KeyboardInterrupt:
        if partial is None or not STUDIES[scenario.study].keeps_partial:
            raise
        stopped = Note.warning(NoteKind.METHOD, "Stopped. This is the result so far, and nothing has checked it.")
        return replace(partial, notes=(*partial.notes, stopped))


def deliver(scenario: Scenario, result: Result, arguments: Namespace) -> None:
    """Save, print or draw the result as the arguments ask, and then print its notes."""
    output = arguments.output
    as_json = arguments.json
    is_drawn = output is None and not as_json and sys.stdout.isatty()
    to_file = output not in (None, "-")
    warnings = warnings_from(NoteKind.UNUSED_INPUT, _of_unused_flags(scenario, arguments, is_drawn))
    result = replace(result, notes=(*result.notes, *warnings))
    if not result.table() and result.failure and not as_json:
        pass  # there is nothing to write
    elif is_drawn:
        _draw(scenario, result, arguments)
    elif to_file:
        path = Path(str(output))
        with Status("Writing"):
            saved = save(path, scenario, result, as_json)
        print(plain(f"Saved {listed(map(str, saved))}."), file=sys.stderr)
        if as_json and path.suffix.lower() in (".csv", *FIGURE_SUFFIXES, *BRIEF_SUFFIXES):
            deliver_bytes(content_of(result, as_json), None)
    else:
        deliver_bytes(content_of(result, as_json), None)
    for note in result.notes:
        if is_drawn or to_file or note.is_warning or STUDIES[scenario.study].prints_notes:
            print(plain(note.text), file=sys.stdout if is_drawn else sys.stderr)
    if result.failure:
        print(f"ztui: {plain(result.failure)}", file=sys.stderr)


def _of_unused_flags(scenario: Scenario, arguments: Namespace, is_drawn: bool) -> Iterator[str]:
    """Yield a warning for each flag that a later one replaced, or that this kind of output has no use for."""
    yield from arguments.overridden
    path = Path(arguments.output or "")
    suffix_warning = of_format(path, arguments.json)
    if suffix_warning:
        yield suffix_warning
    if is_drawn:
        return
    for name in ("glyphs", "theme"):
        if getattr(arguments, name):
            yield f"--{name} is not used, since nothing is drawn on the terminal."
    if path.suffix.lower() in (*FIGURE_SUFFIXES, *BRIEF_SUFFIXES):
        return
    for name in scenario.given_names:
        if name in scenario.values or name not in (*_ONLY_DRAWN, "show") or why_unused(scenario, name):
            continue
        if name != "show":
            yield f"{SETTINGS[name].flag} is not used, since nothing is drawn."
        elif not scenario.is_ensemble:  # which summarises the curves that are shown
            yield "--show is not used, since nothing is drawn. --columns chooses those of the CSV."


def _asks_for_json(arguments: Namespace) -> bool:
    return arguments.json or Path(arguments.output or "").suffix.lower() == ".json"


def of_table_suffix(arguments: Namespace) -> Iterator[str]:
    """A warning if a plain table is written under a name that promises another format."""
    path = Path(arguments.output or "")
    held = "JSON" if _asks_for_json(arguments) else "CSV"
    if path.suffix.lower() not in ("", ".txt", f".{held.lower()}") and not is_special(path):
        yield f"This command writes CSV or JSON, so {path.name} holds {held}."


def deliver_table(table: Table, arguments: Namespace) -> None:
    deliver_bytes(json_chunks(table) if _asks_for_json(arguments) else csv_chunks(table), arguments.output)


def deliver_audit(audit: Result, arguments: Namespace) -> None:
    assert isinstance(audit, Audit)
    if _asks_for_json(arguments):
        deliver_bytes(json_chunks([vars(claim) for claim in audit.claims]), arguments.output)
    elif arguments.output or not sys.stdout.isatty():
        deliver_bytes(csv_chunks(audit.table()), arguments.output)
    else:
        width = shutil.get_terminal_size().columns
        head, *lines = claim_lines(audit.claims, width)
        print(head)
        for line, claim in zip(lines, audit.claims):
            reason = textwrap.wrap(plain(claim.reason), max(width - 12, 20)) if claim.verdict != "holds" else []
            print(line, *reason, sep="\n" + " " * 12)
        print(verdict_counts(audit.claims))


def deliver_bytes(content: Iterable[bytes], output: str | None) -> None:
    if output in (None, "-"):
        # A terminal shows the content itself, and a pipe may wait on its reader, such as a pager, for any time.
        is_file = sys.stdout.seekable() and not sys.stdout.isatty()
        with Status("Writing") if is_file else nullcontext():
            sys.stdout.buffer.writelines(content)
    else:
        with Status("Writing"):
            write_files({Path(str(output)): content})


def _draw(scenario: Scenario, result: Result, arguments: Namespace) -> None:
    from rich.console import Console
    from rich.segment import SegmentLines

    from ztui.charts.pages import pages_of
    from ztui.charts.prose import wrapped
    from ztui.charts.terminal.ascii import to_ascii
    from ztui.charts.terminal.canvas import Canvas
    from ztui.charts.terminal.layout import draw_charts
    from ztui.charts.terminal.look import Look

    console = Console(markup=False, highlight=False, emoji=False)
    look = Look.of(console.color_system, arguments.glyphs, arguments.theme)
    with console.capture() as drawing:
        console.print(plain(scenario.title), style="bold")
        pages = pages_of(scenario, result)
        if pages:
            page = pages[0]
            if page.charts:
                canvas = Canvas.blank(min(console.width, 140), min(max(console.height - 8, 10), 28))
                draw_charts(canvas, page, look)
                console.print(SegmentLines(canvas.lines(look), new_lines=True))
            for line, is_heading in wrapped(page.text, console.width):
                console.print(line, style="bold" if is_heading else None)
    sys.stdout.write(to_ascii(drawing.get()) if look.glyphs == "ascii" else drawing.get())
