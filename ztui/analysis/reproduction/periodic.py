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
from ztui.analysis.reproduction.matrices import Doubt, Radii, next_generation_of
from ztui.analysis.steady_state import Dynamics, steady_states
from ztui.compiler.autodiff import Jacobian, negated, product, total, with_zeros
from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import FAILED, Batch
from ztui.engines.event_tables import MAX_FIRINGS
from ztui.engines.launch import engine_of, launch, system_of
from ztui.model.agents import Agents
from ztui.model.events import Event
from ztui.model.expressions import ZERO, Expression, Name, names_in, reach
from ztui.model.model import Model, Quantity
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_SHARE = "#share"  # the factor on the new infections: 1 / R0 at the root
_SAMPLES = 96
_MISMATCH = 1e-4  # between one period's rates and the next: enough for a pi of 3.14159
_MOST_TRIES = 50
_MOST_CORNERS = 1000


def repeated_events(scenario: Scenario) -> tuple[Event, ...]:
    """Return the events that can fire more than once."""
    return tuple(event for event in scenario.all_events if event.kind != "at")


class Periodic:
    """Finds R0 over a period. Its methods take states `y` [state, point] and parameters `p` [parameter, point]."""

    def __init__(self, scenario: Scenario, period: float) -> None:
        self.model = replace(scenario.model, agents=Agents())  # R0 is the ODE's
        self.period = period
        self.events = repeated_events(scenario)
        self.span = max(scenario.run.t_end, 2 * period)  # over which the rates must repeat
        self.free = infection_free_of(self.model)
        self.matrices = next_generation_of(self.model)
        linear = Scenario(_linearised(self.model, self.events), is_second_route=scenario.is_second_route)
        self.linear = linear.with_settings(t_end=period, tolerance=1e-11)

    def repeats(self, y: Array, p: Array) -> Array:
        """Return whether the rates and the events have the period, for each point."""
        random = np.random.default_rng(0)
        probe = (np.abs(y).sum(axis=0) + 1e-100) * random.uniform(0.05, 1, (len(y), 1)) / len(y)
        random_times = _at_every_point(random.uniform(self.period, self.span, 512), y)
        rates_repeat = self._rates_repeat(np.vstack([random_times, self._past_breaks(y, p)]), probe, p)

        intervals = [event.trigger for event in self.events if event.kind == "every"]
        lengths = program_of(self.model, *intervals)(0.0, y, p)
        with np.errstate(all="ignore"):
            firings = self.period / lengths
            are_whole = (np.abs(firings / firings.round() - 1) < 1e-9).all(axis=0)
        return rates_repeat & are_whole & self._firings_repeat(probe, p, firings)

    def _rates_repeat(self, times: Array, y: Array, p: Array) -> Array:
        """Whether the rates and the events' conditions at `times` [time, point] are as they were a period before."""
        model = self.model
        expressions = [flow.rate for flow in model.flows]
        expressions += [rate for _, rate in model.equations]
        expressions += [event.trigger for event in self.events if event.kind == "when"]
        timed = [expression for expression in expressions if "t" in reach(model.definitions, expression)]
        program = program_of(model, *timed)
        largest = np.zeros((len(timed), y.shape[1]))
        mismatch = np.zeros_like(largest)
        for part in np.array_split(times, int(np.clip(y.size // 200, 1, 512))):
            now = program(part, y[:, None], p[:, None])
            before = program(part - self.period, y[:, None], p[:, None])
            largest = np.fmax(largest, np.abs(now).max(axis=1))
            mismatch = np.fmax(mismatch, np.abs(now - before).max(axis=1))
        with np.errstate(all="ignore"):
            return np.asarray((mismatch <= _MISMATCH * largest).all(axis=0))

    def _past_breaks(self, y: Array, p: Array) -> Array:
        """Times [time, point] just after each known jump in the rates and a period later, to miss no window."""
        system = system_of(Scenario(self.model))
        corners = _at_every_point(system.corners[:_MOST_CORNERS], y)
        breaks = np.vstack([program_of(self.model, *system.breaks)(0.0, y, p), corners])
        times = np.vstack([breaks, breaks + self.period]) + 1e-7 * self.period
        return np.where((times > self.period) & (times < self.span), times, 1.382 * self.period)

    def _firings_repeat(self, y: Array, p: Array, firings: Array) -> Array:
        """Whether each event that counts its firings does the same one period on. `firings` are those of a period."""
        repeats = np.ones(y.shape[1], bool)
        firings_by_event = iter(firings)
        for event in self.events:
            per_period = next(firings_by_event).round() if event.kind == "every" else 1
            counting = [value for _, value in event.assignments if "nth" in names_in(value)]
            if not counting or "nth" in self.model.names:
                continue
            program = program_of(self.model, *counting).with_parameters("nth")
            last = np.nan_to_num(per_period * (self.span / self.period - 1)).clip(1, MAX_FIRINGS) + 0 * y[0]
            early = [nth + 0 * last for nth in range(1, 13)]
            spread = [np.ceil(share * last) for share in np.linspace(0.1, 1, 10)]
            for nth in early + spread:
                now = program(0.0, y, np.vstack([p, nth]))
                later = program(0.0, y, np.vstack([p, nth + per_period]))
                repeats &= np.isclose(now, later, rtol=1e-9, atol=0).all(axis=0)
        return repeats

    def parameters_in_cycle(self, y: Array, p: Array) -> Array:
        """The parameters at the start of a period, once the events have been through one."""
        return self._run(y, p).parameters[:-1] if self.events else p

    def settled(self, y: Array, p: Array) -> Array:
        """The start of the periodic solution that each state without infection settles to, or NaN."""
        free = self.free
        size = len(free.states)
        assigned = {name for event in self.events for name, _ in event.assignments}
        is_forced = "t" in free.inputs or not assigned.isdisjoint({*free.inputs, *free.states})
        if not size or not is_forced:
            return free.settled(y, p)

        def drift(uninfected: Array, which: Array) -> Array:
            """The change over one period, which is zero on the periodic solution."""
            batch = self._run(free.whole(uninfected), p[:, which])
            return np.where(batch.status == FAILED, np.nan, batch.y[:size] - uninfected)

        def slopes(uninfected: Array, which: Array) -> Array:
            """The drift's Jacobian, by finite differences."""
            steps = 1e-5 * (np.abs(uninfected) + 1e-2 * np.abs(uninfected).sum(axis=0) + 1e-100)
            trials = uninfected[:, None] + np.eye(size, size + 1)[:, :, None] * steps[:, None]
            drifts = drift(trials.reshape(size, -1), np.tile(which, size + 1)).reshape(trials.shape)
            entries = ((drifts[:, :-1] - drifts[:, -1:]) / steps).reshape(size**2, -1)
            return np.where(np.abs(entries) < 1e-8, 0, entries)

        rows, columns = np.divmod(np.arange(size**2), size)
        dynamics = Dynamics(
            rates=drift,
            slopes=slopes,
            turnover=lambda y, _: 1e-3 * np.abs(y),
            pattern=Pattern(rows, columns, size),
            is_population=free.is_population,
            may_accumulate=free.may_accumulate,
            tolerance=1e-9,
        )
        return free.whole(steady_states(dynamics, y[~free.is_infected]))

    def numbers(self, y: Array, p: Array) -> Radii:
        """Return R0 along the solution from each state without infection, and the Doubt where it is NaN."""
        matrices = self.matrices
        batch = self._run(y, p, times=(np.arange(_SAMPLES) + 0.5) / _SAMPLES * self.period)
        entries = self._over_period(batch, matrices.program_at_zero)
        slopes = self._over_period(batch, matrices.growth.program)
        averages, doubts = matrices.radius(entries.mean(axis=2))
        doubts[(entries[: matrices.infection_entry_count] < 0).any(axis=(0, 2))] = Doubt.NEGATIVE
        doubts[batch.status == FAILED] = Doubt.UNSOLVED
        if self.events:  # one that scales a value each time does not repeat
            twice = self._run(y, p, periods=2).parameters[:-1]
            doubts[~np.isclose(twice, p, rtol=1e-9, atol=0).all(axis=0)] = Doubt.NOT_PERIODIC

        # An event may be the only way out of the infected states.
        is_culled = any(name in matrices.states for event in self.events for name, _ in event.assignments)
        which = np.flatnonzero((doubts == Doubt.NONE) | ((doubts == Doubt.NO_EXIT) & is_culled))
        numbers = np.full(y.shape[1], np.nan)
        numbers[which] = self._root(y[:, which], p[:, which], averages[which], self._generations(entries)[which])
        doubts[which] = np.where(np.isnan(numbers[which]), Doubt.UNSOLVED, Doubt.NONE)
        # Infection by way of a state not marked infected would be missed here as in the averaged model.
        is_missed = (numbers < 1) & (matrices.growth.doubts(averages, slopes.mean(axis=2)) == Doubt.GROWS_ANYWAY)
        doubts[is_missed] = Doubt.GROWS_ANYWAY
        return Radii(np.where(is_missed, np.nan, numbers), doubts)

    def _over_period(self, batch: Batch, program: Program) -> Array:
        """Evaluate a program of the whole model at the rows of the linearised one, as [output, point, time]."""
        inputs = program_of(self.linear.model)
        return batch.evaluate_rows(replace(inputs, definitions=program.definitions, outputs=program.outputs))

    def _generations(self, entries: Array) -> Array:
        """Return a lower bound on the generations in a period, from the entries of F and V [entry, point, time]."""
        matrices = self.matrices
        is_diagonal = (matrices.rows == matrices.columns)[matrices.infection_entry_count :]
        exit_rates = entries[matrices.infection_entry_count :][is_diagonal].mean(axis=2)
        slowest = exit_rates.min(axis=0, initial=np.inf).clip(0, 1e100)
        return self.period * slowest / max(len(matrices.states), 1)

    def _root(self, y: Array, p: Array, guesses: Array, generations: Array) -> Array:
        """Return R0, or NaN, by the secant method on the share of new infections, within a bracket that narrows.

        A period holds at least so many `generations`, which tells how near the root a small growth is.
        """
        count = len(guesses)
        numbers = np.full(count, np.nan)
        active = np.arange(count)
        share = 1 / np.where(guesses > 0, guesses, 1)
        low = np.zeros(count)
        high = np.full(count, np.inf)
        last_share = np.full(count, np.nan)
        last_growth = np.full(count, np.nan)
        with np.errstate(all="ignore"):
            for attempt in range(_MOST_TRIES):
                if not active.size:
                    break
                growth = self._log_multiplier(y[:, active], p[:, active], share)
                low = np.where(growth < 0, share, low)
                high = np.where(growth < 0, high, share)
                if attempt == 0:
                    new = np.where(np.isfinite(growth), share * (1 - 1e-3 * np.sign(growth)), np.nan)
                else:
                    new = share - growth * (share - last_share) / (growth - last_growth)

                is_root = np.abs(growth) <= 1e-9 * np.minimum(generations[active], 100)
                has_converged = np.isfinite(growth + last_growth) & (np.abs(new - share) < 1e-8 * share)
                is_found = is_root | has_converged
                numbers[active[is_found]] = 1 / np.where(is_root, share, new)[is_found]
                never_spreads = (growth < 0) & (share > 1e12) & (guesses[active] == 0)
                numbers[active[never_spreads]] = 0

                fallback = np.where(np.isinf(high), 10 * low, (low + high) / 2)
                new = np.where((low < new) & (new < high), new, fallback)
                goes_on = ~is_found & ~never_spreads
                active = active[goes_on]
                low, high = low[goes_on], high[goes_on]
                last_share = share[goes_on]
                last_growth = growth[goes_on]
                share = new[goes_on]
        return numbers

    def _log_multiplier(self, y: Array, p: Array, share: Array) -> Array:
        """The logarithm of the largest Floquet multiplier. It is infinite where the numbers leave a double's range."""
        size = len(self.matrices.states)
        count = len(share)
        seeds = np.tile(np.eye(size), count)
        times = np.linspace(0, self.period, 12)
        batch = self._run(y.repeat(size, axis=1), p.repeat(size, axis=1), seeds, share.repeat(size), times)
        infected = np.abs(batch.rows[:, :, -size:]).reshape(count, size, len(times), size)
        is_finite = np.isfinite(infected.max(axis=(1, 2, 3)))
        monodromy = np.where(is_finite[:, None, None], batch.y[-size:].T.reshape(count, size, size), 0)
        growth = np.log(np.abs(np.linalg.eigvals(monodromy)).max(axis=1))
        stays_in_range = infected.max(axis=(1, 3)).min(axis=1) > 1e-170
        return np.where(is_finite, np.where(stays_in_range, growth, -np.inf), np.inf)

    def _run(
        self,
        y: Array,
        p: Array,
        infected: Array | None = None,
        share: Array | None = None,
        times: Array | None = None,
        periods: int = 1,
    ) -> Batch:
        """Run the linearised model from the uninfected states of `y`, and from `infected` if that is given."""
        varied = dict(zip(self.free.states, y[~self.free.is_infected]))
        varied.update(zip(self.model.parameter_names, p))
        if infected is not None and share is not None:
            varied.update(zip(self.matrices.states, infected))
            varied[_SHARE] = share
        scenario = self.linear.with_settings(t_end=periods * self.period)
        rows = np.empty(0) if times is None else times
        engine = launch(scenario, engine_of(scenario), rows, np.arange(y.shape[1]), varied)
        engine.run_to()
        return engine.batch


def _at_every_point(times: Array, y: Array) -> Array:
    """Repeat the times for each point, as [time, point]. They are NaN where the point's first state is not finite."""
    return times[:, None] + 0 * y[0]


@lru_cache(maxsize=8)
def _linearised(model: Model, events: tuple[Event, ...]) -> Model:
    """Return a model of the uninfected states without infection, and then the infected, too few to affect them."""
    free = infection_free_of(model)
    matrices = next_generation_of(model)
    entries = matrices.program_at_zero
    chain = matrices.states
    definitions = dict(free.rates.definitions + entries.definitions)
    changes: list[list[Expression]] = [[] for _ in chain]
    for index, (row, column, entry) in enumerate(zip(matrices.rows, matrices.columns, entries.outputs)):
        term = product(entry, Name(chain[column]))
        changes[row].append(product(Name(_SHARE), term) if index < matrices.infection_entry_count else negated(term))

    def at_zero(program: Program) -> tuple[Expression, ...]:
        program = with_zeros(program, model.infected)
        definitions.update(program.definitions)
        return program.outputs

    def assignment(name: str, value: Expression) -> Expression:
        if name not in chain:
            return at_zero(program_of(model, value))[0]
        slopes = Jacobian.of(program_of(model, value), chain)
        return total(*(product(slope, Name(chain[j])) for slope, j in zip(at_zero(slopes.entries), slopes.columns)))

    assignable = {*chain, *free.states, *model.parameter_names}
    events = tuple(
        replace(
            event,
            trigger=at_zero(program_of(model, event.trigger))[0],
            assignments=tuple(
                (name, assignment(name, value)) for name, value in event.assignments if name in assignable
            ),
        )
        for event in events
    )
    return Model(
        model.name,
        states=tuple(Quantity(name, ZERO) for name in (*free.states, *chain)),
        parameters=tuple(Quantity(name, ZERO) for name in (*model.parameter_names, _SHARE)),
        equations=(
            *zip(free.states, free.rates.outputs),
            *((name, total(*terms)) for name, terms in zip(chain, changes)),
        ),
        derived=tuple(definitions.items()),
        events=events,
    )
