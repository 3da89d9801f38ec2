"""What each command does."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ztui import api
from ztui.api.running import with_implied_settings
from ztui.api.studies import rt_scenario
from ztui.cli.status import Status
from ztui.io import sbml
from ztui.io.targets import model_bytes
from ztui.model.errors import Ambiguity, InputError
from ztui.model.model import Model
from ztui.model.text import listed, plain, shorten
from ztui.scenario.paths import input_files
from ztui.scenario.presets import FIRST_PRESET, catalogue
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS
from ztui.scenario.studies import STUDIES, study_asked_for


def list_targets(arguments: Namespace) -> int:
    entries = catalogue()
    if arguments.json:
        print(json.dumps([{"name": entry.target, "group": entry.group, "title": entry.title} for entry in entries]))
        return 0
    for group, members in groupby(entries, lambda entry: entry.group):
        print(group)
        for entry in members:
            print(plain(f"  {entry.target:24} {entry.title}"))
    return 0


def study(arguments: Namespace) -> int:
    scenario = _adjusted(_loaded(arguments.target), arguments)
    scenario = replace(scenario, study=arguments.study or _chosen_study(arguments, scenario.study))
    if scenario.study == "bifurcate" and arguments.x:  # in place of the target's own range
        scenario = scenario.with_settings(threshold="")
    return _run_and_deliver(scenario, arguments)


def report(arguments: Namespace) -> int:
    from ztui.charts.saving import check_brief_name

    check_brief_name(Path(arguments.output))
    scenario = _adjusted(_loaded(arguments.target), arguments)
    scenario = replace(scenario, study=arguments.study or study_asked_for(scenario.study, _flags(arguments)))
    return _run_and_deliver(scenario, arguments)


def rt(arguments: Namespace) -> int:
    return _run_and_deliver(rt_scenario(arguments.file, _flags(arguments)), arguments)


def _run_and_deliver(scenario: Scenario, arguments: Namespace) -> int:
    from ztui.cli.output import check_destination, deliver, drain

    check_destination(arguments.output, scenario=scenario)
    result = drain(scenario)
    deliver(scenario, result, arguments)
    if result.failure:
        return 1
    return 0 if result.progress >= 1 else 130  # as after any Ctrl+C


def show_data(arguments: Namespace) -> int:
    from ztui.cli.output import check_destination, deliver_table, of_table_suffix
    from ztui.io.tables.reader import read_table
    from ztui.io.tables.reshaping import looks_cumulative

    options = Scenario(Model("", ())).with_settings(**_flags(arguments)).table
    check_destination(arguments.output, [Path(arguments.file)])
    with Status("Reading"):
        table = read_table(Path(arguments.file), options)
    errors = [column.error.in_file(table.file) for column in table.columns if column.error]
    for error in errors:
        if isinstance(error, Ambiguity):
            raise error
    deliver_table(table.table(), arguments)
    sys.stdout.flush()  # so that the notes come after the table
    time = table.found_time
    lines = [table.time_note().text if time else "No column is clearly the time. A fit will need --time."]
    lines += [note.text for note in (*table.notes, *(note for column in table.columns for note in column.notes))]
    lines += [f"{error} The column is printed as text." for error in errors]
    totals = [
        f"'{column.name}'"
        for column in table.columns
        if time and not table.is_time(column) and looks_cumulative(column, time.values)
    ]
    if totals:
        lines.append(
            f"What looks like a running total, --cumulative turns into counts: {shorten(listed(totals), 300)}."
        )
    _warn(*lines, *arguments.overridden, *of_table_suffix(arguments))
    return 0


def convert(arguments: Namespace) -> int:
    from ztui.cli.output import check_destination, deliver_bytes

    scenario = _adjusted(_loaded(arguments.target), arguments)
    other = ".toml" if Path(arguments.target).suffix.lower() in sbml.SUFFIXES else ".xml"
    suffix = other if arguments.output == "-" else Path(arguments.output).suffix
    content = model_bytes(scenario, suffix)
    check_destination(arguments.output, input_files(scenario))
    deliver_bytes([content], arguments.output)
    _warn(*arguments.overridden, *_lost_in_conversion(scenario, suffix))
    return 0


def _lost_in_conversion(scenario: Scenario, suffix: str) -> Iterator[str]:
    """Yield a warning for each setting that the file cannot hold. TOML holds those of a run, and SBML holds none."""
    held = dict(scenario.as_model().settings) if suffix.lower() == ".toml" else {}
    for name in scenario.given_names:
        if name in SETTINGS and name not in held and name not in scenario.values:
            yield f"--set {name} is not used, since a model's {suffix} file does not hold it."
    if scenario.resources.scheduler:
        yield "--scheduler is not used by a conversion."


def _warn(*sentences: str) -> None:
    for sentence in sentences:
        print(plain(sentence), file=sys.stderr)


def verify(arguments: Namespace) -> int:
    from ztui.cli.output import check_destination, deliver_audit, drain, of_table_suffix

    if arguments.data and not os.path.isfile(arguments.data):
        raise InputError(f"{arguments.data}: there is no such file. Check the path.")
    check_destination(arguments.output, [Path(arguments.data or "")])
    scenario = Scenario(Model("", ()), study="verify").with_settings(**_flags(arguments))
    deliver_audit(drain(api.load(scenario, jobs=arguments.jobs, scheduler=arguments.scheduler)), arguments)
    _warn(*arguments.overridden, *of_table_suffix(arguments))
    return 0


def open_app(arguments: Namespace) -> int:
    opened = _loaded(arguments.target or FIRST_PRESET)
    scenario = _adjusted(opened, arguments)
    if not (sys.stdin.isatty() and sys.stdout.isatty()) or os.environ.get("TERM") == "dumb":
        raise InputError(
            f"the app needs a terminal (with ssh, add -t). For CSV, use 'ztui run {arguments.target or scenario.name}'."
        )
    from ztui.worker.client import Worker

    worker = Worker()  # first, so that it imports SciPy while this process imports Textual
    # Textual paints on a clock. At its usual 60 ticks a second, a curve waits longer for one than it took to solve.
    os.environ.setdefault("TEXTUAL_FPS", "500")
    try:
        from ztui.app.app import run_app

        return run_app(
            opened, scenario, worker, arguments.glyphs, arguments.theme, not arguments.no_mouse, arguments.overridden
        )
    finally:
        worker.close()


def _chosen_study(arguments: Namespace, targets_study: str) -> str:
    """Return the study that a flag picks; else the target's, if this command runs it; else the command's first."""
    studies = [study for study in STUDIES.values() if study.command == arguments.name]
    for study in studies:
        if study.chosen_by and getattr(arguments, study.chosen_by):
            return study.name
    if arguments.name == "run" or STUDIES[targets_study] in studies:
        return targets_study
    return studies[0].name


def _flags(arguments: Namespace) -> dict[str, object]:
    return {name: value for name, value in vars(arguments).items() if name in SETTINGS and value is not None}


def _loaded(target: str) -> Scenario:
    with Status("Reading"):
        return api.load(target)


def _adjusted(scenario: Scenario, arguments: Namespace) -> Scenario:
    """Apply --set and the settings' flags. Each value that another replaces is recorded in `arguments.overridden`."""
    values: dict[str, str] = {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write NAME=VALUE, such as beta=0.01.")
        if values.get(name.strip(), value) != value:
            arguments.overridden += (
                f"--set {name}={values[name.strip()]} is not used, since a later one sets {name}.",
            )
        values[name.strip()] = value
    flags = with_implied_settings(_flags(arguments))
    for name in flags.keys() & values.keys() - scenario.model.quantities.keys():
        arguments.overridden += (f"--set {name}={values[name]} is not used, since {SETTINGS[name].flag} is given too.",)
    scenario = scenario.with_values(values).with_settings(**flags).with_given((*values, *flags))
    scenario.check_used(values)
    return api.load(scenario, jobs=arguments.jobs, scheduler=arguments.scheduler)
