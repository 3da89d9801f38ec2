"""What every part of a model's file is read with: its names, the room that is left, and the files that it may open."""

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
from ztui.scenario.settings import Settings, TableSettings
from ztui.scenario.wording import without_flags


@dataclass
class Reading:
    scope: Scope
    time_unit: str = ""
    terms: int = 0  # in what has been written out so far
    remarks: list[str] = field(default_factory=list)
    repeated: list[Repeated] = field(default_factory=list)

    def formula(self, node: Node, loops: Loops | None = None) -> Expression:
        """As it is written. It is refused here if repeating it over `loops` would make the model too large."""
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
        """Written out. A problem is reported, and zero stands in."""
        with node.checking():
            return self.scope.expand(self.formula(node))
        return ZERO

    def table_settings(self, node: Node, names: Iterable[str]) -> TableSettings:
        """Those of the `names` in [table] that an entry with a file gives as its own keys."""
        raw = {name: node[name].value for name in names if node[name]}
        return TableSettings(Settings.read(raw, Model("", ())).parsed)

    def remark_on_keys_without_file(self, node: Node, names: Iterable[str]) -> None:
        if not node["file"] and (unused := [name for name in names if node[name]]):
            self.remarks.append(
                f"In {node.key}, {listed(unused)} is not used, since it is for a file, and none is named."
            )

    @contextmanager
    def data_file(self, node: Node) -> Iterator[Path]:
        """The file that a node names. A problem in it is reported at that node, with its own place."""
        document = node.document
        if document.folder is None:
            raise InputError("this model cannot name another file. Give the numbers as a list.")
        if not isinstance(node.value, str) or not node.value or "\0" in node.value:
            raise InputError("file must be a path in quotes, relative to this file.")
        document.data_files.append(path := document.folder / os.path.expanduser(node.value))
        try:
            yield path
        except InputError as error:
            told = (without_flags(str(replace(each, quote=""))) for each in error.problems)
            raise InputError(*told) from None
