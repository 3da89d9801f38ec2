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
from ztui.model.scope import Loops, Scope, bindings_of
from ztui.model.totals import Repeated
from ztui.scenario.settings import GRID_SETTINGS

GROUPED_KEYS = ("by", "file", "column", *GRID_SETTINGS)


def read_groups(table: Node) -> dict[str, Group]:
    """Read the [groups] table. A group with a problem is reported, and gets one placeholder member."""
    groups = {}
    for node in table.entries():
        groups[node.key] = Group(node.key, ("1",))
        with node.checking():
            check_name(node.key)
            groups[node.key] = Group(node.key, _members(node.value))
            for member in groups[node.key].members:
                if table[member]:
                    raise InputError(f"'{member}' is both a group and a member. Rename one of them.")
    return groups


def _members(raw: object) -> tuple[str, ...]:
    if type(raw) is int:  # and not a bool
        count = raw
    elif isinstance(raw, list):
        count = len(raw)
    else:
        count = 0
    if count < 1:
        raise InputError('a group is a list of members, such as ["child", "adult"], or their number, such as 4.')
    if count > MAX_MEMBERS:
        raise InputError(f"the group has {count:,} members; the limit is {MAX_MEMBERS:,}.")
    members = tuple(map(str, raw if isinstance(raw, list) else range(1, count + 1)))
    for member in members:
        check_member(member)
    if len(set(members)) < len(members):
        repeated = next(member for member in members if members.count(member) > 1)
        raise InputError(f"'{repeated}' is listed twice. Keep one.")
    return members


def declared_by(node: Node, scope: Scope) -> Grouped | None:
    """Return the groups that an entry names in its `by` key, or None if that is missing or wrong."""
    by = node["by"]
    if not by:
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
        self.reading = reading
        self.grouped = dict(reading.scope.grouped)

    def quantities(self, node: Node, key: str, *more_keys: str) -> list[Quantity]:
        """Read a state or a parameter, as one quantity or as one for each member of its groups.

        `key` is where its value stands, and `more_keys` are the other keys that the caller allows.
        """
        values = self.expressions(node, key, "label", "unit", "min", "max", *more_keys)
        bounds = {"min": -math.inf, "max": math.inf}
        for bound, unbounded in bounds.items():
            if node[bound] and node[bound].value != unbounded:
                with node[bound].checking():
                    bounds[bound] = parse_number(node[bound].value, self.reading.scope.calendar)
        label = node["label"].text()
        unit = node["unit"].text()
        return [Quantity(name, value, label, bounds["min"], bounds["max"], unit=unit) for name, value in values.items()]

    def expressions(self, node: Node, key: str, *more_keys: str) -> dict[str, Expression]:
        """Return an entry's value by its name, or its members' values by theirs. After a problem, each is zero."""
        if isinstance(node.value, list):
            node.report(f'a list needs its group, as in {node.key} = {{ by = "age", {key} = [...] }}.')
            return {node.key: ZERO}
        if not isinstance(node.value, dict):
            return {node.key: self.reading.expression(node)}
        node.allow((key, *GROUPED_KEYS, *more_keys))
        self.reading.remark_on_keys_without_file(node, ("column", *GRID_SETTINGS))
        grouped = self.grouped.get(node.key)
        if node[key] and node["file"]:
            node.report(f"{node.key} has both {key} and file. Keep one.")
        elif not node[key] and not node["file"]:
            node.report(f"{node.key} has no {key}. Add {key} = a number.")
        elif grouped:
            with (node[key] or node["file"]).checking():
                return dict(zip(grouped.members, self._member_values(node, key, grouped)))
        elif node[key] and not isinstance(node[key].value, list):
            return {node.key: self.reading.expression(node[key])}
        elif not node["by"]:
            node.report(f'{node.key} has several values, so it needs their group, as in by = "age".')
        return dict.fromkeys(grouped.members if grouped else [node.key], ZERO)

    def _member_values(self, node: Node, key: str, grouped: Grouped) -> list[Expression]:
        """Read the members' values from a file, from a list or table, or from one formula for them all."""
        if node["file"]:
            return self._from_file(node, grouped)
        reading = self.reading
        scope = reading.scope
        loops = _loops(grouped, scope)
        if isinstance(node[key].value, list | dict):
            items = list(_items(node[key], grouped, grouped.groups))
            return [scope.expand(reading.formula(item), binding) for item, binding in zip(items, bindings_of(loops))]
        formula = reading.formula(node[key], loops)
        reading.repeated.append(Repeated(grouped.pattern, formula, loops, is_amount=node.key in scope.states))
        self.grouped[node.key] = replace(grouped, formula=formula)
        return [scope.expand(formula, binding) for binding in bindings_of(loops)]

    def _from_file(self, node: Node, grouped: Grouped) -> list[Expression]:
        from ztui.io.tables.arrays import read_array  # the reader's libraries are not needed at launch

        options = self.reading.table_settings(node, GRID_SETTINGS)
        with self.reading.data_file(node["file"]) as path:
            content = read_once(path, node.document.contents).content
            numbers, remarks = read_array(path, content, grouped, node["column"].text(), options)
        self.reading.remarks += remarks
        return [Number(number) for number in numbers]


def _loops(grouped: Grouped, scope: Scope) -> Loops:
    """Return the group of each index. An index given twice, as in ["age", "age"], is bound to neither."""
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
    group = groups[0]
    given = node.value
    if isinstance(given, Mapping):
        node.allow(group.members, f"member of {group.name}")
        for member in group.members:
            if member not in given:
                raise InputError(f"{grouped.name} has no value for {member}. Add one.")
        items = [node[member] for member in group.members]
    elif isinstance(given, list) and len(given) == len(group.members):
        items = node.items()
    else:
        mistake = f"a list has {len(given)}" if isinstance(given, list) else "a list is missing"
        node.stop(f"{grouped.pattern} needs {grouped.shape} values, one for each member, and here {mistake}.")
    for item in items:
        yield from _items(item, grouped, groups[1:])
