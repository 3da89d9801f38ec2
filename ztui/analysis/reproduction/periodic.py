"""R0 where the rates repeat. The last axis of every array counts points.

Along the periodic solution without infection, R0 is the number by which F must be divided for a few infected to be as
many after a period as before (Bacaër and Guernaoui, J. Math. Biol. 53, 2006; Wang and Zhao, J. Dyn. Diff. Equat. 20,
2008). The model is linearised about that solution and run on the batch engine, so switches and repeated events are
treated as in any run.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ztui.analysis.elimination import Pattern
from ztui.analysis.reproduction.infection_free import infection_free_of
from ztui.analysis.reproduction.matrices import Doubt, next_generation_of
from ztui.analysis.steady_state import Dynamics, steady_states
from ztui.compiler.autodiff import Jacobian, negated, product, total, with_zeros
from ztui.compiler.lowering import program_of, system_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import FAILED, Batch
from ztui.engines.event_tables import MAX_FIRINGS
from ztui.engines.launch import engine_of, launch
from ztui.model.expressions import ZERO, Expression, Name, names_in, reach
from ztui.model.model import Event, Model, Quantity
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_SHARE = "#share"  # of the new infections that is kept: 1 / R0 at the root
_SAMPLES = 96
_MISMATCH = 1e-4  # between one period's rates and the next: enough for a pi of 3.14159
_MOST_TRIES = 50
_MOST_CORNERS = 1000


def repeated_events(scenario: Scenario) -> tuple[Event, ...]:
    return tuple(event for event in scenario.all_events if event.kind != "at")


class Periodic:
    def __init__(self, scenario: Scenario, period: float) -> None:
        self.model = scenario.model
        self.period = period
        self.events = repeated_events(scenario)
        self.span = max(scenario.run.t_end, 2 * period)  # over which the rates must repeat
        self.free, self.matrices = infection_free_of(self.model), next_generation_of(self.model)
        linear = Scenario(_linearised(self.model, self.events), is_second_route=scenario.is_second_route)
        self.linear = linear.with_settings(t_end=period, tolerance=1e-11)

    def repeats(self, y: Array, p: Array) -> Array:
        """Whether the rates and the events' times have the period."""
        model = self.model
        rates = (*(flow.rate for flow in model.flows), *(rate for _, rate in model.equations))
        conditions = (event.trigger for event in self.events if event.kind == "when")
        program = program_of(model, *(each for each in (*rates, *conditions) if "t" in reach(model.definitions, each)))
        random = np.random.default_rng(0)
        probe = (np.abs(y).sum(axis=0) + 1e-100) * random.uniform(0.05, 1, (len(y), 1)) / len(y)
        largest, mismatch = np.zeros((2, len(program.outputs), y.shape[1]))
        every_time = np.vstack([random.uniform(self.period, self.span, (512, 1)) + 0 * y[0], self._past_breaks(y, p)])
        for times in np.array_split(every_time, int(np.clip(y.size // 200, 1, 512))):
            now, before = (program(t, probe[:, None], p[:, None]) for t in (times, times - self.period))
            largest = np.fmax(largest, np.abs(now).max(axis=1))
            mismatch = np.fmax(mismatch, np.abs(now - before).max(axis=1))
        intervals = program_of(model, *(event.trigger for event in self.events if event.kind == "every"))(0.0, y, p)
        with np.errstate(all="ignore"):
            firings = self.period / intervals
            fits = np.vstack([mismatch <= _MISMATCH * largest, np.abs(firings / firings.round() - 1) < 1e-9])
        return fits.min(axis=0, initial=True) & self._firings_repeat(probe, p, firings)

    def _past_breaks(self, y: Array, p: Array) -> Array:
        """Times [time, point] just after each known jump in the rates and a period later, to miss no window."""
        system = system_of(Scenario(self.model))
        breaks = np.vstack(
            [program_of(self.model, *system.breaks)(0.0, y, p), system.corners[:_MOST_CORNERS, None] + 0 * y[0]]
        )
        times = np.vstack([breaks, breaks + self.period]) + 1e-7 * self.period
        return np.where((times > self.period) & (times < self.span), times, 1.382 * self.period)

    def _firings_repeat(self, y: Array, p: Array, firings: Array) -> Array:
        """Whether each event that counts its firings does the same one period on. `firings` are those of a period."""
        repeats, per_period = np.ones(y.shape[1], bool), iter(firings)
        for event in self.events:
            count = next(per_period).round() if event.kind == "every" else 1
            if values := [value for _, value in event.assignments if "nth" in names_in(value) - {*self.model.names}]:
                program = program_of(self.model, *values).with_parameters("nth")
                last = np.nan_to_num(count * (self.span / self.period - 1)).clip(1, MAX_FIRINGS) + 0 * y[0]
                for nth in (*range(1, 13), *(np.ceil(share * last) for share in np.linspace(0.1, 1, 10))):
                    now, later = (program(0.0, y, np.vstack([p, nth + more + 0 * last])) for more in (0, count))
                    repeats &= np.isclose(now, later, rtol=1e-9, atol=0).all(axis=0)
        return repeats

    def parameters_in_cycle(self, y: Array, p: Array) -> Array:
        """The parameters at the start of a period, once the events have been through one."""
        return self._run(y, p).parameters[:-1] if self.events else p

    def settled(self, y: Array, p: Array) -> Array:
        """The start of the periodic solution that each state without infection settles to, or NaN."""
        free, size = self.free, len(self.free.states)
        assigned = {name for event in self.events for name, _ in event.assignments}
        if not size or not ("t" in free.inputs or assigned & {*free.inputs, *free.states}):
            return free.settled(y, p)

        def drift(uninfected: Array, which: Array) -> Array:
            batch = self._run(free.whole(uninfected), p[:, which])
            return np.where(batch.status == FAILED, np.nan, batch.y[:size] - uninfected)

        def slopes(uninfected: Array, which: Array) -> Array:
            steps = 1e-5 * (np.abs(uninfected) + 1e-2 * np.abs(uninfected).sum(axis=0) + 1e-100)
            trials = uninfected[:, None] + np.eye(size, size + 1)[:, :, None] * steps[:, None]
            drifts = drift(trials.reshape(size, -1), np.tile(which, size + 1)).reshape(trials.shape)
            entries = ((drifts[:, :-1] - drifts[:, -1:]) / steps).reshape(size**2, -1)
            return np.where(np.abs(entries) < 1e-8, 0, entries)

        pattern = Pattern(*np.divmod(np.arange(size**2), size), size)
        dynamics = Dynamics(
            drift, slopes, lambda y, _: 1e-3 * np.abs(y), pattern, free.is_population, free.may_accumulate, 1e-9
        )
        return free.whole(steady_states(dynamics, y[~free.is_infected]))

    def numbers(self, y: Array, p: Array) -> tuple[Array, Array]:
        """R0 along the solution from each state without infection, and the Doubt where it is NaN."""
        matrices, growth, count = self.matrices, self.matrices.growth, y.shape[1]
        batch = self._run(y, p, times=(np.arange(_SAMPLES) + 0.5) / _SAMPLES * self.period)
        inputs = program_of(self.linear.model)
        entries, slopes = (
            batch.evaluate_rows(replace(inputs, definitions=each.definitions, outputs=each.outputs))
            for each in (matrices.program_at_zero, growth.program)
        )
        averages, doubts = matrices.radius(entries.mean(axis=2))
        doubts[(entries[: matrices.f_count] < 0).any(axis=(0, 2))] = Doubt.NEGATIVE
        doubts[batch.status == FAILED] = Doubt.UNSOLVED
        if self.events:  # one that scales a value each time does not repeat
            twice = self._run(y, p, periods=2).parameters[:-1]
            doubts[~np.isclose(twice, p, rtol=1e-9, atol=0).all(axis=0)] = Doubt.NOT_PERIODIC
        # An event may be the only way out of the infected states.
        is_culled = any(name in matrices.states for event in self.events for name, _ in event.assignments)
        which = np.flatnonzero((doubts == Doubt.NONE) | ((doubts == Doubt.NO_EXIT) & is_culled))
        numbers = np.full(count, np.nan)
        exits = entries[matrices.f_count :][(matrices.rows == matrices.columns)[matrices.f_count :]].mean(axis=2)
        generations = self.period * exits.min(axis=0, initial=np.inf).clip(0, 1e100) / max(len(matrices.states), 1)
        numbers[which] = self._root(y[:, which], p[:, which], averages[which], generations[which])
        doubts[which] = np.where(np.isnan(numbers[which]), Doubt.UNSOLVED, Doubt.NONE)
        # Infection by way of a state not marked infected would be missed here as in the averaged model.
        is_missed = (numbers < 1) & (growth.doubts(averages, slopes.mean(axis=2)) == Doubt.GROWS_ANYWAY)
        doubts[is_missed] = Doubt.GROWS_ANYWAY
        return np.where(is_missed, np.nan, numbers), doubts

    def _root(self, y: Array, p: Array, guesses: Array, generations: Array) -> Array:
        """By the secant method on the share of new infections, within a bracket that narrows.

        A period holds at least so many `generations`, which tells how near the root a small growth is.
        """
        numbers, active = np.full(len(guesses), np.nan), np.arange(len(guesses))
        share = 1 / np.where(guesses > 0, guesses, 1)
        low, high, last_share, last_growth = np.full((4, len(share)), [[0], [np.inf], [np.nan], [np.nan]])
        with np.errstate(all="ignore"):
            for attempt in range(_MOST_TRIES):
                if not active.size:
                    break
                growth = self._log_multiplier(y[:, active], p[:, active], share)
                low, high = np.where(growth < 0, share, low), np.where(growth < 0, high, share)
                new = share - growth * (share - last_share) / (growth - last_growth)
                new = (
                    np.where(np.isfinite(growth), share * (1 - 1e-3 * np.sign(growth)), np.nan) if not attempt else new
                )
                is_root = np.abs(growth) <= 1e-9 * np.minimum(generations[active], 100)
                is_found = is_root | (np.isfinite(growth + last_growth) & (np.abs(new - share) < 1e-8 * share))
                numbers[active[is_found]] = 1 / np.where(is_root, share, new)[is_found]
                has_none = (growth < 0) & (share > 1e12) & (guesses[active] == 0)
                numbers[active[has_none]] = 0
                fallback = np.where(np.isinf(high), 10 * low, (low + high) / 2)
                new = np.where((low < new) & (new < high), new, fallback)
                goes_on = ~is_found & ~has_none
                carried = active, new, low, high, share, growth
                active, share, low, high, last_share, last_growth = (each[goes_on] for each in carried)
        return numbers

    def _log_multiplier(self, y: Array, p: Array, share: Array) -> Array:
        """The logarithm of the largest Floquet multiplier. It is infinite where the numbers leave a double's range."""
        size, count = len(self.matrices.states), len(share)
        seeds = np.tile(np.eye(size), count)
        times = np.linspace(0, self.period, 12)
        batch = self._run(y.repeat(size, axis=1), p.repeat(size, axis=1), seeds, share.repeat(size), times)
        infected = np.abs(batch.rows[:, :, -size:]).reshape(count, size, len(times), size)
        is_finite = np.isfinite(infected.max(axis=(1, 2, 3)))
        monodromy = np.where(is_finite[:, None, None], batch.y[-size:].T.reshape(count, size, size), 0)
        growth = np.log(np.abs(np.linalg.eigvals(monodromy)).max(axis=1))
        return np.where(is_finite, np.where(infected.max(axis=(1, 3)).min(axis=1) > 1e-170, growth, -np.inf), np.inf)

    def _run(
        self,
        y: Array,
        p: Array,
        infected: Array | None = None,
        share: Array | None = None,
        times: Array | None = None,
        periods: int = 1,
    ) -> Batch:
        varied = dict(zip((*self.free.states, *self.model.parameter_names), (*y[~self.free.is_infected], *p)))
        if infected is not None and share is not None:
            varied |= {**dict(zip(self.matrices.states, infected)), _SHARE: share}
        scenario = self.linear.with_settings(t_end=periods * self.period)
        rows = np.empty(0) if times is None else times
        engine = launch(scenario, engine_of(scenario), rows, np.arange(y.shape[1]), varied)
        engine.run_to()
        return engine.batch


@lru_cache(maxsize=8)
def _linearised(model: Model, events: tuple[Event, ...]) -> Model:
    """The uninfected states without infection, and then the infected, too few to affect them."""
    free, matrices = infection_free_of(model), next_generation_of(model)
    entries, chain = matrices.program_at_zero, matrices.states
    definitions = dict(free.rates.definitions + entries.definitions)
    changes: list[list[Expression]] = [[] for _ in chain]
    for index, (row, column, entry) in enumerate(zip(matrices.rows, matrices.columns, entries.outputs)):
        term = product(entry, Name(chain[column]))
        changes[row].append(product(Name(_SHARE), term) if index < matrices.f_count else negated(term))

    def at_zero(program: Program) -> tuple[Expression, ...]:
        program = with_zeros(program, model.infected)
        definitions.update(program.definitions)
        return program.outputs

    def assignment(name: str, value: Expression) -> Expression:
        if name not in chain:
            return at_zero(program_of(model, value))[0]
        slopes = Jacobian.of(program_of(model, value), chain)
        return total(*(product(slope, Name(chain[j])) for slope, j in zip(at_zero(slopes.entries), slopes.columns)))

    kept = {*chain, *free.states, *model.parameter_names}
    events = tuple(
        replace(
            event,
            trigger=at_zero(program_of(model, event.trigger))[0],
            assignments=tuple((name, assignment(name, value)) for name, value in event.assignments if name in kept),
        )
        for event in events
    )
    return Model(
        model.name,
        states=tuple(Quantity(name, ZERO) for name in (*free.states, *chain)),
        parameters=tuple(Quantity(name, ZERO) for name in (*model.parameter_names, _SHARE)),
        equations=(
            *zip(free.states, free.rates.outputs),
            *((name, total(*each)) for name, each in zip(chain, changes)),
        ),
        derived=(*definitions.items(),),
        events=events,
    )
