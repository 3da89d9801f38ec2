"""Shares out a scenario's observed columns and its settings for reading among its data files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ztui.io.tables.grid import squeezed
from ztui.io.tables.rows import column_names
from ztui.model.errors import InputError
from ztui.model.text import shorten
from ztui.results import Note, NoteKind
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import MAX_FILES
from ztui.scenario.notations.quoting import unquoted
from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class DataFile:
    path: Path
    options: TableSettings
    columns: dict[str, str]  # its own name for each column that is observed in it, by the name in the setting
    notes: tuple[Note, ...] = ()


def data_files(scenario: Scenario) -> list[DataFile]:
    """Return the scenario's files. Among several, a setting that names a column holds for those that have it."""
    paths = [Path(path).expanduser() for path in scenario.fit.data]
    observed = [observation.column for observation in scenario.fit.observe]
    if len(paths) == 1:
        return [DataFile(paths[0], scenario.table, dict(zip(observed, observed)))]
    if len(paths) > MAX_FILES:
        raise InputError(f"there are {len(paths)} data files; the limit is {MAX_FILES}. Join some beforehand.")
    headers = {path: column_names(path, scenario.table, scenario.contents) for path in paths}
    options = {path: _options_for(scenario.table, names) for path, names in headers.items()}
    _check_each_is_used(scenario.table, headers)
    columns: dict[Path, dict[str, str]] = {path: {} for path in paths}
    for column in observed:
        path, name = _found(column, headers)
        columns[path][column] = name
    for path in paths:
        if not columns[path]:
            raise InputError(
                f"nothing is observed in {path}. Give --observe for one of its columns, or leave it out. A column "
                f"that an earlier file has too is written {path.name}:COLUMN."
            )
    return [DataFile(path, options[path], columns[path], _of_namesakes(path, columns, headers)) for path in paths]


def _of_namesakes(path: Path, columns: dict[Path, dict[str, str]], headers: dict[Path, list[str]]) -> tuple[Note, ...]:
    """Warn of each column that is read from this file, where another file has one of that name that is not read."""
    template = "'{column}' is read from this file. For the one in {other}, write {other}:{column}."
    return tuple(
        Note.warning(NoteKind.FILE_READING, template, column=column, other=other.name)
        for column in columns[path]
        for other in headers
        if other != path and _has(headers[other], column) and column not in columns[other].values()
    )


def options_for(scenario: Scenario, path: Path) -> TableSettings:
    """Return the settings by which one of the scenario's files is read."""
    if len(scenario.fit.data) == 1:
        return scenario.table
    return _options_for(scenario.table, column_names(path, scenario.table, scenario.contents))


def _has(names: list[str], column: str) -> bool:
    return squeezed(column) in map(squeezed, names)


def _options_for(options: TableSettings, names: list[str]) -> TableSettings:
    has_time = all(_has(names, part) for part in options.time.split(","))
    own = {
        "time": options.time if has_time or _has(names, options.time) else "",
        "by": options.by if _has(names, options.by) else "",
        "as_of": options.as_of if _has(names, options.as_of) else "",
        "where": tuple(condition for condition in options.where if _has(names, condition.name)),
        "cumulative": tuple(name for name in options.cumulative if _has(names, unquoted(name))),
    }
    return TableSettings({**options.parsed, **own})


def _check_each_is_used(options: TableSettings, headers: dict[Path, list[str]]) -> None:
    named = {
        "--time": options.time.split(","),
        "--by": [options.by],
        "--as-of": [options.as_of],
        "--where": [condition.name for condition in options.where],
        "--cumulative": [unquoted(name) for name in options.cumulative],
    }
    for flag, columns in named.items():
        for column in filter(None, columns):
            if not any(_has(names, column) for names in headers.values()):
                raise InputError(f"no file has the column '{column}' that {flag} names. {_listing(headers)}")


def _found(column: str, headers: dict[Path, list[str]]) -> tuple[Path, str]:
    """Return the first file that has a column, which may be written as FILE:COLUMN, and its name there."""
    holders = [path for path, names in headers.items() if _has(names, column)]
    if holders:
        return holders[0], column
    for path in headers:
        for prefix in (str(path), path.name, path.stem):
            if column.startswith(f"{prefix}:"):
                return path, column.removeprefix(f"{prefix}:")
    raise InputError(f"no file has the column '{shorten(column, 60)}'. {_listing(headers)}")


def _listing(headers: dict[Path, list[str]]) -> str:
    return " ".join(f"{path.name} has: {shorten(', '.join(names), 500)}." for path, names in headers.items())
