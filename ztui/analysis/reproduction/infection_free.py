"""The state at which R0 is taken. The last axis of `y` and `p` counts points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.analysis.reproduction.matrices import next_generation_of
from ztui.analysis.reproduction.split import Term, signed_rate, split_of
from ztui.analysis.steady_state import Dynamics, steady_states
from ztui.compiler.autodiff import Jacobian, gross, total, with_zeros
from ztui.compiler.lowering import program_of
from ztui.model.expressions import ZERO, Expression, dependents, names_in, reach
from ztui.model.model import Model
from ztui.results import Array

Routes = dict[str, dict[str, Expression]]  # rates, by the state that is entered and then by the one that is left


class InfectionFree:
    """The model without infection: nobody is infected, and nothing flows into the infected states."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.is_infected = np.isin(model.state_names, model.infected)
        self.states = tuple(name for name in model.state_names if name not in model.infected)
        self.index = {name: index for index, name in enumerate(model.state_names)}
        rates = with_zeros(program_of(model, *self._rates()), model.infected)
        self.rates = replace(rates, states=self.states)
        self.turnover = gross(self.rates)
        self.jacobian = Jacobian.of(self.rates, self.states)
        self.pattern = Pattern(self.jacobian.rows, self.jacobian.columns, len(self.states))
        self.inputs = reach(rates.definitions, *rates.outputs)  # the names that the rates depend on
        matrices = next_generation_of(model).program_at_zero
        self.may_accumulate = ~np.isin(self.states, list(reach(matrices.definitions, *matrices.outputs)))
        self.is_population = np.array([model.quantities[name].low >= 0 for name in self.states], bool)

    @cached_property
    def is_susceptible(self) -> Array:
        """The states that infection takes from; or all the uninfected, where it takes from none that is written out."""
        sources = [name for ways in self.routes.values() for name in ways]
        is_source = np.isin(self.model.state_names, sources) & ~self.is_infected
        return is_source if is_source.any() else ~self.is_infected

    def immune_only_from_start(
        self, start: Array, y: Array, p: Array, settled: Callable[[Array, Array], Array]
    ) -> tuple[str, ...]:
        """The states that hold the immune at `y` only because they do at the `start`. Each array is one point."""
        model = self.model
        probe = np.abs(start).sum() * np.random.default_rng(0).uniform(0.05, 1, start.shape)
        first_sources = {self.index[next(iter(ways))] for ways in self.routes.values()}
        origins = {index for index in first_sources if not self.is_infected[index]}
        if not origins:
            return ()
        is_origin = np.isin(np.arange(len(start)), list(origins))
        # The immune are in a state that the infected or the susceptible move on to, or in one that nothing changes.
        rates = program_of(model, *model.rates_of_change)
        # A count of cases is not: it grows only where both are present.
        is_fed = (rates(0.0, probe * np.column_stack([is_origin, self.is_infected]), p) > 0).any(axis=1)
        is_inert = np.array([rate == ZERO for rate in model.rates_of_change])
        is_immune = (is_fed | is_inert) & ~is_origin & ~self.is_infected & (start[:, 0] > 0) & (y[:, 0] > 0)
        if not is_immune.any():
            return ()
        without_immunity = np.where(is_immune[:, None], 0, start)
        without_immunity[min(origins)] += start[is_immune].sum()
        is_immune &= ~np.isclose(settled(without_immunity, p), y, rtol=1e-6, atol=0)[:, 0]
        return tuple(compress(model.state_names, is_immune))

    def _rates(self) -> list[Expression]:
        """Return the uninfected states' rates of change, without the flows and terms that infect."""
        model = self.model
        infected = set(model.infected)
        flow_rates = []
        for flow in model.flows:
            infects = any(count > 0 and name in infected for name, count in flow.change.items())
            flow_rates.append(ZERO if infects else flow.rate)
        equations = dict(model.equations)
        for term in split_of(model):  # an equation gets back what it lost to infection
            if len(term.sources) != 1 or term.state not in equations:
                continue
            (source,) = term.sources
            if source in equations and source not in infected:
                equations[source] = total(equations[source], signed_rate(term))
        rates = dict(zip(model.state_names, model.net_rates(flow_rates, equations)))
        return [rates[name] for name in self.states]

    @cached_property
    def routes(self) -> Routes:
        """For each infected state, the states that it is entered from, each with its rate.

        Only the shortest ways in from the uninfected count, and the states that are furthest along come first.
        """
        of_infected = dependents(self.model.definitions, self.model.infected)
        gains = [term for term in split_of(self.model) if term.sources]
        caused_by_infected = [term for term in gains if not of_infected.isdisjoint(names_in(term.rate))]
        routes: Routes = {}
        self._add_routes(routes, caused_by_infected)
        self._add_routes(routes, gains)  # a relapse or an import counts only where there is no other way in
        return dict(reversed(routes.items()))

    def _add_routes(self, routes: Routes, gains: list[Term]) -> None:
        """Add the ways into the states that have none yet, by a breadth-first search along these gains."""
        by_source: dict[str, list[Term]] = defaultdict(list)
        for term in gains:
            for source in term.sources:
                by_source[source].append(term)
        frontier = {*self.states, *routes}
        while frontier:
            layer: Routes = defaultdict(dict)
            for source in sorted(frontier, key=self.index.__getitem__):
                for term in by_source[source]:
                    if term.state not in routes:
                        ways = layer[term.state]
                        ways[source] = total(ways.get(source, ZERO), signed_rate(term))
            routes.update(layer)
            frontier = set(layer)

    def put_back(self, start: Array, p: Array) -> Array:
        """Return the start with the infected moved back to where they came from, in proportion to the rates in."""
        y = start.copy()
        for name, ways in self.routes.items():
            infected = y[self.index[name]]
            sources = [self.index[source] for source in ways]
            if len(ways) > 1 and infected.any():
                weights = self._weights(ways, start, p)
                y[sources] += infected * weights / weights.sum(axis=0)
            else:
                y[sources[0]] += infected
        y[self.is_infected] = 0
        return y

    def _weights(self, ways: dict[str, Expression], start: Array, p: Array) -> Array:
        """Return the rates [way, point] at the start, with a few in every infected state."""
        few = 1e-9 * np.abs(start).sum(axis=0)
        probe = np.where(self.is_infected[:, None], np.maximum(start, few), start)
        weights = np.nan_to_num(program_of(self.model, *ways.values())(0.0, probe, p), posinf=0).clip(0)
        weights[0, ~weights.any(axis=0)] = 1  # where every way is closed, the first takes all
        return weights

    def settled(self, y: Array, p: Array) -> Array:
        """Where each state without infection comes to rest, with the rates as they are at t = 0; or NaN."""
        if all(rate == ZERO for rate in self.rates.outputs):
            return y
        starts = y[~self.is_infected]
        copies = np.arange(y.shape[1])  # for each point, the start that it shares
        inputs = np.vstack([starts, p[np.isin(self.model.parameter_names, list(self.inputs))]])
        varying = inputs[(inputs != inputs[:, :1]).any(axis=1)]
        if len(varying) < 2:  # most of a sweep's cells differ only in the infection's own parameters
            _, first, copies = np.unique(varying.sum(axis=0), return_index=True, return_inverse=True)
            starts, p = starts[:, first], p[:, first]
        dynamics = Dynamics(
            rates=lambda y, which: self.rates(0.0, y, p[:, which]),
            slopes=lambda y, which: self.jacobian.entries(0.0, y, p[:, which]),
            turnover=lambda y, which: self.turnover(0.0, y, p[:, which]),
            pattern=self.pattern,
            is_population=self.is_population,
            may_accumulate=self.may_accumulate,
        )
        return self.whole(steady_states(dynamics, starts)[:, copies])

    def whole(self, uninfected: Array) -> Array:
        """Return all the states [state, point], given the uninfected ones. The infected are zero."""
        y = np.zeros((len(self.is_infected), uninfected.shape[1]))
        y[~self.is_infected] = uninfected
        return y


infection_free_of = lru_cache(maxsize=8)(InfectionFree)
