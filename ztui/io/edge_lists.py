"""Reads the user's own graph: an edge list, a SciPy sparse matrix or a NetworkX graph."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ztui.io.files import read_bytes
from ztui.io.tables.cells import kind_of
from ztui.io.tables.columns import read_column
from ztui.io.tables.grid import Grid, TextColumn, read_grid
from ztui.io.tables.layout import DELIMITERS, SAMPLE_LINES, Layout, Row, decode, rows_of
from ztui.io.tables.reader import MAX_BYTES
from ztui.io.tables.workbook import Workbook, is_workbook
from ztui.model.errors import InputError, Problem
from ztui.model.text import counted, listed, shorten
from ztui.results import Array, Note, Table
from ztui.scenario.graph import GENERATORS, MAX_EDGES, MAX_NODES, GivenGraph
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import TableSettings

_END = re.compile(
    r"(from|to|source|target|src|dst|ego|alter|node|vertex|person|id|contact|head|tail|start|end).{0,8}|[ijuv]|v\d"
)
_WEIGHT = re.compile(r"w$|wt|weight|strength|duration|count|minutes|hours|seconds|contacts|value|n$")
_ATTRIBUTES = re.compile(r" \{(?:'weight':( [^,}]+))?\}")  # as NetworkX writes them


@dataclass(frozen=True, eq=False)
class Edges:
    """An undirected graph with no self-loops, and with each edge once."""

    nodes: int
    ends: Array  # [2, edge]
    weights: Array | None = None  # [edge]
    names: Sequence[str] = ()  # of the nodes; without any, they are numbered from 0
    notes: tuple[Note, ...] = ()
    columns: tuple[str, ...] = ()  # of its file, that name the nodes

    def names_of(self, nodes: Array) -> Array:
        """An index of -1 gives an empty name."""
        return np.where(nodes < 0, "", np.array(self.names)[nodes] if self.names else nodes.astype(str))

    def table(self) -> Table:
        """As an edge list that reads back the same: it starts with every node, in order, on a row of its own."""
        source, target = np.hstack([[np.arange(self.nodes), np.full(self.nodes, -1)], self.ends])
        weights = {} if self.weights is None else {"weight": np.append(np.full(self.nodes, np.nan), self.weights)}
        return {"source": self.names_of(source), "target": self.names_of(target), **weights}


def edges_of(scenario: Scenario) -> Edges:
    """Of a scenario whose graph is no generator's. The settings in [table] are its own, unless there are data too."""
    graph = scenario.run.graph
    if graph.given:
        return _given_edges(graph.given)
    path = Path(os.path.expanduser(graph.path))
    if not path.exists() and not path.suffix:
        raise InputError(f"graph: '{shorten(graph.path, 60)}' is no file, nor one of {listed(GENERATORS, 'or')}.")
    names = () if scenario.fit.data else ("delimiter", "header_line", "encoding", "sheet", "decimal")
    options = tuple((name, getattr(scenario.table, name)) for name in names)
    try:
        return _read(path, options, path.stat().st_mtime_ns if path.is_file() else 0)
    except InputError as error:
        raise error.in_file(str(path)) from None


@lru_cache(maxsize=2)
def _read(path: Path, settings: tuple[tuple[str, Any], ...], changed_at: int) -> Edges:
    """`changed_at` is there for the cache."""
    content = read_bytes(path, MAX_BYTES)
    options = TableSettings(dict(settings))
    remark = ""
    if is_workbook(content):
        book = Workbook(content, MAX_BYTES)
        options = TableSettings({**options.parsed, "delimiter": "tab"})
        text = "".join(map(book.text, [book.find(options.sheet)] if options.sheet else book.names[:1]))
    else:
        text, remark = decode(content, options.encoding)
    del content
    text = _ATTRIBUTES.sub(r"\1", text)
    layout, notes = _layout(text, options)
    named = [place for place, name in enumerate(layout.names) if _END.fullmatch(name.casefold())]
    weighted = [place for place, name in enumerate(layout.names) if _WEIGHT.match(name.casefold())]
    places = named[:2] if len(named) > 1 and len(layout.names) > 2 else [0, 1]
    places += [place for place in weighted if place not in places][:1]
    grid = read_grid(text, layout, places)
    for problem in list(grid.misfits.values())[:1]:
        raise InputError(problem)
    notes += [Note(remark, "warning")] if remark else []
    if unused := [name for place, name in enumerate(layout.names) if place not in places and name]:
        told = f"In the edge list, {shorten(listed(unused), 80)} went unused."
        told += " Only a column named weight is taken for weights." if len(places) < 3 else ""
        notes.append(Note(told, "warning"))
    edges = _from_grid(grid, options)
    return replace(edges, notes=(*notes, *edges.notes), columns=tuple(each.name for each in grid.columns[:2]))


def _layout(text: str, options: TableSettings) -> tuple[Layout, list[Note]]:
    """The table starts at its header, or at the first row of the usual width. Then a third column is of weights."""
    samples = []
    for delimiter in DELIMITERS if options.delimiter == "auto" else [options.delimiter]:
        rows = islice(rows_of(text[:500_000], delimiter, options.header_line or 1), SAMPLE_LINES)
        full = [
            (line, cells) for line, cells in rows if len(cells) > 1 and any(cells) and cells[0][:1] not in ("#", "%")
        ]
        samples.append((delimiter, full))
    delimiter, full = max(samples, key=lambda sample: len(sample[1]))
    if not full:
        raise InputError("an edge list has two names on each row, and perhaps a weight. Check it, or give --delimiter.")
    width = max(len(cells) for _, cells in full[len(full) // 2 :][:20])
    full = [row for row in full if len(row[1]) == width or row[0] == options.header_line]
    start = 0 if options.header_line else next((i for i in range(min(len(full), 20)) if _is_header(full, i)), None)
    (line, first), *rest = full[start:]
    if (
        width > 3
        and len(rest) in (width - 2, width - 1, width)
        and all(kind_of(c) == "number" for c in rest[-1][1][1:])
    ):
        raise InputError("this looks like a matrix. Give a list of edges, or in Python a SciPy sparse matrix.")
    notes = []
    if start is None and len(rest) > 2 and all(kind_of(cell) == "text" and text.count(cell) == 1 for cell in first[:2]):
        told = f"In the edge list, '{shorten(first[0], 20)}' and '{shorten(first[1], 20)}' were taken for its header."
        start = 0
        notes = [Note(f"{told} If they are people, add a first row from,to.", "warning")]
    if start is not None:
        return Layout(delimiter, first, ["text"] * len(first), line, len(first), line + 1, 0.0), notes
    third = "weight" if width == 3 and kind_of(first[2]) == "number" else "column3"
    names = ["source", "target", third, *(f"column{place + 1}" for place in range(3, width))][:width]
    return Layout(delimiter, names, ["text"] * width, 0, width, line, 0.0), notes


def _is_header(rows: list[Row], index: int) -> bool:
    """By its words, or by having a name above a column of numbers."""
    own, below = rows[index][1], [cells for _, cells in rows[index + 1 :]]
    if sum(bool(_END.fullmatch(cell.casefold())) for cell in own) > 1:
        return not re.search(r"\d\d", own[0]) and sum(cell in cells for cell in own[:2] for _, cells in rows) == 2
    return all(own[:2]) and any(
        kind_of(cell) == "text" and {kind_of(cells[place]) for cells in below} - {"blank"} == {"number"}
        for place, cell in enumerate(own)
    )


def _from_grid(grid: Grid, options: TableSettings) -> Edges:
    """A row with one name lists a node that may have no edge."""
    index_of: dict[str, int] = {}

    def nodes_in(column: TextColumn) -> Array:
        names = (
            cell.removesuffix(".0") if cell[:-2].isdecimal() else cell for cell in column.cells
        )  # as pandas writes
        nodes = [index_of.setdefault(name, len(index_of)) if name else -1 for name in names]
        return np.array(nodes, np.int32)[column.codes]

    if len(grid.columns) < 2 or not len(grid.lines):
        raise InputError("the edge list has no rows of two names.")
    if grid.columns[0][-1].casefold() == "total":
        grid = grid.rows(np.arange(len(grid.lines)) < len(grid.lines) - 1)
    ends, weights = np.array([nodes_in(column) for column in grid.columns[:2]]), None
    is_edge = (ends >= 0).all(axis=0)
    for text in grid.columns[2:]:
        column = read_column(text, grid, options, grid)
        if column.kind != "number":
            raise column.error or InputError(f"the weights in the column '{column.name}' must be numbers.")
        for row in np.flatnonzero(is_edge & ~(column.values >= 0))[:1]:
            told = f"a weight must be a number of at least 0, not '{shorten(text[row], 30)}'."
            raise InputError(Problem(told, line=int(grid.lines[row])))
        weights = column.values[is_edge]
    return _simple(len(index_of), ends[:, is_edge], weights, list(index_of))


@lru_cache(maxsize=2)
def _given_edges(given: GivenGraph) -> Edges:
    graph, names = given.graph, []
    if hasattr(graph, "tocoo"):
        if len(graph.shape) != 2 or graph.shape[0] != graph.shape[1]:
            raise InputError(f"graph: the matrix must be square, and its shape is {graph.shape}.")
        _check_size(nodes := graph.shape[0], graph.nnz // 2)
        matrix = graph.tocoo().astype(float)
        is_directed = bool((matrix.tocsr() != matrix.T.tocsr()).nnz)
        kept = (matrix.data != 0) & (is_directed | (matrix.row <= matrix.col))
        ends, weights = np.array([matrix.row[kept], matrix.col[kept]]), matrix.data[kept]
    else:
        _check_size(nodes := graph.number_of_nodes(), graph.number_of_edges())
        index_of = {node: index for index, node in enumerate(graph)}
        is_directed = graph.is_directed()
        try:
            rows = np.array([(index_of[u], index_of[v], w) for u, v, w in graph.edges(data="weight", default=1)], float)
        except (TypeError, ValueError):
            raise InputError("graph: every weight must be a number.") from None
        ends = rows.reshape(-1, 3).T[:2]
        weights = rows.reshape(-1, 3)[:, 2]
        names = [*map(str, graph)]
    if not ((weights >= 0) & np.isfinite(weights)).all():
        raise InputError("graph: every weight must be finite, and at least 0.")
    edges = _simple(nodes, ends.astype(np.int32), None if (weights == 1).all() else weights, names)
    note = Note("The graph is directed, and every edge was taken to act both ways.", "warning")
    return replace(edges, notes=(*([note] if is_directed else []), *edges.notes))


def _check_size(nodes: int, edges: int) -> None:
    if nodes > MAX_NODES or edges > MAX_EDGES:
        raise InputError(
            f"the graph has {nodes:,} nodes and {edges:,} edges; the limits are {MAX_NODES:,} and {MAX_EDGES:,}."
        )


def _simple(nodes: int, ends: Array, weights: Array | None, names: Sequence[str]) -> Edges:
    """Without its self-loops, and with an edge that is repeated, in either direction, as one."""
    _check_size(nodes, ends.shape[1])
    is_loop, notes = ends[0] == ends[1], []
    keys = (ends.min(axis=0).astype(np.int64) * nodes + ends.max(axis=0))[~is_loop]
    distinct, places = np.unique(keys, return_inverse=True)
    if is_loop.any():
        notes.append(Note(f"Left out {counted(int(is_loop.sum()), 'self-loop')} of the graph.", "warning"))
    if repeats := len(keys) - len(distinct):
        fate = "Each pair counts once" if weights is None else "Their weights were added"
        notes.append(
            Note(f"The graph has {counted(repeats, 'repeated edge')}, in either direction. {fate}.", "warning")
        )
    weights = None if weights is None else np.bincount(places, weights[~is_loop])
    return Edges(nodes, np.array(np.divmod(distinct, max(nodes, 1)), np.int32), weights, names, tuple(notes))
