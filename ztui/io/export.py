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
    """Where the scenario of a saved result goes."""
    return path.parent / (path.stem + SCENARIO_SUFFIX)


def replaced_files(path: Path, with_scenario: bool) -> list[str]:
    """Those that saving there would write over."""
    paths = (path, companion_path(path)) if with_scenario else (path,)
    return [str(each) for each in paths if os.path.isfile(each) and not is_special(path)]


def check_place(path: Path, inputs: Iterable[Path]) -> None:
    if os.path.isfile(path) and any(os.path.exists(each) and os.path.samefile(path, each) for each in inputs):
        raise InputError(Problem("this is an input, which would be lost. Choose another name.", str(path)))
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        reason = "this is a folder" if os.path.isdir(path) else "its folder does not exist"
        raise InputError(Problem(f"cannot write it: {reason}. Choose another place.", str(path)))


def save_with_scenario(path: Path, content: Iterable[bytes], scenario: Scenario, waits: bool) -> list[Path]:
    contents = {path: content}
    if not is_special(path):
        if scenario.run.graph.given:
            from ztui.io.edge_lists import edges_of

            edge_list = path.with_name(f"{path.stem}.edges.csv")
            contents[edge_list] = csv_chunks(edges_of(scenario).table())
            scenario = scenario.with_settings(graph=edge_list, edges="")
        folder = os.path.realpath(path.parent)
        scenario = with_paths(scenario, lambda named: os.path.relpath(named, folder))  # as a scenario's paths are
        contents[companion_path(path)] = [scenario_text(scenario).encode()]
    write_files(contents, waits)
    return list(contents)


def csv_chunks(table: Table) -> Iterator[bytes]:
    yield (",".join(map(_text_cell, table)) + "\n").encode()
    count = min(map(len, table.values()), default=0)
    step = max(_CELLS_PER_CHUNK // max(len(table), 1), 1)
    for start in range(0, count, step):
        columns = [_cells(column[start : start + step]) for column in table.values()]
        yield ("\n".join(map(",".join, zip(*columns))) + "\n").encode()


def _cells(column: Array) -> list[str]:
    if column.dtype.kind not in "fiu":
        return [_text_cell(str(cell)) for cell in column.tolist()]
    distinct, places = np.unique(column + 0, return_inverse=True)  # a sweep's axes repeat, and so do counts
    # repr gives the shortest text that reads back exactly. An undefined value is an empty cell.
    texts = np.array([*map(repr, distinct.tolist())], object)
    if column.dtype.kind == "f":
        is_whole = (distinct == np.floor(distinct)) & (np.abs(distinct) < 1e16)
        texts[is_whole], texts[~np.isfinite(distinct)] = [*map(str, distinct[is_whole].astype(np.int64).tolist())], ""
    return texts[places].tolist()


def _text_cell(text: str) -> str:
    text = plain(text)
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text  # a spreadsheet would run it as a formula
    return '"' + text.replace('"', '""') + '"' if any(sign in text for sign in ',";') else text


def json_chunks(value: Any) -> Iterator[bytes]:
    """One line of strict JSON, in which NaN and infinity become null."""
    yield from map(str.encode, _json_pieces(value))
    yield b"\n"


def _json_pieces(item: Any) -> Iterator[str]:
    if isinstance(item, dict) and item:
        for place, (key, each) in enumerate(item.items()):
            yield f"{', ' if place else '{'}{json.dumps(str(key))}: "
            yield from _json_pieces(each)
        yield "}"
    elif isinstance(item, np.ndarray) and item.ndim and len(item):
        for start in range(0, len(item), _CELLS_PER_CHUNK):
            yield (", " if start else "[") + json.dumps(_strict(item[start : start + _CELLS_PER_CHUNK]))[1:-1]
        yield "]"
    else:
        yield json.dumps(_strict(item))


def _strict(item: Any) -> Any:
    if isinstance(item, np.ndarray) and item.dtype.kind == "f" and np.isfinite(item).all():
        return item.tolist()
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: _strict(each) for key, each in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(each) for each in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
