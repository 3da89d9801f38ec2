"""The state at which R0 is taken. The last axis of `y` and `p` counts points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.analysis.reproduction.matrices import next_generation_of
from ztui.analysis.reproduction.split import Term, signed_rate, split_of
from ztui.analysis.steady_state import Dynamics, steady_states
from ztui.compiler.autodiff import Jacobian, gross, product, total, with_zeros
from ztui.compiler.lowering import program_of
from ztui.model.expressions import ZERO, Expression, Number, dependents, names_in, reach
from ztui.model.model import Model
from ztui.results import Array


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
        self.inputs = reach(rates.definitions, *rates.outputs)
        matrices = next_generation_of(model).program_at_zero
        self.may_accumulate = ~np.isin(self.states, list(reach(matrices.definitions, *matrices.outputs)))
        self.is_population = np.array([model.quantities[name].low >= 0 for name in self.states], bool)

    @cached_property
    def is_susceptible(self) -> Array:
        """The states that infection takes from; or all the uninfected, where it takes from none that is written out."""
        sources = np.isin(self.model.state_names, [name for ways in self.routes.values() for name in ways])
        return (sources if (sources & ~self.is_infected).any() else True) & ~self.is_infected

    def immune_by_start(
        self, start: Array, y: Array, p: Array, settled: Callable[[Array, Array], Array]
    ) -> tuple[str, ...]:
        """The states that hold the immune at `y` only because they do at the `start`. Each array is one point."""
        model = self.model
        probe = np.abs(start).sum() * np.random.default_rng(0).uniform(0.05, 1, start.shape)
        origins = {self.index[next(iter(ways))] for ways in self.routes.values()} & {*np.flatnonzero(~self.is_infected)}
        if not origins:
            return ()
        is_origin = np.isin(np.arange(len(start)), list(origins))
        # The immune are in a state that the infected or the susceptible move on to, or in one that nothing changes.
        rates = program_of(model, *model.rates_of_change)
        # A count of cases is not: it grows only where both are present.
        is_fed = (rates(0.0, probe * np.column_stack([is_origin, self.is_infected]), p) > 0).max(axis=1)
        is_inert = np.array([rate == ZERO for rate in model.rates_of_change])
        is_immune = (is_fed | is_inert) & ~is_origin & ~self.is_infected & (start[:, 0] > 0) & (y[:, 0] > 0)
        if not is_immune.any():
            return ()
        other = np.where(is_immune[:, None], 0, start)
        other[min(origins)] += start[is_immune].sum()
        other = settled(other, p)
        is_immune &= ~np.isclose(other, y, rtol=1e-6, atol=0)[:, 0]
        return tuple(name for name, is_so in zip(model.state_names, is_immune) if is_so)

    def _rates(self) -> list[Expression]:
        model, infected = self.model, set(self.model.infected)
        infects = [any(flow.change.get(name, 0) > 0 for name in infected & flow.change.keys()) for flow in model.flows]
        flow_rates = [ZERO if is_cut else flow.rate for flow, is_cut in zip(model.flows, infects)]
        equations = dict(model.equations)
        for term in split_of(model):  # an equation gets back what it lost to infection
            if len(term.sources) == 1 and term.sources[0] in equations.keys() - infected and term.state in equations:
                equations[term.sources[0]] = total(equations[term.sources[0]], signed_rate(term))
        rates = dict(zip(model.state_names, model.net_rates(flow_rates, equations)))
        return [rates[name] for name in self.states]

    @cached_property
    def routes(self) -> dict[str, dict[str, Expression]]:
        """For each infected state, the states that it is entered from, each with its rate. Only the shortest ways in
        from the uninfected count, and the states that are furthest along come first.
        """
        of_infected = dependents(self.model.definitions, self.model.infected)
        gains = [term for term in split_of(self.model) if term.sources]
        # A relapse or an import is nobody's origin, unless there is no other way in.
        caught = [term for term in gains if not of_infected.isdisjoint(names_in(term.rate))]
        routes: dict[str, dict[str, Expression]] = {}
        for terms in (caught, gains):
            nearer = {*self.states, *routes}
            by_source: dict[str, list[Term]] = defaultdict(list)
            for term in terms:
                for source in term.sources:
                    by_source[source].append(term)
            while nearer:
                layer: dict[str, dict[str, Expression]] = defaultdict(dict)
                for source in sorted(nearer, key=self.index.__getitem__):
                    for term in (each for each in by_source[source] if each.state not in routes):
                        rate = product(Number(term.count), term.rate)
                        layer[term.state][source] = total(layer[term.state].get(source, ZERO), rate)
                routes |= layer
                nearer = set(layer)
        return dict(reversed(routes.items()))

    def put_back(self, start: Array, p: Array) -> Array:
        """The start, with the infected returned to where they came from, in proportion to the rates of the ways in."""
        y, probe = start.copy(), None
        for name, ways in self.routes.items():
            infected, sources = y[self.index[name]], [self.index[source] for source in ways]
            if len(ways) > 1 and infected.any():
                if probe is None:
                    few = 1e-9 * np.abs(start).sum(axis=0)
                    probe = np.where(self.is_infected[:, None], np.maximum(start, few), start)
                weights = np.nan_to_num(program_of(self.model, *ways.values())(0.0, probe, p), posinf=0).clip(0)
                weights[0] += ~weights.any(axis=0)
                y[sources] += infected * weights / weights.sum(axis=0)
            else:
                y[sources[0]] += infected
        y[self.is_infected] = 0
        return y

    def settled(self, y: Array, p: Array) -> Array:
        """Where each state without infection comes to rest, with the rates as they are at t = 0; or NaN."""
        if all(rate == ZERO for rate in self.rates.outputs):
            return y
        starts, copies = y[~self.is_infected], np.arange(y.shape[1])
        inputs = np.vstack([starts, p[np.isin(self.model.parameter_names, list(self.inputs))]])
        varying = inputs[(inputs != inputs[:, :1]).any(axis=1)]
        if len(varying) < 2:  # most of a sweep's cells differ only in the infection's own parameters
            _, first, copies = np.unique(varying.sum(axis=0), return_index=True, return_inverse=True)
            starts, p = starts[:, first], p[:, first]
        dynamics = Dynamics(
            lambda y, which: self.rates(0.0, y, p[:, which]),
            lambda y, which: self.jacobian.entries(0.0, y, p[:, which]),
            lambda y, which: self.turnover(0.0, y, p[:, which]),
            self.pattern,
            self.is_population,
            self.may_accumulate,
        )
        return self.whole(steady_states(dynamics, starts)[:, copies])

    def whole(self, uninfected: Array) -> Array:
        """Every state, with the infected at zero."""
        y = np.zeros((len(self.is_infected), uninfected.shape[1]))
        y[~self.is_infected] = uninfected
        return y


infection_free_of = lru_cache(maxsize=8)(InfectionFree)
