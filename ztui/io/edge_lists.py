"""Reads the user's own graph: an edge list, a SciPy sparse matrix or a NetworkX graph."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ztui.io.files import read_once
from ztui.io.tables.columns import read_column
from ztui.io.tables.edge_columns import asked_columns, edge_layout, likely_columns
from ztui.io.tables.grid import Grid, TextColumn, distinct_names, find_column, read_grid
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem
from ztui.model.text import counted, listed, shorten
from ztui.results import Array, Note, Rank, Table
from ztui.scenario.files import FileContent
from ztui.scenario.graph import GENERATORS, MAX_EDGES, MAX_NODES, GivenGraph
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import GRID_SETTINGS, TableSettings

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
    names = () if scenario.fit.data else GRID_SETTINGS
    options = tuple((name, getattr(scenario.table, name)) for name in names)
    if not path.suffix and not path.exists() and not scenario.contents:
        raise InputError(f"graph: '{shorten(graph.path, 60)}' is no file, nor one of {listed(GENERATORS, 'or')}.")
    try:
        return _read(
            read_once(path, scenario.contents), options, scenario.run.edges.names if scenario.run.edges else ()
        )
    except InputError as error:
        raise error.in_file(str(path)) from None


@lru_cache(maxsize=2)
def _read(file: FileContent, settings: tuple[tuple[str, Any], ...], asked: tuple[str, ...]) -> Edges:
    """`asked` are the columns of the setting `edges`."""
    sheet = Source(file.content, TableSettings(dict(settings))).only_sheet()
    options = sheet.options
    text = _ATTRIBUTES.sub(r"\1", sheet.text)
    layout, sample, notes = edge_layout(text, options)
    names = distinct_names(layout.names)
    picking = [find_column(condition.name, names) for condition in options.where]
    places = asked_columns(asked, layout) if asked else likely_columns(layout, sample, picking)
    grid = read_grid(text, layout, list(dict.fromkeys((*places, *picking))))
    for problem in list(grid.misfits.values())[:1]:
        raise InputError(problem)
    grid = grid.rows(grid.matching(options.where, "auto"))
    edges = _from_grid(replace(grid, columns=grid.columns[: len(places)]), options)
    unused = [name for place, name in enumerate(layout.names) if name and place not in (*places, *picking)]
    chosen = _of_columns([names[place] for place in places], unused, bool(asked))
    return replace(
        edges, notes=(*sheet.notes, *notes, chosen, *edges.notes), columns=tuple(names[p] for p in places[:2])
    )


def _of_columns(used: list[str], unused: list[str], are_asked: bool) -> Note:
    """It is a warning where ztui had a choice."""
    source, target, *weight = (f"'{shorten(name, 30)}'" for name in used)
    weights = f"its weights are {weight[0]}" if weight else "it has no weights"
    told = f"The edge list's nodes are the columns {source} and {target}, and {weights}."
    if are_asked:
        return Note(told)
    if unused:
        told += f" {shorten(listed(unused), 80)} went unused."
    is_guess = bool(unused) or (bool(weight) and used[2] == "column3")
    return Note(f"{told} --edges FROM,TO[,WEIGHT] chooses others.", Rank.WARNING if is_guess else Rank.DETAIL)


def _from_grid(grid: Grid, options: TableSettings) -> Edges:
    """A row with one name lists a node that may have no edge."""
    index_of: dict[str, int] = {}

    def nodes_in(column: TextColumn) -> Array:
        names = (
            cell.removesuffix(".0") if cell[:-2].isdecimal() else cell for cell in column.cells
        )  # as pandas writes
        nodes = [index_of.setdefault(name, len(index_of)) if name and name not in nobody else -1 for name in names]
        return np.array(nodes, np.int32)[column.codes]

    if len(grid.columns) < 2 or not len(grid.lines):
        raise InputError("the edge list has no rows of two names.")
    if grid.columns[0][-1].casefold() == "total":
        grid = grid.rows(np.arange(len(grid.lines)) < len(grid.lines) - 1)
    nobody = _stand_ins_for_nobody(grid)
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
    edges = _simple(len(index_of), ends[:, is_edge], weights, list(index_of))
    if not nobody:
        return edges
    told = f"In the edge list, {listed(sorted(nobody))} was taken for nobody, so those rows have no edge."
    return replace(edges, notes=(Note(told, Rank.WARNING), *edges.notes))


def _stand_ins_for_nobody(grid: Grid) -> set[str]:
    """A few negative numbers, or NA, in the second column alone, where people are numbered."""
    first, second = (set(column.cells) for column in grid.columns[:2])
    others = {cell for cell in second - first if re.fullmatch(r"-\d+|NA", cell)}
    return others if len(others) <= 3 and all(map(str.isdecimal, first - {""})) else set()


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
    note = Note("The graph is directed, and every edge was taken to act both ways.", Rank.WARNING)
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
        notes.append(Note(f"Left out {counted(int(is_loop.sum()), 'self-loop')} of the graph.", Rank.WARNING))
    if repeats := len(keys) - len(distinct):
        fate = "Each pair counts once" if weights is None else "Their weights were added"
        notes.append(
            Note(f"The graph has {counted(repeats, 'repeated edge')}, in either direction. {fate}.", Rank.WARNING)
        )
    weights = None if weights is None else np.bincount(places, weights[~is_loop])
    return Edges(nodes, np.array(np.divmod(distinct, max(nodes, 1)), np.int32), weights, names, tuple(notes))
