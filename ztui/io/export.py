"""Results as CSV and JSON."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ztui.io.atomic import is_special, write_files
from ztui.io.toml.scenario_file import SCENARIO_SUFFIX
from ztui.io.toml.writing import scenario_text
from ztui.model.errors import InputError, Problem
from ztui.model.text import plain
from ztui.results import Array, Table
from ztui.scenario.paths import with_paths
from ztui.scenario.scenario import Scenario

_CELLS_PER_CHUNK = 50_000


def companion_path(path: Path) -> Path:
    """Return the path of the scenario that is saved beside the result at `path`."""
    return path.parent / (path.stem + SCENARIO_SUFFIX)


def replaced_files(path: Path, with_scenario: bool) -> list[str]:
    """Return the existing files that saving a result at `path` would overwrite."""
    if is_special(path):
        return []
    targets = [path, companion_path(path)] if with_scenario else [path]
    return [str(target) for target in targets if os.path.isfile(target)]


def check_place(path: Path, inputs: Iterable[Path]) -> None:
    """Raise InputError if `path` is one of the run's `inputs`, is a folder, or is in a folder that does not exist."""
    if os.path.isfile(path) and any(os.path.exists(source) and os.path.samefile(path, source) for source in inputs):
        raise InputError(Problem("this is an input, which would be lost. Choose another name.", str(path)))
    if os.path.isdir(path):
        raise InputError(Problem("cannot write it: this is a folder. Choose another place.", str(path)))
    if not os.path.isdir(path.parent):
        raise InputError(Problem("cannot write it: its folder does not exist. Choose another place.", str(path)))


def as_saved_at(path: Path, scenario: Scenario) -> Scenario:
    """Return the scenario with its paths relative to the folder of `path`, as a scenario's file has them."""
    folder = os.path.realpath(path.parent)
    return with_paths(scenario, lambda named: os.path.relpath(named, folder))


def save_with_scenario(path: Path, content: Iterable[bytes], scenario: Scenario, waits: bool) -> list[Path]:
    """Write a result with its scenario and any given edge list beside it, and return the paths written.

    A pipe or a device gets the result alone. `waits` says whether to wait for a pipe's reader.
    """
    contents = {path: content}
    if not is_special(path):
        if scenario.run.graph.given:
            from ztui.io.edge_lists import edges_of

            edge_list = path.with_name(f"{path.stem}.edges.csv")
            contents[edge_list] = csv_chunks(edges_of(scenario).table())
            scenario = scenario.with_settings(graph=edge_list, edges="")
        contents[companion_path(path)] = [scenario_text(as_saved_at(path, scenario)).encode()]
    write_files(contents, waits)
    return list(contents)


def csv_chunks(table: Table) -> Iterator[bytes]:
    """Yield a table as UTF-8 CSV: the header, and then blocks of rows."""
    yield (",".join(map(_text_cell, table)) + "\n").encode()
    count = min(map(len, table.values()), default=0)
    step = max(_CELLS_PER_CHUNK // max(len(table), 1), 1)
    for start in range(0, count, step):
        columns = [_cells(column[start : start + step]) for column in table.values()]
        yield ("\n".join(map(",".join, zip(*columns))) + "\n").encode()


def _cells(column: Array) -> list[str]:
    if column.dtype.kind not in "fiu":
        return [_text_cell(str(cell)) for cell in column.tolist()]
    # A sweep's axes repeat, and so do counts, so each distinct value is formatted once. Adding 0 turns -0.0 into 0.0.
    distinct, places = np.unique(column + 0, return_inverse=True)
    texts = np.array(list(map(repr, distinct.tolist())), object)  # the shortest text that reads back exactly
    if column.dtype.kind == "f":
        is_whole = (distinct == np.floor(distinct)) & (np.abs(distinct) < 1e16)
        texts[is_whole] = list(map(str, distinct[is_whole].astype(np.int64).tolist()))
        texts[~np.isfinite(distinct)] = ""
    return texts[places].tolist()


def _text_cell(text: str) -> str:
    text = plain(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text  # a spreadsheet would run it as a formula
    if any(sign in text for sign in ',";'):
        return '"' + text.replace('"', '""') + '"'
    return text


def json_chunks(value: Any) -> Iterator[bytes]:
    """Yield a value as one line of strict JSON, in which NaN and infinity become null."""
    yield from map(str.encode, _json_pieces(value))
    yield b"\n"


def _json_pieces(item: Any) -> Iterator[str]:
    if isinstance(item, dict) and item:
        separator = "{"
        for key, value in item.items():
            yield f"{separator}{json.dumps(str(key))}: "
            yield from _json_pieces(value)
            separator = ", "
        yield "}"
    elif isinstance(item, np.ndarray) and item.ndim and len(item):
        separator = "["
        for start in range(0, len(item), _CELLS_PER_CHUNK):
            block = json.dumps(_strict(item[start : start + _CELLS_PER_CHUNK]))
            yield separator + block[1:-1]  # without the block's own brackets
            separator = ", "
        yield "]"
    else:
        yield json.dumps(_strict(item))


def _strict(item: Any) -> Any:
    if isinstance(item, np.ndarray) and item.dtype.kind == "f" and np.isfinite(item).all():
        return item.tolist()
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: _strict(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(element) for element in item]
    if isinstance(item, float) and not math.isfinite(item):
        return None
    return item
