"""What an engine is given in place of a scenario: only what it needs in order to run. `launch.spec_of` makes one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ztui.compiler.lowering import System, cached_system
from ztui.model.events import Event
from ztui.model.expressions import Expression, Inflow
from ztui.model.model import Model
from ztui.model.stages import Staging, stage_counts
from ztui.scenario.engines import EngineSpec
from ztui.scenario.notations.graph import Graph

if TYPE_CHECKING:
    from ztui.io.contacts import ListedContacts
    from ztui.io.edge_lists import Edges


class NetworkSpec(NamedTuple):
    """The settings of the network engine."""

    graph: Graph
    read_edges: Callable[[], Edges]  # returns the user's own graph, where `graph` has no generator
    read_contacts: Callable[[], ListedContacts]  # returns what all the user's files say of layers and nodes
    mean_degree: float | None  # what a rate along an edge is divided by, in place of the graph's own
    targets_best_connected: bool  # an event moves the individuals with the most contacts first
    logs_infections: bool  # who infected whom is recorded
    checks_graph_per_run: bool  # runs may differ in their graphs, so an impossible one fails only its own run
    highest_varied_degree: float  # the greatest mean degree that a run may be given, or 0 if the degree is not varied


@dataclass(frozen=True, eq=False)
class RunSpec:
    """A model, with the values and settings that decide how it runs. Times are in the model's unit."""

    model: Model
    engine: EngineSpec  # what the engine has declared that it can do
    values: Mapping[str, float]  # parameters and starting states that differ from the model's
    added_events: tuple[Event, ...]  # besides the model's own
    until: Expression | None  # a run ends once this holds
    inflows: tuple[Inflow, ...]  # whose incidence is counted
    t_end: float
    step_length: float  # of Euler's and binomial steps
    tolerance: float  # the relative error of an ODE step, in a run that is not displayed
    seed: int | None
    lattice_side: int  # sites along an edge of the grid
    draws_pairs: bool  # this and the next are the two points that Miranda Filho et al. leave open
    steps_by_generation: bool
    network: NetworkSpec
    has_exact_waits: bool  # and no hidden stages
    varied: Collection[str] = ()  # the names that have a value for each run

    @property
    def events(self) -> tuple[Event, ...]:
        """The model's events, and then the added ones."""
        return (*self.model.events, *self.added_events)

    @property
    def required_seed(self) -> int:
        """The seed, which a stochastic run must have been given."""
        assert self.seed is not None
        return self.seed

    def start(self) -> dict[str, float]:
        """Return the value of every name at t = 0. Raises InputError if one is out of its range."""
        start = self.model.start(self.values)
        for name, quantity in self.model.quantities.items():
            quantity.check(start[name])
        return start

    def system(self, tracked: tuple[Expression, ...] = (), integrated: tuple[Expression, ...] = ()) -> System:
        """Return the model, events and end condition lowered for the engine.

        It will find the peaks of the `tracked` expressions, and has a hidden state for each `integrated` one.
        """
        is_adaptive = self.engine.is_adaptive
        staging = None
        if self.model.waits and not self.has_exact_waits:
            counts = stage_counts(self.model, self.added_events, self.values, self.varied)
            staging = Staging(counts, self.engine.is_stochastic)
        return cached_system(
            self.model, self.events, self.until, is_adaptive, self.inflows, tracked, integrated, staging
        )
