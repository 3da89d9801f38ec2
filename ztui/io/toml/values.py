"""Reads groups, and the states, parameters and derived values that may be given by them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from ztui.io.files import read_once
from ztui.io.toml.document import Node
from ztui.io.toml.reading import Reading
from ztui.model.errors import InputError
from ztui.model.expressions import ZERO, Expression, Number
from ztui.model.groups import MAX_INDICES, MAX_MEMBERS, Group, Grouped, check_member
from ztui.model.model import Quantity
from ztui.model.parser import check_name, parse_number
from ztui.model.scope import Loops, Scope, each_of
from ztui.model.totals import Repeated
from ztui.scenario.settings import GRID_SETTINGS

GROUPED_KEYS = ("by", "file", "column", *GRID_SETTINGS)


def read_groups(table: Node) -> dict[str, Group]:
    groups = {}
    for node in table.entries():
        groups[node.key] = Group(node.key, ("1",))
        with node.checking():
            check_name(node.key)
            groups[node.key] = Group(node.key, _members(node.value))
            if both := [member for member in groups[node.key].members if table[member]]:
                raise InputError(f"'{both[0]}' is both a group and a member. Rename one of them.")
    return groups


def _members(raw: object) -> tuple[str, ...]:
    count = raw if type(raw) is int else len(raw) if isinstance(raw, list) else 0
    if count < 1:
        raise InputError('a group is a list of members, such as ["child", "adult"], or their number, such as 4.')
    if count > MAX_MEMBERS:
        raise InputError(f"the group has {count:,} members; the limit is {MAX_MEMBERS:,}.")
    members = tuple(map(str, raw if isinstance(raw, list) else range(1, count + 1)))
    for member in members:
        check_member(member)
    if len(set(members)) < len(members):
        raise InputError(f"'{next(each for each in members if members.count(each) > 1)}' is listed twice. Keep one.")
    return members


def declared_by(node: Node, scope: Scope) -> Grouped | None:
    """The groups that a value is by, if any."""
    if not (by := node["by"]):
        return None
    with by.checking():
        texts = by.value if isinstance(by.value, list) else [by.value]
        if not 0 < len(texts) <= MAX_INDICES or not all(isinstance(text, str) for text in texts):
            raise InputError(f'by must be a group in quotes, such as "age", or a list of up to {MAX_INDICES}.')
        return Grouped(node.key, tuple(scope.index(text)[1] for text in texts), tuple(texts))
    return None


class Values:
    """Reads the value or the members' values of each entry, and keeps the formulas as they were written."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.grouped = reading, dict(reading.scope.grouped)

    def quantities(self, node: Node, key: str, *more_keys: str) -> list[Quantity]:
        """A state or a parameter, or its members."""
        values = self.of(node, key, "label", "min", "max", *more_keys)
        bounds = {"min": -math.inf, "max": math.inf}
        for bound, unbounded in bounds.items():
            if node[bound] and node[bound].value != unbounded:
                with node[bound].checking():
                    bounds[bound] = parse_number(node[bound].value, self.reading.scope.calendar)
        label = node["label"].text()
        return [Quantity(name, value, label, bounds["min"], bounds["max"]) for name, value in values.items()]

    def of(self, node: Node, key: str, *more_keys: str) -> dict[str, Expression]:
        """The value under `key`, by the name of the entry or of each member."""
        if not isinstance(node.value, dict):
            if isinstance(node.value, list):
                node.report(f'a list needs its group, as in {node.key} = {{ by = "age", {key} = [...] }}.')
                return {node.key: ZERO}
            return {node.key: self.reading.expression(node)}
        node.allow((key, *GROUPED_KEYS, *more_keys))
        self.reading.remark_on_keys_without_file(node, ("column", *GRID_SETTINGS))
        grouped = self.grouped.get(node.key)
        if bool(node[key]) == bool(node["file"]):
            told = f"has both {key} and file. Keep one" if node[key] else f"has no {key}. Add {key} = a number"
            node.report(f"{node.key} {told}.")
        elif grouped:
            with (node[key] or node["file"]).checking():
                return dict(zip(grouped.members, self._members(node, key, grouped)))
        elif node[key] and not isinstance(node[key].value, list):
            return {node.key: self.reading.expression(node[key])}
        elif not node["by"]:
            node.report(f'{node.key} has several values, so it needs their group, as in by = "age".')
        return dict.fromkeys(grouped.members if grouped else [node.key], ZERO)

    def _members(self, node: Node, key: str, grouped: Grouped) -> list[Expression]:
        reading, scope = self.reading, self.reading.scope
        if node["file"]:
            from ztui.io.tables.arrays import read_array  # the reader's libraries are not needed at launch

            options = reading.table_settings(node, GRID_SETTINGS)
            with reading.data_file(node["file"]) as path:
                content = read_once(path, node.document.contents).content
                numbers, remarks = read_array(path, content, grouped, node["column"].text(), options)
            reading.remarks += remarks
            return [*map(Number, numbers)]
        loops = _loops(grouped, scope)
        if isinstance(node[key].value, list | dict):
            items = _items(node[key], grouped, grouped.groups)
            return [scope.expand(reading.formula(item), each) for item, each in zip(list(items), each_of(loops))]
        formula = reading.formula(node[key], loops)
        reading.repeated.append(Repeated(grouped.pattern, formula, loops, is_amount=node.key in scope.states))
        self.grouped[node.key] = replace(grouped, formula=formula)
        return [scope.expand(formula, each) for each in each_of(loops)]


def _loops(grouped: Grouped, scope: Scope) -> Loops:
    """An index that is given twice, as in ["age", "age"], could mean either, and so is bound to neither."""
    indices = [scope.index(text)[0] for text in grouped.by]
    return {
        index if indices.count(index) == 1 else f"#{place}": group
        for place, (index, group) in enumerate(zip(indices, grouped.groups))
    }


def _items(node: Node, grouped: Grouped, groups: tuple[Group, ...]) -> Iterator[Node]:
    """The entries of nested lists, or of tables by member, in the order of the members."""
    if not groups:
        if isinstance(node.value, list | dict):
            raise InputError(f"{grouped.pattern} has more levels of lists than it has groups. Add a group to by.")
        yield node
        return
    group, given = groups[0], node.value
    if isinstance(given, Mapping):
        node.allow(group.members, f"member of {group.name}")
        if missing := [member for member in group.members if member not in given]:
            raise InputError(f"{grouped.name} has no value for {missing[0]}. Add one.")
        items = [node[member] for member in group.members]
    elif isinstance(given, list) and len(given) == len(group.members):
        items = node.items()
    else:
        found = f"a list has {len(given)}" if isinstance(given, list) else "a list is missing"
        node.stop(f"{grouped.pattern} needs {grouped.shape} values, one for each member, and here {found}.")
    for item in items:
        yield from _items(item, grouped, groups[1:])
