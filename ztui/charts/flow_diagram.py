"""A model's flows as boxes and labelled arrows, in lines of text.

The states stand in a row. A flow between neighbours is a straight arrow. Any other runs in a lane: above the row if it
goes back or comes from outside, and below if it goes ahead or leaves. A label that does not fit gets a number.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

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


def flow_diagram(model: Model, labels: list[str], width: int) -> list[str]:
    """With a label for each flow. It is empty if the boxes do not fit the width."""
    names, arrows = model.state_names, _arrows(model, labels)
    if not arrows or len(arrows) > _MOST_ARROWS or any(cell_len(name) != len(name) for name in names):
        return []
    straight = {each.source: each for each in arrows if each.source is not None and each.target == each.source + 1}
    routed = [each for each in arrows if each not in straight.values()]
    ports = [[_ports(routed, box, is_above) for is_above in (True, False)] for box in range(len(names))]
    widths = [max(len(name) + 4, 2 * max(map(len, sides)) + 1) for name, sides in zip(names, ports)]
    gaps = [len(straight[box].label) + 2 if box in straight else 5 for box in range(len(names) - 1)]
    spare = width - sum(widths) - 2
    if spare < 3 * len(gaps):
        return []
    while sum(gaps) > spare:
        gaps[gaps.index(max(gaps))] -= 1
    extra = min((spare - sum(gaps) - 10) // max(len(gaps), 1), 4)  # the last box's labels need room too
    lefts = [sum(widths[:box]) + sum(gaps[:box]) + box * max(extra, 0) for box in range(len(names))]
    for arrow in routed:
        sides = ((box, ports[box][not arrow.is_above]) for box in arrow.ends)
        arrow.ports = tuple(
            lefts[box] + widths[box] // 2 + 1 - len(side) + 2 * side.index(arrow) for box, side in sides
        )
    above, below = (_assign_lanes([each for each in routed if each.is_above == side], width) for side in (True, False))

    sheet = _Sheet(width, top := above + bool(above), top + 3 + below + bool(below))
    for name, left, size in zip(names, lefts, widths):
        for row, line in enumerate((f"┌{'─' * (size - 2)}┐", f"│{name.center(size - 2)}│", f"└{'─' * (size - 2)}┘")):
            sheet.write(top + row, left, line)
    for arrow in routed:
        sheet.route(arrow)
    for box, arrow in straight.items():
        start, room = lefts[box] + widths[box], lefts[box + 1] - lefts[box] - widths[box]
        sheet.write(top + 1, start, "─" * (room - 1) + "▶")
        sheet.write(
            top, start, (arrow.label if len(arrow.label) <= room else sheet.numbered(arrow.label)).center(room)[:room]
        )
    for arrow in routed:
        sheet.label(arrow)
    return sheet.lines()


def _arrows(model: Model, labels: list[str]) -> list[_Arrow]:
    """One for each pair of ends, with the labels of its flows added."""
    index = model.state_names.index
    joined = dict[tuple[int | None, int | None], list[str]]()
    for flow, label in zip(model.flows, labels):
        sources, targets = ([index(n) for n, count in flow.change.items() if sign * count > 0] for sign in (-1, 1))
        outside: list[int | None] = [None]
        for source, target in product(sources or outside, targets or outside) if flow.change else ():
            joined.setdefault((source, target), []).append(label)
    return [_Arrow(*ends, " + ".join(parts)) for ends, parts in joined.items()]


def _ports(arrows: list[_Arrow], box: int, is_above: bool) -> list[_Arrow]:
    """The arrows on one side of a box, from left to right, so that short ones nest inside long ones."""

    def place(arrow: _Arrow) -> tuple[int, int]:
        other = next((end for end in arrow.ends if end != box), None)
        return (2, 0) if other is None else (int(other > box), -other)

    return sorted((each for each in arrows if each.is_above == is_above and box in each.ends), key=place)


def _assign_lanes(arrows: list[_Arrow], width: int) -> int:
    """Give each the nearest lane that is free along its length, the short ones first. Returns how many there are."""
    lanes: list[set[int]] = []
    for arrow in sorted(arrows, key=lambda each: (max(each.ports) - min(each.ports), -each.ports[0])):
        end = max(arrow.ports) + (min(len(arrow.label) + 3, width) if len(arrow.ports) == 1 else 1)
        span = set(range(min(arrow.ports), end + 1))
        arrow.lane = next((index for index, used in enumerate(lanes) if used.isdisjoint(span)), len(lanes))
        if arrow.lane == len(lanes):
            lanes.append(set())
        lanes[arrow.lane] |= span
    return len(lanes)


class _Sheet:
    def __init__(self, width: int, top: int, height: int) -> None:
        self.width, self.top, self.key = width, top, list[str]()
        self.joins = [[0] * width for _ in range(height)]
        self.text = [[""] * width for _ in range(height)]

    def write(self, row: int, column: int, text: str) -> None:
        self.text[row][column : column + len(text)] = text[: self.width - column]

    def numbered(self, label: str) -> str:
        self.key.append(f"({len(self.key) + 1}) {label}")
        return f"({len(self.key)})"

    def _row_of(self, arrow: _Arrow) -> int:
        return self.top - 2 - arrow.lane if arrow.is_above else self.top + 4 + arrow.lane

    def route(self, arrow: _Arrow) -> None:
        lane, edge = self._row_of(arrow), self.top if arrow.is_above else self.top + 2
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
        else:
            self.write(edge + (-1 if arrow.is_above else 1), arrow.ports[-1], "▼" if arrow.is_above else "▲")

    def label(self, arrow: _Arrow) -> None:
        """On the arrow's own line, as near its middle as there is room; or beside one that has a free end."""
        row, low, high = self._row_of(arrow), min(arrow.ports), max(arrow.ports)

        def place(text: str) -> int | None:
            if low == high:
                starts, blank = [low + 1, low - len(text)], 0
            else:
                middle, blank = (low + high + 1 - len(text)) // 2, _EAST + _WEST
                starts = sorted(range(low + 1, high - len(text) + 1), key=lambda start: abs(start - middle))
            for start in (start for start in starts if 0 <= start <= self.width - len(text)):
                if all(self.joins[row][c] == blank and not self.text[row][c] for c in range(start, start + len(text))):
                    return start
            return None

        if cell_len(arrow.label) != len(arrow.label) or (start := place(text := f" {arrow.label} ")) is None:
            start = place(text := self.numbered(arrow.label))
        self.write(row, low + 1 if start is None else start, text)

    def lines(self) -> list[str]:
        rows = ("".join(glyph or _JOINS[join] for glyph, join in zip(*pair)) for pair in zip(self.text, self.joins))
        return [*(row.rstrip() for row in rows), *self.key]
