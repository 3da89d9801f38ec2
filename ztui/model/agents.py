"""What only a network has: layers of contacts, differences between individuals, and the tracing of contacts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ztui.model.errors import InputError
from ztui.model.expressions import ONE, ZERO, Definitions, Expression, Number, evaluate, written
from ztui.model.random_values import RandomValue
from ztui.model.text import exact, rounded, shorten

MAX_LAYERS = 32
MAX_TRACINGS = 16
CLIQUES = "cliques"
TRAITS = ("infectiousness", "susceptibility")

Change = Callable[[Expression], Expression]


@dataclass(frozen=True)
class Layer:
    """One kind of contact. With no `generator` and no `path`, its edges are those of its name in the edge list."""

    name: str
    generator: str = ""  # CLIQUES, or one that the setting `graph` can name
    arguments: Definitions = ()  # of such a generator
    sizes: RandomValue | tuple[float, ...] = ()  # of cliques: a distribution, or the chances of 1, 2, 3 and so on
    path: str = ""  # of an edge list of its own
    among: tuple[str, ...] = ()  # members who are in it, or groups whose members each get a graph of their own
    head: tuple[str, ...] = ()  # members of whom each clique has at least one
    weight: Expression = ONE

    @property
    def graph(self) -> str:
        """Its graph, as a file gives it."""
        if isinstance(self.sizes, RandomValue):
            return f"{CLIQUES}(size={plainly(self.sizes)})"
        if self.sizes:
            return f"{CLIQUES}(size=[{', '.join(map(exact, self.sizes))}])"
        arguments = ", ".join(f"{name}={written(value)}" for name, value in self.arguments)
        return f"{self.generator}({arguments})" if self.generator else self.path

    @property
    def graph_expressions(self) -> tuple[Expression, ...]:
        """The numbers that its generator takes."""
        return self.sizes.for_drawing if isinstance(self.sizes, RandomValue) else tuple(dict(self.arguments).values())

    def rewritten(self, change: Change) -> Layer:
        return replace(
            self,
            arguments=tuple((name, change(value)) for name, value in self.arguments),
            sizes=self.sizes.rewritten(change) if isinstance(self.sizes, RandomValue) else self.sizes,
            weight=change(self.weight),
        )

    def check(self, values: Mapping[str, float]) -> None:
        _check_range(f"the weight of {self.name}", self.weight, values)
        if isinstance(self.sizes, RandomValue):
            self.sizes.check(values, f"in {self.name}, the size")
            if evaluate(self.sizes.mean, values) < 1:
                raise InputError(f"the cliques of {self.name} need a mean size of at least 1.")


@dataclass(frozen=True)
class Tracing:
    """Whoever takes the flow named `on` has their contacts looked for, `after` a delay."""

    on: str
    reach: Expression | Definitions  # the chance of finding a contact: in any layer, or by layer
    after: RandomValue
    moves: tuple[tuple[str, str], ...]  # from a state to another, as they were written: S and not its members
    capacity: Expression | None = None  # cases in a unit of time

    def reach_in(self, layer: str) -> Expression:
        return dict(self.reach).get(layer, ZERO) if isinstance(self.reach, tuple) else self.reach

    @property
    def reaches(self) -> tuple[Expression, ...]:
        return tuple(dict(self.reach).values()) if isinstance(self.reach, tuple) else (self.reach,)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return (*self.reaches, *self.after.for_drawing, *filter(None, [self.capacity]))

    def rewritten(self, change: Change) -> Tracing:
        reach = self.reach
        return replace(
            self,
            reach=tuple((layer, change(value)) for layer, value in reach)
            if isinstance(reach, tuple)
            else change(reach),
            after=self.after.rewritten(change),
            capacity=self.capacity and change(self.capacity),
        )

    def check(self, values: Mapping[str, float]) -> None:
        for reach in self.reaches:
            _check_range("the reach of tracing", reach, values, most=1)
        self.after.check(values, "the delay of tracing")
        _check_range("the capacity of tracing", self.capacity or ZERO, values)


@dataclass(frozen=True)
class Agents:
    """A model's [layers], [individuals] and [[tracing]]. It is false if the model has none of them."""

    layers: tuple[Layer, ...] = ()
    traits: tuple[tuple[str, RandomValue], ...] = ()  # by their names in TRAITS
    tracings: tuple[Tracing, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.layers or self.traits or self.tracings)

    @property
    def at_start(self) -> tuple[Expression, ...]:
        """What is worked out once, as the individuals are placed."""
        of_graphs = (expression for layer in self.layers for expression in layer.graph_expressions)
        return (*of_graphs, *(expression for _, trait in self.traits for expression in trait.for_drawing))

    @property
    def in_run(self) -> tuple[Expression, ...]:
        """What may change during a run."""
        of_tracings = (expression for tracing in self.tracings for expression in tracing.expressions)
        return (*(layer.weight for layer in self.layers), *of_tracings)

    def rewritten(self, change: Change) -> Agents:
        return Agents(
            tuple(layer.rewritten(change) for layer in self.layers),
            tuple((name, trait.rewritten(change)) for name, trait in self.traits),
            tuple(tracing.rewritten(change) for tracing in self.tracings),
        )

    def check(self, values: Mapping[str, float]) -> None:
        """Raise InputError if any part is impossible at these values."""
        for layer in self.layers:
            layer.check(values)
        for name, trait in self.traits:
            trait.check(values, f"the {name}")
        for tracing in self.tracings:
            tracing.check(values)


def plainly(value: RandomValue) -> str:
    """Return a distribution as text, and a fixed one as its value alone."""
    return written(value.mean) if value.family == "fixed" else str(value)


def _check_range(subject: str, expression: Expression, values: Mapping[str, float], most: float = 1e100) -> None:
    value = evaluate(expression, values)
    if not 0 <= value <= most:
        allowed = "from 0 to 1" if most == 1 else "at least 0"
        formula = "" if isinstance(expression, Number) else f", {shorten(written(expression), 60)},"
        raise InputError(f"{subject}{formula} must be {allowed}, not {rounded(value)}.")
