"""The setting `graph`: a generator with its arguments, the path of an edge list, or a graph from Python."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ztui.model.errors import InputError, unknown
from ztui.model.model import Model
from ztui.model.parser import split_outside_brackets
from ztui.model.text import exact, listed, shorten
from ztui.scenario.kinds import Kind, Range, Text, WholeRange

MAX_NODES, MAX_EDGES = 5_000_000, 25_000_000

# With the defaults of their arguments.
GENERATORS: dict[str, dict[str, float]] = {
    "random": {"degree": 10},
    "regular": {"degree": 4},
    "small-world": {"degree": 6, "rewire": 0.1},
    "scale-free": {"degree": 6},
    "households": {"size": 4, "degree": 6},
}
ARGUMENTS: dict[str, tuple[Range | WholeRange, str]] = {
    "degree": (Range(0, MAX_NODES), "the mean number of contacts that an individual has"),
    "rewire": (Range(0, 1), "the share of the ring's edges that lead anywhere"),
    "size": (WholeRange(1, MAX_NODES), "of a household, whose members all meet; the other contacts are at random"),
}
PREFIX = "graph."  # before an argument that the model has the name of


@dataclass(frozen=True, eq=False)
class GivenGraph:
    """A SciPy sparse matrix or a NetworkX graph."""

    graph: Any


@dataclass(frozen=True)
class Graph:
    """A contact network: a `generator` with its `arguments`, the `path` of an edge list, or one `given` in Python."""

    generator: str = ""
    arguments: tuple[tuple[str, float], ...] = ()
    path: str = ""
    given: GivenGraph | None = None

    @classmethod
    def made_by(cls, generator: str) -> Graph:
        return cls(generator, tuple(GENERATORS[generator].items()))

    def __getitem__(self, name: str) -> float:
        return dict(self.arguments)[name]

    def __str__(self) -> str:
        if not self.generator:
            return self.path or "(given in Python)"
        return f"{self.generator}({', '.join(f'{name}={exact(value)}' for name, value in self.arguments)})"

    def with_arguments(self, values: Mapping[str, float]) -> Graph:
        return replace(self, arguments=tuple((name, values.get(name, old)) for name, old in self.arguments))

    def read_argument(self, name: str, raw: object, model: Model) -> Graph:
        if name not in dict(self.arguments):
            there = f"Its arguments are {listed(dict(self.arguments))}" if self.generator else "Choose a generator"
            raise InputError(f"the graph {shorten(str(self), 60)} has no argument '{shorten(name, 30)}'. {there}.")
        try:
            return self.with_arguments({name: ARGUMENTS[name][0].read(raw, model)})
        except InputError as error:
            raise InputError(f"{name} {error}" if str(error).startswith("must") else f"{name}: {error}") from None

    @property
    def degree_step(self) -> int:
        """The number that its degree must be a multiple of, or 0 if any degree will do."""
        return {"regular": 1, "small-world": 2}.get(self.generator, 0)

    def why_impossible(self, nodes: int) -> str:
        """Why a generator cannot make its graph on so many nodes, or ""."""
        degree = self["degree"]
        size = dict(self.arguments).get("size", 1)
        least = {"scale-free": 2, "households": size - 1}.get(self.generator, 0)
        if degree > max(nodes - 1, 0):
            return f"among {nodes:,} individuals the degree is at most {max(nodes - 1, 0):,}, and {self} asks for more"
        if self.degree_step and degree % self.degree_step:
            return f"{self} needs {'an even' if self.degree_step == 2 else 'a whole'} degree"
        if size % 1:
            return f"{self} needs a whole size"
        if degree < least:
            reason = ", which counts the household too" if size > 1 else ""
            return f"{self} needs a degree of at least {least:g}{reason}"
        if self.generator == "regular" and nodes * degree % 2:
            return f"{self} cannot pair off an odd degree among an odd number of individuals, {nodes:,}. Change one"
        if nodes * degree > 2 * MAX_EDGES:
            return f"{self} would have {nodes * degree / 2:,.0f} edges; the limit is {MAX_EDGES:,}. Lower the degree"
        return ""


def argument_named(name: str, model: Model) -> str:
    """The argument of a generator that this name stands for, or "". The model's own names come first."""
    bare = name.removeprefix(PREFIX)
    return bare if bare in ARGUMENTS and name not in model.scope.names else ""


def name_of_argument(argument: str, model: Model) -> str:
    """Return the name that sets a generator's argument: `degree`, or `graph.degree` if the model has that name."""
    return PREFIX + argument if argument in model.scope.names else argument


def _graph_from_text(text: str, model: Model) -> Graph:
    """Read NAME or NAME(ARGUMENTS) as a generator, and any other text as a path."""
    match = re.fullmatch(r"([\w -]+?)\s*(?:\((.*?)(\)?))?", text)
    if not match:
        return Graph(path=text)
    name, arguments, closing_bracket = match.groups()
    generator = re.sub("[_ ]", "-", name.casefold())
    if generator not in GENERATORS:
        if arguments is None or re.search(r"\.[a-z]+$", text):
            return Graph(path=text)
        raise InputError(unknown("generator", name, GENERATORS))
    graph = Graph.made_by(generator)
    if arguments is None:
        return graph
    parts = [part for part in split_outside_brackets(arguments, ",") if part.strip()]
    if not closing_bracket or len(parts) > len(graph.arguments):
        raise InputError(f"write it as {graph}, not '{shorten(text, 60)}'.")
    for part, positional_name in zip(parts, GENERATORS[generator]):
        keyword, _, value = part.rpartition("=")
        graph = graph.read_argument(keyword.strip() or positional_name, value, model)
    return graph


class GraphKind(Kind[Graph]):
    def read(self, raw: object, model: Model) -> Graph:
        if isinstance(raw, Graph):
            return raw
        if hasattr(raw, "tocoo") or hasattr(raw, "number_of_nodes"):
            return Graph(given=GivenGraph(raw))
        if hasattr(raw, "shape"):
            raise InputError("give a matrix as a SciPy sparse one, such as scipy.sparse.csr_array(matrix).")
        return _graph_from_text(Text().read(raw, model) or "random", model)

    def plain(self, value: Graph) -> str:
        return str(value)
