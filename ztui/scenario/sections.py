"""How a setting is declared: as an attribute of a section. `settings` has the declarations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

from ztui.model.errors import InputError, Problem
from ztui.model.model import Model
from ztui.scenario.kinds import Kind

T = TypeVar("T")


@dataclass
class Setting(Generic[T]):
    """An attribute of a Section. It takes its name and its table from where it stands."""

    kind: Kind[T]
    default: T
    help: str
    metavar: str = ""
    syntax: str = ""  # for --help; the app's editors offer it instead
    heading: str = ""  # of its flag in --help, where that is not its section's
    is_for_presets: bool = False  # so --help leaves it out
    label: str = ""  # in the form; by default its name in words
    is_span: bool = False  # it is a length of the model's time
    name: str = field(init=False)
    table: str = field(init=False)

    def __set_name__(self, section: type[Section], name: str) -> None:
        self.name = name
        self.table = section.table
        self.heading = self.heading or section.heading
        self.label = self.label or name.replace("_", " ").capitalize()

    def __get__(self, section: Section, _: object = None) -> T:
        value: T = section.parsed.get(self.name, self.default)
        vars(section)[self.name] = value  # where Python finds it from now on, at a tenth of the cost
        return value

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def read(self, raw: object, model: Model) -> T:
        if self.default is None and (raw is None or (isinstance(raw, str) and not raw)):
            return self.default
        try:
            return self.kind.read(raw, model)
        except InputError as error:
            raise InputError(*(Problem(f"{self.name}: {problem.message}") for problem in error.problems)) from None


@dataclass(frozen=True)
class Section:
    """A scenario's settings of one subject, with the defaults for those that it leaves out."""

    table: ClassVar[str]  # its table in a file; the run's own settings stand at the top
    heading: ClassVar[str]  # of its flags in --help
    parsed: Mapping[str, Any]
