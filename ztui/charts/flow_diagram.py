"""A model's flows as boxes and labelled arrows, in lines of text.

The states stand in a row. A flow between neighbours is a straight arrow. Any other runs in a lane: above the row if it
goes back or comes from outside, and below if it goes ahead or leaves. A label that does not fit gets a number.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from rich.cells import cell_len

from ztui.model.model import Model

_NORTH, _SOUTH, _WEST, _EAST = 1, 2, 4, 8
_JOINS = " │││─┘┐┤─└┌├─┴┬┼"  # by the sum of the directions in which a cell has a line
_MOST_ARROWS = 40


@dataclass(eq=False)
class _Arrow:
    source: int | None  # an index into the row of states, or None for outside the model
    target: int | None
    label: str
    ports: tuple[int, ...] = ()  # the columns at which it meets boxes, the source's first
    lane: int = 0

    @property
    def is_above(self) -> bool:
        return self.source is None or (self.target is not None and self.target < self.source)

    @property
    def ends(self) -> list[int]:
        return [end for end in (self.source, self.target) if end is not None]


class _Box(NamedTuple):
    name: str
    left: int  # its first column
    width: int


def flow_diagram(model: Model, labels: list[str], width: int) -> list[str]:
    """Return the diagram's lines, given a label for each flow. There are none if it does not fit `width` columns."""
    names = model.state_names
    arrows = _arrows(model, labels)
    if not arrows or len(arrows) > _MOST_ARROWS or any(cell_len(name) != len(name) for name in names):
        return []
    straight = {
        arrow.source: arrow for arrow in arrows if arrow.source is not None and arrow.target == arrow.source + 1
    }
    routed = [arrow for arrow in arrows if arrow not in straight.values()]
    boxes = _lay_out_boxes(names, straight, routed, width)
    if not boxes:
        return []
    _assign_ports(routed, boxes)
    rows_above = _rows_for_lanes([arrow for arrow in routed if arrow.is_above], width)
    rows_below = _rows_for_lanes([arrow for arrow in routed if not arrow.is_above], width)

    sheet = _Sheet(width, top=rows_above, height=rows_above + 3 + rows_below)
    for box in boxes:
        sheet.draw_box(box)
    for arrow in routed:
        sheet.route(arrow)
    for index, arrow in straight.items():
        sheet.draw_straight(arrow.label, boxes[index], boxes[index + 1])
    for arrow in routed:
        sheet.label(arrow)
    return sheet.lines()


def _lay_out_boxes(names: tuple[str, ...], straight: dict[int, _Arrow], routed: list[_Arrow], width: int) -> list[_Box]:
    """Place the states in a row, with room for their ports and labels. Return no boxes if they do not fit."""
    widths = []
    for index, name in enumerate(names):
        most_ports = max(len(_ports(routed, index, is_above)) for is_above in (True, False))
        widths.append(max(len(name) + 4, 2 * most_ports + 1))
    gaps = [len(straight[index].label) + 2 if index in straight else 5 for index in range(len(names) - 1)]
    spare = width - sum(widths) - 2
    if spare < 3 * len(gaps):
        return []
    while sum(gaps) > spare:
        gaps[gaps.index(max(gaps))] -= 1
    extra = min((spare - sum(gaps) - 10) // max(len(gaps), 1), 4)  # the last box's labels need room too
    lefts = [sum(widths[:index]) + sum(gaps[:index]) + index * max(extra, 0) for index in range(len(names))]
    return list(map(_Box, names, lefts, widths))


def _assign_ports(arrows: list[_Arrow], boxes: list[_Box]) -> None:
    """Give each arrow its columns. Those on one side of a box are two apart, and centred on it."""
    for arrow in arrows:
        for end in arrow.ends:
            side = _ports(arrows, end, arrow.is_above)
            first_column = boxes[end].left + boxes[end].width // 2 + 1 - len(side)
            arrow.ports += (first_column + 2 * side.index(arrow),)


def _rows_for_lanes(arrows: list[_Arrow], width: int) -> int:
    """Assign the arrows' lanes, and return the rows that they need, with one for the arrowheads."""
    lanes = _assign_lanes(arrows, width)
    return lanes + 1 if lanes else 0


def _arrows(model: Model, labels: list[str]) -> list[_Arrow]:
    """Return an arrow for each pair of ends, labelled with the sum of its flows' labels."""
    index = model.state_names.index
    outside: list[int | None] = [None]
    joined: dict[tuple[int | None, int | None], list[str]] = {}
    for flow, label in zip(model.flows, labels):
        if not flow.change:
            continue
        sources = [index(name) for name, count in flow.change.items() if count < 0]
        targets = [index(name) for name, count in flow.change.items() if count > 0]
        for source, target in product(sources or outside, targets or outside):
            joined.setdefault((source, target), []).append(label)
    return [_Arrow(*ends, " + ".join(parts)) for ends, parts in joined.items()]


def _ports(arrows: list[_Arrow], box: int, is_above: bool) -> list[_Arrow]:
    """The arrows on one side of a box, from left to right, so that short ones nest inside long ones."""

    def place(arrow: _Arrow) -> tuple[int, int]:
        other = next((end for end in arrow.ends if end != box), None)
        return (2, 0) if other is None else (int(other > box), -other)

    return sorted((arrow for arrow in arrows if arrow.is_above == is_above and box in arrow.ends), key=place)


def _assign_lanes(arrows: list[_Arrow], width: int) -> int:
    """Give each the nearest lane that is free along its length, the short ones first. Returns how many there are."""
    lanes: list[set[int]] = []
    for arrow in sorted(arrows, key=lambda arrow: (max(arrow.ports) - min(arrow.ports), -arrow.ports[0])):
        end = max(arrow.ports) + (min(len(arrow.label) + 3, width) if len(arrow.ports) == 1 else 1)
        span = set(range(min(arrow.ports), end + 1))
        arrow.lane = next((index for index, used in enumerate(lanes) if used.isdisjoint(span)), len(lanes))
        if arrow.lane == len(lanes):
            lanes.append(set())
        lanes[arrow.lane] |= span
    return len(lanes)


class _Sheet:
    def __init__(self, width: int, top: int, height: int) -> None:
        self.width = width
        self.top = top  # the row of the boxes' upper edges
        self.key: list[str] = []  # the labels that did not fit, numbered
        self.joins = [[0] * width for _ in range(height)]
        self.text = [[""] * width for _ in range(height)]

    def write(self, row: int, column: int, text: str) -> None:
        self.text[row][column : column + len(text)] = text[: self.width - column]

    def draw_box(self, box: _Box) -> None:
        edge = "─" * (box.width - 2)
        self.write(self.top, box.left, f"┌{edge}┐")
        self.write(self.top + 1, box.left, f"│{box.name.center(box.width - 2)}│")
        self.write(self.top + 2, box.left, f"└{edge}┘")

    def draw_straight(self, label: str, source: _Box, target: _Box) -> None:
        start = source.left + source.width
        room = target.left - start
        self.write(self.top + 1, start, "─" * (room - 1) + "▶")
        if len(label) > room:
            label = self.numbered(label)
        self.write(self.top, start, label.center(room)[:room])

    def numbered(self, label: str) -> str:
        self.key.append(f"({len(self.key) + 1}) {label}")
        return f"({len(self.key)})"

    def _row_of(self, arrow: _Arrow) -> int:
        return self.top - 2 - arrow.lane if arrow.is_above else self.top + 4 + arrow.lane

    def route(self, arrow: _Arrow) -> None:
        lane = self._row_of(arrow)
        edge = self.top if arrow.is_above else self.top + 2
        for column in arrow.ports:
            for row in range(min(lane, edge), max(lane, edge)):
                self.joins[row][column] |= _SOUTH
                self.joins[row + 1][column] |= _NORTH
        for column in range(min(arrow.ports), max(arrow.ports)):
            self.joins[lane][column] |= _EAST
            self.joins[lane][column + 1] |= _WEST
        if arrow.source is not None:
            self.write(edge, arrow.ports[0], "┴" if arrow.is_above else "┬")
        if arrow.target is None:
            self.write(lane, arrow.ports[0], "▼")
        elif arrow.is_above:
            self.write(edge - 1, arrow.ports[-1], "▼")
        else:
            self.write(edge + 1, arrow.ports[-1], "▲")

    def label(self, arrow: _Arrow) -> None:
        """Write the arrow's label in its lane, or a number if the label does not fit."""
        text = f" {arrow.label} "
        has_wide_glyphs = cell_len(arrow.label) != len(arrow.label)
        start = None if has_wide_glyphs else self._room_for(text, arrow)
        if start is None:
            text = self.numbered(arrow.label)
            start = self._room_for(text, arrow)
        if start is None:
            start = min(arrow.ports) + 1
        self.write(self._row_of(arrow), start, text)

    def _room_for(self, text: str, arrow: _Arrow) -> int | None:
        """Return a free column for the text: on the arrow's line and near its middle, or beside a free end."""
        row = self._row_of(arrow)
        low, high = min(arrow.ports), max(arrow.ports)
        if low == high:
            starts = [low + 1, low - len(text)]
            free_join = 0
        else:
            middle = (low + high + 1 - len(text)) // 2
            starts = sorted(range(low + 1, high - len(text) + 1), key=lambda start: abs(start - middle))
            free_join = _EAST + _WEST
        for start in starts:
            if 0 <= start <= self.width - len(text):
                columns = range(start, start + len(text))
                if all(self.joins[row][column] == free_join and not self.text[row][column] for column in columns):
                    return start
        return None

    def lines(self) -> list[str]:
        rows = ("".join(glyph or _JOINS[join] for glyph, join in zip(*pair)) for pair in zip(self.text, self.joins))
        return [*(row.rstrip() for row in rows), *self.key]
