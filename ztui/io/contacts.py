"""Joins all that a user's files say of a network: the layers of the edge lists, and the file of nodes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import ClassVar

import numpy as np

from ztui.io.edge_lists import Edges, edges_in_file, edges_of, node_name
from ztui.io.files import read_once
from ztui.io.tables.edge_columns import edge_layout
from ztui.io.tables.grid import Grid, TextColumn, distinct_names, read_grid, squeezed
from ztui.io.tables.layout import Layout, rows_of
from ztui.io.tables.source import Source
from ztui.model.errors import InputError, Problem, unknown
from ztui.model.groups import Group
from ztui.model.text import listed, shorten
from ztui.results import Array, Note, NoteKind
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.files import FileContent
from ztui.scenario.scenario import Scenario

_NODE_HEADINGS = ("node", "id", "name", "person", "nodeid", "personid", "pid")
_MOST_COLUMNS = 200
_MOST_TITLE_LINES = 20


@dataclass(frozen=True, eq=False)
class ListedContacts:
    """The layers and the nodes that files give. All the layers' ends count the nodes alike."""

    UNNAMED: ClassVar[str] = "contacts"  # the layer of an edge list that names none

    names: Sequence[str] = ()  # of the nodes
    layers: dict[str, Edges] = field(default_factory=dict)
    members: dict[str, Array] = field(default_factory=dict)  # by group: the index of each node's member [node]
    has_node_file: bool = False
    notes: tuple[Note, ...] = ()

    @property
    def nodes(self) -> int:
        return len(self.names)

    def names_of(self, nodes: Array) -> Array:
        """Return the names of the nodes at these indices. One that is in no file has its index, and -1 has ""."""
        names = np.array([*self.names, ""])[np.minimum(nodes, self.nodes)]
        unnamed = np.char.add("#" if self.names else "", nodes.astype(str))
        return np.where(nodes < self.nodes, names, unnamed)


def listed_contacts(scenario: Scenario) -> ListedContacts:
    """Read the scenario's edge list, those of its layers, and its file of nodes, as far as it has any."""
    own_layers = scenario.model.agents.layers
    lists = [(layer.name, layer.path, edges_in_file(layer.path, scenario)) for layer in own_layers if layer.path]
    graph = scenario.run.graph
    if not graph.generator:
        lists.append(("", graph.path, edges_of(scenario)))
    known = ListedContacts()
    if scenario.run.nodes:
        path = Path(os.path.expanduser(scenario.run.nodes))
        try:
            known = _read_nodes(read_once(path, scenario.contents), scenario.model.grouping.groups)
        except InputError as error:
            raise error.in_file(str(path)) from None
    if not lists:
        return known
    return _joined(known, tuple(lists), tuple(layer.name for layer in own_layers if layer.graph))


@lru_cache(maxsize=2)
def _joined(known: ListedContacts, lists: tuple[tuple[str, str, Edges], ...], taken: tuple[str, ...]) -> ListedContacts:
    """Number the nodes of all the `lists` alike. Each has its layer's name, or "" for the setting's, and its path."""
    index_of = {name: index for index, name in enumerate(known.names)}
    layers: dict[str, Edges] = {}
    notes = list(known.notes)
    for own_name, path, edges in lists:
        names = edges.names or [str(node) for node in range(edges.nodes)]
        for node, name in enumerate(names):
            if known.has_node_file and name not in index_of:
                message = f"the node '{shorten(name, 40)}' is not in the file of nodes. Add a row for it there."
                raise InputError(Problem(message, path, int(edges.lines[node]) if len(edges.lines) else 0))
        indices = np.array([index_of.setdefault(name, len(index_of)) for name in names], np.int32)
        parts = {own_name: edges} if own_name else edges.layers or {ListedContacts.UNNAMED: edges}
        for name, part in parts.items():
            if name in taken and not own_name:
                raise InputError(f"the layer {name} is in the edge list, and has a graph in the model. Take one out.")
            layers[name] = replace(part, ends=indices[part.ends])
        notes += edges.notes
    return replace(known, names=list(index_of), layers=layers, notes=tuple(notes))


@lru_cache(maxsize=2)
def _read_nodes(file: FileContent, groups: tuple[Group, ...]) -> ListedContacts:
    sheet = Source(file.content, TableSettings({})).only_sheet(("nodes", "people", "vertices"))
    try:
        layout = edge_layout(sheet.text, sheet.options).layout
        if not layout.header_line:  # unlike an edge list, it always has one
            header_line = _line_of_headings(sheet.text, layout, groups)
            options = TableSettings({**sheet.options.parsed, "header_line": header_line})
            layout = edge_layout(sheet.text, options).layout
    except InputError:
        raise InputError(
            "a file of nodes has a line of names, such as node,age, and then a row for each node."
        ) from None
    headings = distinct_names(layout.names)[:_MOST_COLUMNS]
    grid = read_grid(sheet.text, layout, list(range(len(headings))))
    if grid.misfits:
        raise InputError(grid.misfits[min(grid.misfits)])
    columns = dict(zip(headings, grid.columns))
    of_groups = {group: heading for group in groups if (heading := _heading_of(group, columns, len(groups)))}
    if groups and not of_groups:
        wanted = listed((group.name for group in groups), "or")
        raise InputError(f"no column gives the nodes' {wanted}. Head one so. The columns are {listed(headings[:20])}.")
    others = [heading for heading in headings if heading not in of_groups.values()]
    if not others or not len(grid.lines):
        raise InputError("it names no nodes. Give a column of names, headed node, and a row for each.")
    of_nodes = next((heading for heading in others if squeezed(heading) in _NODE_HEADINGS), others[0])
    members = {group.name: _members(columns[heading], group, grid) for group, heading in of_groups.items()}
    uses = [f"'{shorten(heading, 30)}' gives their {group.name}" for group, heading in of_groups.items()]
    uses += [f"their {group.name} is drawn at random" for group in groups if group not in of_groups]
    template = "In the file of nodes, {uses}."
    note = Note.detail(NoteKind.FILE_READING, template, uses=[f"'{shorten(of_nodes, 30)}' names them", *uses])
    return ListedContacts(_names(columns[of_nodes], grid), members=members, has_node_file=True, notes=(note,))


def _line_of_headings(text: str, layout: Layout, groups: tuple[Group, ...]) -> int:
    """Return the line below any titles: the first that names a group, or for a model with none, the nodes."""
    wanted = {squeezed(group.name) for group in groups} or set(_NODE_HEADINGS)
    for line, cells in islice(rows_of(text[:100_000], layout.delimiter, layout.first_line), _MOST_TITLE_LINES):
        filled = [squeezed(cell) for cell in cells if cell]
        if len(filled) > 1 and not wanted.isdisjoint(filled):
            return line
    return layout.first_line


def _heading_of(group: Group, columns: dict[str, TextColumn], group_count: int) -> str:
    """Return the column that has a group's name, or else one that holds its members and nothing else, or else ""."""
    wanted = (squeezed(group.name), "group") if group_count == 1 else (squeezed(group.name),)
    named = [heading for name in wanted for heading in columns if squeezed(heading) == name]
    holding = [heading for heading, column in columns.items() if all(cell in group.places for cell in column.cells)]
    return next(iter([*named, *holding[::-1]]), "")


def _members(column: TextColumn, group: Group, grid: Grid) -> Array:
    places = {member.casefold(): place for member, place in group.places.items()} | group.places
    by_cell = np.array(
        [places.get(cell, places.get(node_name(cell).casefold(), -1)) for cell in column.cells], np.int16
    )
    members = by_cell[column.codes]
    if (members < 0).any():
        row = int((members < 0).argmax())
        problem = (
            unknown(f"member of {group.name}", column[row], group.members) if column[row] else f"{group.name} is blank."
        )
        raise InputError(
            Problem(f"{problem} Give each node one of {listed(group.members[:10], 'or')}.", line=int(grid.lines[row]))
        )
    return members


def _names(column: TextColumn, grid: Grid) -> list[str]:
    names: dict[str, None] = {}
    for code, line in zip(column.codes.tolist(), grid.lines.tolist()):
        name = node_name(column.cells[code])
        if not name or name in names:
            problem = (
                f"the node '{shorten(name, 40)}' has two rows. Keep one."
                if name
                else "this node has no name. Give it one."
            )
            raise InputError(Problem(problem, line=line))
        names[name] = None
    return list(names)
