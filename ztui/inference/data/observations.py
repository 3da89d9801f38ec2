"""The data that a scenario is compared with, and what the model predicts for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np
from scipy.sparse import csr_array

from ztui.compiler.lowering import program_of
from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.inference.data.revisions import ShortCounts
from ztui.inference.observing.durations import INSTANT, Lengths
from ztui.inference.observing.likelihood import Shortfall
from ztui.inference.observing.segments import Moment, SegmentValues, subdivided, weights_of
from ztui.inference.observing.weekdays import Weekdays
from ztui.model.calendar import Calendar
from ztui.model.checks import inflows_used
from ztui.model.drift import drifted
from ztui.model.expressions import Expression, Name, calls_of, rewrite
from ztui.model.model import Model
from ztui.results import Array, Note
from ztui.scenario.notations.fitting import Observation
from ztui.scenario.scenario import Scenario

ROUNDING = 1e-9  # as a share of the last row's time


@dataclass(frozen=True, eq=False)
class Observations:
    """Observed series, with rows in order of the model's time `t`."""

    t: Array
    series: tuple[Observation, ...]
    spans: tuple[float | None, ...]  # that each series looks back over; 0 is from its `starts`, None not at all
    values: Array  # as [series, row], with NaN for a blank
    trials: Array  # likewise, for binomial noise; NaN for any other
    starts: Array  # likewise, the time from which each value counts, in a series with a span of 0
    noises: tuple[str, ...] = ()  # the kind of each series
    own_lengths: tuple[float | None, ...] = ()  # of each series' counts, where those usually cover several rows
    time_column: str = "t"
    calendar: Calendar | None = None  # the model's, or else that of the data's dates
    period: str = ""  # if each row stands at the end of its week, month or other period; that of the last row
    date_lead: float | None = 0.0  # seconds from the file's date for a row to its `t`; None if that date is its start
    origin: str = ""  # t = 0, as the setting would give it
    label: str = ""  # of a season
    offset: float = 0.0  # of a season's t = 0 from the first one's
    # The next three are by the index of a series, for those that have one.
    lags: Mapping[int, Lengths] = field(default_factory=dict)
    weekdays: Mapping[int, Weekdays] = field(default_factory=dict)
    short_counts: Mapping[int, ShortCounts] = field(default_factory=dict)
    segment_length: float = 0.0  # where there are lags
    joined_spacing: float = 0.0  # where files were joined, that of the one with the closest rows
    notes: tuple[Note, ...] = ()
    held_out: Observations | None = field(default=None, repr=False)  # the rows after these, which were kept back

    @cached_property
    def times(self) -> Array:
        """The times that a run must output: the rows' own and those at which counts start, or for a lag the `grid`."""
        return self.grid if self.lags else self._edges

    @cached_property
    def _edges(self) -> Array:
        return np.union1d(self.t, self.starts[self.are_intervals])

    @cached_property
    def knots(self) -> Array:
        """The times from 0 at which a drift takes its steps: those of the rows, and in any gap at their spacing."""
        starts = [snapped((self.t - span).clip(0), self._edges) for span in self.spans if span]
        return subdivided(np.concatenate([self._edges, *starts]), self.spacing)

    @cached_property
    def grid(self) -> Array:
        """The ends of the `segments`: the `knots`, with more between them where a lag needs it."""
        return subdivided(self.knots, self.segment_length) if self.lags else self.knots

    def starts_of(self, index: int, times: Array) -> Array | None:
        """Return when a series' counts start, given some of the `times` at which they end. A level has none."""
        span = self.spans[index]
        if span is None:
            return None
        if span:
            return (times - span).clip(0)
        return self.times[self.previous[index, np.searchsorted(self.times, times)]]

    def weights(self, index: int, times: Array) -> csr_array:
        """Return the weights [time, segment] of a series' values at some of the `times`."""
        return weights_of(self.grid, self.starts_of(index, times), times, self.lags.get(index, INSTANT))

    def segment_values(self, index: int, model: Model) -> SegmentValues:
        """Return what evaluates a series over the segments of the `grid`."""
        lengths = np.diff(self.grid, prepend=-np.inf)
        starts = self.starts_of(index, self.t)
        stretches = np.ones(len(lengths))
        if starts is not None:
            row = np.searchsorted(self.t, self.grid).clip(max=len(self.t) - 1)
            stretches = np.maximum((self.spans[index] or (self.t - starts)[row]) / lengths, 1)
        return SegmentValues(*self.programs_of([index], model), stretches)

    def weekday_factors(self, index: int, times: Array, shares: Mapping[str, Array | float]) -> Array | float:
        """Return what multiplies a series at these times for their days of the week, as [run, time] or as 1."""
        weekdays = self.weekdays.get(index)
        return weekdays.factors(shares)[weekdays.days_at(times)].T if weekdays else 1.0

    def shortfall(self, index: int, times: Array) -> Shortfall | None:
        """Return how short a series' values at these times still are, or None if it has no short ones."""
        if index not in self.short_counts:
            return None
        short_times, (completeness, variance) = self.short_counts[index]
        place = np.searchsorted(short_times, times).clip(max=len(short_times) - 1)
        is_short = short_times[place] == times
        return Shortfall(np.where(is_short, completeness[place], 1.0), np.where(is_short, variance[place], 0.0))

    @cached_property
    def previous(self) -> Array:
        """For each series and each of the `times`, the index of the time from which a count that ends there runs."""
        previous = np.tile(np.arange(-1, len(self.times) - 1).clip(0), (len(self.series), 1))
        for indices, starts in compress(zip(previous, self.starts), self.are_intervals):
            indices[np.searchsorted(self.times, self.t)] = np.searchsorted(self.times, starts)
        return previous

    @cached_property
    def interval_groups(self) -> list[list[int]]:
        """The indices of the series, in groups whose counts cover the same intervals."""
        groups: dict[bytes, list[int]] = {}
        for index, previous in enumerate(self.previous):
            groups.setdefault(previous.tobytes(), []).append(index)
        return list(groups.values())

    def drawn_rows(self, index: int) -> Array:
        """The mask of the rows at which a series has a whole value: not a count that would begin before t = 0."""
        if not self.are_intervals[index]:
            return np.ones(len(self.t), bool)
        return (self.t > 0) & ((self.starts[index] > 0) | (self.is_known[index].cumsum() > 0))

    @property
    def are_intervals(self) -> list[bool]:
        """Whether each series is of counts over intervals of their own."""
        return [span == 0 for span in self.spans]

    @property
    def has_intervals(self) -> bool:
        return 0 in self.spans

    @cached_property
    def is_known(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def shares(self) -> tuple[str, ...]:
        """The names of the reported shares that the series use."""
        return tuple(dict.fromkeys(name for series in self.series for name in series.shares))

    @cached_property
    def spacing(self) -> float:
        """The usual time from one row to the next."""
        if self.joined_spacing:
            return self.joined_spacing
        return float(np.median(np.diff(self._edges))) if len(self._edges) > 1 else float(self.t[0])

    def rows(self, which: Array | slice) -> Observations:
        return replace(
            self,
            t=self.t[which],
            values=self.values[:, which],
            trials=self.trials[:, which],
            starts=self.starts[:, which],
        )

    def spanned(self, scenario: Scenario) -> Scenario:
        """The scenario, set to end at the last observation."""
        return scenario.with_settings(t_end=self.t[-1], until="")

    def curves(self, batch: Batch, shares: Mapping[str, Array | float]) -> Array:
        """The observed quantities at the batch's output times, as [series, run, time]. `shares` are each [run].

        If some series has intervals or a lag, the output times must be the `times`.
        """
        share_columns = [np.reshape(shares[name], (-1, 1)) for name in self.shares]
        if len(self.interval_groups) == 1:
            curves = self._curves_of(self.interval_groups[0], batch, share_columns)
        else:
            curves = np.empty((len(self.series), len(batch), len(batch.output_times)))
            for group in self.interval_groups:
                curves[group] = self._curves_of(group, batch, share_columns)
        for index in self.lags:
            curves[index] = self._lagged_curve(index, batch, share_columns)
        for index in self.weekdays:
            curves[index] *= self.weekday_factors(index, batch.output_times, shares)
        return curves

    @cached_property
    def _lag_weights(self) -> dict[int, csr_array]:
        return {index: self.weights(index, self.times) for index in self.lags}

    def _lagged_curve(self, index: int, batch: Batch, shares: list[Array]) -> Array:
        before = np.arange(-1, len(self.times) - 1).clip(0)
        y = np.moveaxis(batch.rows[:, batch.output], 2, 0)
        p = [*batch.parameters_by_row(), *shares]
        p_before = [values[:, before] if values.shape[1] > 1 else values for values in p]
        evaluate = self.segment_values(index, batch.system.model)
        start = Moment(self.times[before], y[:, :, before], p_before)
        return (self._lag_weights[index] @ evaluate(start, Moment(self.times, y, p), evaluate.stretches).T).T

    def programs_of(self, group: list[int], model: Model) -> tuple[Program, Program]:
        """Return the two `_observing_programs` of these series."""
        return _observing_programs(model, tuple(self.series[index].expression for index in group), self.shares)

    def _curves_of(self, group: list[int], batch: Batch, shares: list[Array]) -> Array:
        inner, outer = self.programs_of(group, batch.system.model)
        previous = self.previous[group[0]]
        since = self.times[previous] if self.has_intervals else None
        changes = []
        if inner.outputs:
            levels = batch.evaluate_rows(inner, None, *shares, since=since)
            changes = [*(levels - levels[:, :, previous])]
        return batch.evaluate_rows(outer, None, *shares, *changes, since=since)

    @cached_property
    def _places(self) -> list[Array]:
        """For each series, the indices of its values' rows among the `times`."""
        return [np.searchsorted(self.times, self.t[known]) for known in self.is_known]

    def predicted(self, batch: Batch, shares: Mapping[str, Array | float]) -> Array:
        """The predictions [run, observation] for the non-blank values, from a batch with output at `times`."""
        parts = [curve[:, places] for curve, places in zip(self.curves(batch, shares), self._places)]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def expected(self, predicted: Array) -> Array:
        """Predictions [..., observation] in the units of the data: a share times its trials."""
        return predicted * np.nan_to_num(self.trials[self.is_known], nan=1.0)

    def squared_error(self, batch: Batch, shares: Mapping[str, float]) -> Array:
        """Each run's sum of squared differences from the data."""
        return ((self.expected(self.predicted(batch, shares)) - self.values[self.is_known]) ** 2).sum(axis=1)


def snapped(starts: Array, t: Array) -> Array:
    """Return the starts, with each that differs from one of the rising times `t` only by rounding set to that."""
    tolerance = ROUNDING * t[-1]
    nearest = t[np.searchsorted(t, starts - tolerance).clip(max=len(t) - 1)]
    return np.where(np.abs(nearest - starts) <= tolerance, nearest, starts)


def span_of(series: Observation, model: Model) -> float | None:
    """Return the time that a series looks back over: 0 if each row has its own start, and None for one moment."""
    spans = [inflow.span for inflow in inflows_used(model, series.expression)]
    return 0.0 if calls_of("change", series.expression) or 0 in spans else max(spans, default=None)


@lru_cache(maxsize=16)
def _observing_programs(
    model: Model, expressions: tuple[Expression, ...], shares: tuple[str, ...]
) -> tuple[Program, Program]:
    """Return a program for the arguments of each change(), and one for the expressions, given those changes."""
    expressions = tuple(drifted(expression, model) for expression in expressions)
    changes = calls_of("change", *expressions)
    names: dict[Expression, Name] = {change: Name(f"#change{index}") for index, change in enumerate(changes)}
    inner = program_of(model, *(change.arguments[0] for change in changes))
    outer = program_of(model, *(rewrite(expression, names.get) for expression in expressions))
    return inner.with_parameters(*shares), outer.with_parameters(*shares, *(name.name for name in names.values()))
