"""The state that is shared by the readers of all the parts of a model's file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from ztui.io.toml.document import Node
from ztui.model.errors import InputError
from ztui.model.expressions import ZERO, Expression, Number
from ztui.model.model import Model
from ztui.model.parser import parse_number
from ztui.model.scope import Loops, Scope, check_terms
from ztui.model.text import listed
from ztui.model.totals import Repeated
from ztui.scenario.data_settings import TableSettings
from ztui.scenario.settings import Settings
from ztui.scenario.wording import without_flags


@dataclass
class Reading:
    """The names that a model's file declares, and what has been gathered from it so far."""

    scope: Scope
    time_unit: str = ""
    terms: int = 0  # in all formulas so far, once groups are expanded
    remarks: list[str] = field(default_factory=list)
    repeated: list[Repeated] = field(default_factory=list)  # formulas with their groups, for the checks on totals

    def formula(self, node: Node, loops: Loops | None = None) -> Expression:
        """Parse a node without expanding its groups. Stop if expanding it over `loops` would pass the size limit."""
        if isinstance(node.value, list | dict):
            raise InputError(f"{node.key} must be a number, or an expression in quotes.")
        if not isinstance(node.value, str):
            return Number(parse_number(node.value, self.scope.calendar))
        formula = self.scope.parse(node.value)
        self.terms += self.scope.terms(formula, loops)
        try:
            check_terms(self.terms)
        except InputError as error:
            node.stop(str(error))
        return formula

    def expression(self, node: Node) -> Expression:
        """Parse a node and expand its groups. After a problem, report it and return zero."""
        with node.checking():
            return self.scope.expand(self.formula(node))
        return ZERO

    def table_settings(self, node: Node, names: Iterable[str]) -> TableSettings:
        """Return the settings for reading an entry's file, from those of its keys that are among `names`."""
        raw = {name: node[name].value for name in names if node[name]}
        return TableSettings(Settings.read(raw, Model("", ())).parsed)

    def remark_on_keys_without_file(self, node: Node, names: Iterable[str]) -> None:
        """Add a remark if an entry names no file but has keys among `names`, which apply only to a file."""
        unused = [name for name in names if node[name]]
        if unused and not node["file"]:
            self.remarks.append(
                f"In {node.key}, {listed(unused)} is not used, since it is for a file, and none is named."
            )

    @contextmanager
    def data_file(self, node: Node) -> Iterator[Path]:
        """Yield the path that a node names. A problem in that file is raised again as a problem of the node."""
        document = node.document
        if document.folder is None:
            raise InputError("this model cannot name another file. Give the numbers as a list.")
        if not isinstance(node.value, str) or not node.value or "\0" in node.value:
            raise InputError("file must be a path in quotes, relative to this file.")
        path = document.folder / os.path.expanduser(node.value)
        document.data_files.append(path)
        try:
            yield path
        except InputError as error:
            messages = [without_flags(str(replace(problem, quote=""))) for problem in error.problems]
            raise InputError(*messages) from None
