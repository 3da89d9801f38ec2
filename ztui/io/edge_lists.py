"""Reads the user's own graph: an edge list, a SciPy sparse matrix or a NetworkX graph."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ztui.io.files import read_once
from ztui.io.tables.columns import read_column
from ztui.io.tables.edge_columns import asked_columns, edge_layout, likely_columns
from ztui.io.tables.grid import Grid, TextColumn, distinct_names, find_column, read_grid, squeezed
from ztui.io.tables.source import Source
from ztui.model.agents import MAX_LAYERS
from ztui.model.errors import InputError, Problem
from ztui.model.text import listed, shorten
from ztui.results import Array, Note, Rank, Table
from ztui.results.notes import NoteKind, Worded
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent
from ztui.scenario.notations.graph import GENERATORS, MAX_EDGES, MAX_NODES, GivenGraph
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import GRID_SETTINGS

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
    layers: dict[str, Edges] = field(default_factory=dict)  # by the names in its column `layer`; `ends` has them all
    lines: Array = field(default_factory=lambda: np.empty(0))  # [node]: where its file first names it

    @property
    def mean_degree(self) -> float:
        """The mean over the nodes of their degrees, or of the sums of their weights."""
        return 2 * (self.ends.shape[1] if self.weights is None else float(self.weights.sum())) / self.nodes

    def names_of(self, nodes: Array) -> Array:
        """Return the names of the nodes at these indices, with "" for an index of -1."""
        names = np.array(self.names)[nodes] if self.names else nodes.astype(str)
        return np.where(nodes < 0, "", names)

    def table(self) -> Table:
        """Return an edge list that reads back the same: it starts with every node, in order, on a row of its own."""
        source, target = np.hstack([[np.arange(self.nodes), np.full(self.nodes, -1)], self.ends])
        table = {"source": self.names_of(source), "target": self.names_of(target)}
        if self.weights is not None:
            table["weight"] = np.append(np.full(self.nodes, np.nan), self.weights)
        return table


def edges_of(scenario: Scenario) -> Edges:
    """Return the edges of a scenario whose graph is a file or a Python object.

    The settings in [table] apply to the file, unless the scenario has data too.
    """
    graph = scenario.run.graph
    if graph.given:
        return _given_edges(graph.given)
    path = Path(os.path.expanduser(graph.path))
    names = () if scenario.fit.data else GRID_SETTINGS
    options = tuple((name, getattr(scenario.table, name)) for name in names)
    if not path.suffix and not path.exists() and not scenario.contents:
        raise InputError(f"graph: '{shorten(graph.path, 60)}' is no file, nor one of {listed(GENERATORS, 'or')}.")
    asked = scenario.run.edges.names if scenario.run.edges else ()
    return edges_in_file(str(path), scenario, options, asked)


def edges_in_file(
    path: str, scenario: Scenario, options: tuple[tuple[str, Any], ...] = (), asked: tuple[str, ...] = ()
) -> Edges:
    """Read an edge list that a scenario names, with these settings of [table] and these columns."""
    try:
        return _read(read_once(Path(path), scenario.contents), options, asked)
    except InputError as error:
        raise error.in_file(path) from None


@lru_cache(maxsize=8)
def _read(file: FileContent, settings: tuple[tuple[str, Any], ...], asked: tuple[str, ...]) -> Edges:
    """Read an edge list. `asked` are the columns of the setting `edges`, if it is given."""
    sheet = Source(file.content, TableSettings(dict(settings))).only_sheet(("edges", "edge list", "links", "contacts"))
    options = sheet.options
    text = _ATTRIBUTES.sub(r"\1", sheet.text)
    layout, sample, layout_notes = edge_layout(text, options)
    names = distinct_names(layout.names)
    filters = [find_column(condition.name, names) for condition in options.where]
    layer_places = [place for place, name in enumerate(names) if name.casefold() == "layer"][:1]
    excluded = [*filters, *layer_places] if len(names) > 2 else filters
    places = asked_columns(asked, layout) if asked else likely_columns(layout, sample, excluded)
    layer_places = [place for place in layer_places if place not in places]
    grid = read_grid(text, layout, list(dict.fromkeys((*places, *layer_places, *filters))))
    if grid.misfits:
        raise InputError(grid.misfits[min(grid.misfits)])
    grid = grid.rows(grid.matching(options.where, "auto"))
    edges = _from_grid(
        replace(grid, columns=grid.columns[: len(places) + len(layer_places)]), options, bool(layer_places)
    )
    used = [names[place] for place in places]
    unused = [name for place, name in enumerate(layout.names) if name and place not in (*places, *excluded)]
    notes = (*sheet.notes, *layout_notes, _columns_note(used, unused, bool(asked)), *edges.notes)
    return replace(edges, notes=notes, columns=tuple(used[:2]))


def _columns_note(used: list[str], unused: list[str], are_asked: bool) -> Note:
    """Return a note of which columns were read. It is a warning if ztui had to guess."""
    values: dict[str, object] = dict(zip(("source", "target", "weight"), (shorten(name, 30) for name in used)))
    template = "The edge list's nodes are the columns '{source}' and '{target}', and "
    template += "its weights are '{weight}'." if "weight" in values else "it has no weights."
    if are_asked:
        return Note.detail(NoteKind.FILE_READING, template, **values)
    if unused:
        template += " {unused} went unused."
        values["unused"] = Worded(unused, shorten(listed(unused), 80))
    template += " --edges FROM,TO[,WEIGHT] chooses others."
    is_guess = bool(unused) or values.get("weight") == "column3"
    return Note.of(Rank.WARNING if is_guess else Rank.DETAIL, NoteKind.FILE_READING, template, **values)


def _from_grid(grid: Grid, options: TableSettings, has_layers: bool) -> Edges:
    """Read two columns of nodes, and then any of weights and of layers. A row with one name lists a lone node."""
    if len(grid.columns) < 2 or not len(grid.lines):
        raise InputError("the edge list has no rows of two names.")
    if grid.columns[0][-1].casefold() == "total":
        grid = grid.rows(np.arange(len(grid.lines)) < len(grid.lines) - 1)
    nobody = _stand_ins_for_nobody(grid)
    index_of: dict[str, int] = {}
    ends = np.array([_node_indices(column, index_of, nobody) for column in grid.columns[:2]])
    is_edge = (ends[0] >= 0) & (ends[1] >= 0)
    weights = _weights(grid, is_edge, options) if len(grid.columns) > 2 + has_layers else None
    if has_layers:
        edges = _in_layers(grid.rows(is_edge), ends[:, is_edge], weights, list(index_of))
    else:
        edges = _simple(len(index_of), ends[:, is_edge], weights, list(index_of))
    lines = np.zeros(len(index_of) + 1, np.int64)
    lines[ends.T[::-1]] = grid.lines[::-1, None]  # of a node's rows, the first is written last
    edges = replace(edges, lines=lines[:-1])
    if not nobody:
        return edges
    template = "In the edge list, {cells} was taken for nobody, so those rows have no edge."
    return replace(edges, notes=(Note.warning(NoteKind.FILE_READING, template, cells=sorted(nobody)), *edges.notes))


def _in_layers(grid: Grid, ends: Array, weights: Array | None, names: Sequence[str]) -> Edges:
    """Return a graph whose layers the grid's last column names. A pair may meet in several."""
    column = grid.columns[-1]
    if "" in column.cells:
        line = grid.lines[np.argmax(column.codes == column.cells.index(""))]
        raise InputError(Problem("this edge has no layer. Name one.", line=int(line)))
    if len(column.cells) > MAX_LAYERS:
        raise InputError(
            f"it names {len(column.cells):,} layers; the limit is {MAX_LAYERS}. Join some, or rename the column."
        )
    _check_size(len(names), ends.shape[1])
    layers = {}
    for code, name in enumerate(column.cells):
        is_in = column.codes == code
        layers[name] = _simple(len(names), ends[:, is_in], None if weights is None else weights[is_in], names)
    parts = layers.values()
    all_weights = None if weights is None else np.concatenate([[], *(part.weights for part in parts)])
    notes = [
        note.about(f"In {name}") if len(layers) > 1 else note for name, part in layers.items() for note in part.notes
    ]
    spellings = Counter(map(squeezed, layers))
    alike = [name for name in layers if spellings[squeezed(name)] > 1]
    if alike:
        template = "The edge list's layers {names} are taken as different ones. If they are one, spell them alike."
        notes.append(Note.warning(NoteKind.FILE_READING, template, names=[f"'{name}'" for name in alike]))
    all_ends = np.hstack([np.empty((2, 0), np.int32), *(part.ends for part in parts)])
    return Edges(len(names), all_ends, all_weights, names, tuple(notes), layers=layers)


def node_name(cell: str) -> str:
    return cell.removesuffix(".0") if cell[:-2].isdecimal() else cell  # pandas writes 7 as 7.0


def _node_indices(column: TextColumn, index_of: dict[str, int], nobody: set[str]) -> Array:
    """Return the index of each row's node, or -1 where it has none. New names are added to `index_of`."""
    indices = []
    for cell in column.cells:
        name = node_name(cell)
        if name and name not in nobody:
            indices.append(index_of.setdefault(name, len(index_of)))
        else:
            indices.append(-1)
    return np.array(indices, np.int32)[column.codes]


def _weights(grid: Grid, is_edge: Array, options: TableSettings) -> Array:
    cells = grid.columns[2]
    column = read_column(cells, grid, options, grid)
    if column.kind != "number":
        raise column.error or InputError(f"the weights in the column '{column.name}' must be numbers.")
    wrong_rows = np.flatnonzero(is_edge & ~(column.values >= 0))  # negative or blank
    if wrong_rows.size:
        row = wrong_rows[0]
        message = f"a weight must be a number of at least 0, not '{shorten(cells[row], 30)}'."
        raise InputError(Problem(message, line=int(grid.lines[row])))
    return column.values[is_edge]


def _stand_ins_for_nobody(grid: Grid) -> set[str]:
    """Return the cells that mean "no one": a few negative numbers or NA, in the second column of numbered people."""
    first, second = (set(column.cells) for column in grid.columns[:2])
    others = {cell for cell in second - first if re.fullmatch(r"-\d+|NA", cell)}
    return others if len(others) <= 3 and all(map(str.isdecimal, first - {""})) else set()


class _RawGraph(NamedTuple):
    """A graph as a Python object gives it, perhaps with self-loops and repeated edges."""

    nodes: int
    ends: Array  # [2, edge]
    weights: Array  # [edge]
    names: list[str]
    is_directed: bool


@lru_cache(maxsize=2)
def _given_edges(given: GivenGraph) -> Edges:
    raw = _from_matrix(given.graph) if hasattr(given.graph, "tocoo") else _from_networkx(given.graph)
    if not ((raw.weights >= 0) & np.isfinite(raw.weights)).all():
        raise InputError("graph: every weight must be finite, and at least 0.")
    weights = None if (raw.weights == 1).all() else raw.weights
    edges = _simple(raw.nodes, raw.ends.astype(np.int32), weights, raw.names)
    if not raw.is_directed:
        return edges
    note = Note.warning(NoteKind.GRAPH, "The graph is directed, and every edge was taken to act both ways.")
    return replace(edges, notes=(note, *edges.notes))


def _from_matrix(sparse: Any) -> _RawGraph:
    if len(sparse.shape) != 2 or sparse.shape[0] != sparse.shape[1]:
        raise InputError(f"graph: the matrix must be square, and its shape is {sparse.shape}.")
    nodes = sparse.shape[0]
    _check_size(nodes, sparse.nnz // 2)
    matrix = sparse.tocoo().astype(float)
    is_directed = bool((matrix.tocsr() != matrix.T.tocsr()).nnz)
    is_edge = matrix.data != 0
    if not is_directed:  # a symmetric matrix holds each edge twice
        is_edge &= matrix.row <= matrix.col
    ends = np.array([matrix.row[is_edge], matrix.col[is_edge]])
    return _RawGraph(nodes, ends, matrix.data[is_edge], [], is_directed)


def _from_networkx(graph: Any) -> _RawGraph:
    nodes = graph.number_of_nodes()
    _check_size(nodes, graph.number_of_edges())
    index_of = {node: index for index, node in enumerate(graph)}
    try:
        rows = np.array([(index_of[u], index_of[v], w) for u, v, w in graph.edges(data="weight", default=1)], float)
    except (TypeError, ValueError):
        raise InputError("graph: every weight must be a number.") from None
    sources, targets, weights = rows.reshape(-1, 3).T
    return _RawGraph(nodes, np.array([sources, targets]), weights, [str(node) for node in graph], graph.is_directed())


def _check_size(nodes: int, edges: int) -> None:
    if nodes > MAX_NODES or edges > MAX_EDGES:
        raise InputError(
            f"the graph has {nodes:,} nodes and {edges:,} edges; the limits are {MAX_NODES:,} and {MAX_EDGES:,}."
        )


def _simple(nodes: int, ends: Array, weights: Array | None, names: Sequence[str]) -> Edges:
    """Return a graph without its self-loops, and with an edge that is repeated, in either direction, as one."""
    _check_size(nodes, ends.shape[1])
    is_loop = ends[0] == ends[1]
    keys = (ends.min(axis=0).astype(np.int64) * nodes + ends.max(axis=0))[~is_loop]  # one number for each pair
    distinct, places = np.unique(keys, return_inverse=True)
    notes = []
    if is_loop.any():
        template = "Left out {loops:#self-loop} of the graph."
        notes.append(Note.warning(NoteKind.ROWS_DROPPED, template, loops=np.count_nonzero(is_loop)))
    repeats = len(keys) - len(distinct)
    if repeats:
        template = "The graph has {repeats:#repeated edge}, in either direction. "
        template += "Each pair counts once." if weights is None else "Their weights were added."
        notes.append(Note.warning(NoteKind.GRAPH, template, repeats=repeats))
    if weights is not None:
        weights = np.bincount(places, weights[~is_loop])
    return Edges(nodes, np.array(np.divmod(distinct, max(nodes, 1)), np.int32), weights, names, tuple(notes))
