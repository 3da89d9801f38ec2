"""A model with values, events and settings. A preset, a saved run, the form and a command line are each a scenario."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ztui.model.clock import Clock
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Expression, Inflow, Name, Number, call, inflows_in
from ztui.model.groups import Grouped, base_name, scale_name
from ztui.model.model import Event, Model, Quantity, as_written
from ztui.model.parser import parse_number
from ztui.model.words import quantity_in_words
from ztui.scenario.engines import ENGINES, EngineSpec
from ztui.scenario.files import FileContent
from ztui.scenario.fitting import is_observation_parameter, is_reported_share
from ztui.scenario.graph import argument_named, name_of_argument
from ztui.scenario.names import expression_of, quantity_name, spelled_out
from ztui.scenario.notations import ParameterRange
from ztui.scenario.settings import (
    SETTINGS,
    AnalyseSettings,
    ChartSettings,
    FitSettings,
    PhaseSettings,
    RunSettings,
    Settings,
    SweepSettings,
    TableSettings,
    names_in_table,
)

MAX_JOBS = 1024


@dataclass(frozen=True)
class Resources:
    """Where the work is done. On like processors it changes no result. It is never in a file."""

    jobs: int = 0  # every core that is ours, by default
    scheduler: str = ""  # the address of a Dask cluster, for sweeps and ensembles

    def __post_init__(self) -> None:
        if not 0 <= self.jobs <= MAX_JOBS:
            raise InputError(f"jobs must be from 1 to {MAX_JOBS}.")


@dataclass(frozen=True)
class Scenario:
    model: Model
    values: Mapping[str, float] = field(default_factory=dict)  # parameters and starting states that differ
    settings: Settings = field(default_factory=Settings)
    events: tuple[Event, ...] = ()  # besides the model's own
    data: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # observations: `t` and a column for a curve
    study: str = "simulate"
    name: str = ""
    title: str = ""
    source: str = ""
    note: str = ""
    twin: str = ""
    files: tuple[Path, ...] = ()  # the user's files that it was read from
    resources: Resources = Resources()
    data_files: tuple[Path, ...] = ()  # those that its model took numbers from
    is_second_route: bool = False  # the ODE is solved by the method that checks the others
    # The digest of the file that each of the FILE_SETTINGS named, if this was saved beside a result.
    saved_digests: Mapping[str, str] = field(default_factory=dict, compare=False)
    # During a job, the files that it has read, by absolute path. All copies of the scenario share it.
    contents: dict[str, FileContent] | None = field(default=None, compare=False, repr=False)
    given_names: tuple[str, ...] = field(default=(), compare=False)  # values and settings from flags or keywords
    file_keys: tuple[str, ...] = field(default=(), compare=False)  # settings from files that a person wrote

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Settings):  # from Python, a plain mapping will do
            object.__setattr__(self, "settings", Settings.read(self.settings, self.model))

    def __getitem__(self, name: str) -> Any:
        """A setting as plain data: the scenario's own, else the model's, else its engine's, else the default."""
        setting = SETTINGS[name]
        return setting.kind.plain(self._parsed.get(name, setting.default))

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        given = {**dict(self.model.settings), **self.settings.parsed}
        return dict(ENGINES[RunSettings(given).engine].defaults) | given

    @cached_property
    def run(self) -> RunSettings:
        return RunSettings(self._parsed)

    @cached_property
    def sweep(self) -> SweepSettings:
        return SweepSettings(self._parsed)

    @cached_property
    def analyse(self) -> AnalyseSettings:
        return AnalyseSettings(self._parsed)

    @cached_property
    def phase(self) -> PhaseSettings:
        return PhaseSettings(self._parsed)

    @cached_property
    def fit(self) -> FitSettings:
        return FitSettings(self._parsed)

    @cached_property
    def table(self) -> TableSettings:
        return TableSettings(self._parsed)

    @cached_property
    def chart(self) -> ChartSettings:
        return ChartSettings(self._parsed)

    @cached_property
    def engine(self) -> EngineSpec:
        return ENGINES[self.run.engine]

    def with_settings(self, **raw: object) -> Scenario:
        if "measure" in raw and self.sweep.label and raw["measure"] != self["measure"]:
            raw.setdefault("label", "")  # it named the other measure
        changed = replace(self, settings=self.settings | Settings.read(raw, self.model))
        if not self.saved_digests:
            return changed
        same = [name for name, path in changed.named_files.items() if path == self.named_files.get(name)]
        return replace(
            changed, saved_digests={name: self.saved_digests[name] for name in self.saved_digests.keys() & same}
        )

    def with_values(self, raw: Mapping[str, object]) -> Scenario:
        """Set parameters, starting states or settings. The model's own names come first.

        `gamma[age]` sets every member, and `scale(gamma)` multiplies them all, those that were set before it too.
        """
        model, values, settings = self.model, dict(self.values), {}
        arguments = {key: raw[key] for key in raw if argument_named(key, model)}
        known = {each.name: str(each) for each in self.fit.known}
        for key, value in sorted(raw.items(), key=lambda item: item[0] not in model.scales):
            if scale_name(key) in model.scales and not isinstance(value, str) and isinstance(value, Iterable):
                for name, number in zip(model.members(key), _flattened(value, model.grouped[key], 0)):
                    self._set_value(values, name, number)
            elif key in model.quantities or scale_name(base_name(key).strip()) in model.scales:
                for name in model.scope.spelled_out(key):
                    self._set_value(values, quantity_name(name, model), value)
            elif key in model.derived_names:
                raise InputError(f"{key} is derived from other values. Set those instead.")
            elif key in arguments:
                continue
            elif key in SETTINGS:
                settings[key] = value
            elif is_observation_parameter(key, model):
                known[key] = f"{key}={value}"
                settings["known"] = [*known.values()]
            else:
                raise InputError(unknown("name", key, model.adjustable, SETTINGS))
        changed = replace(self, values=values).with_settings(**settings)
        for key, value in arguments.items():
            changed = changed._with_argument(key, value)
        return changed

    def _with_argument(self, name: str, raw: object) -> Scenario:
        """Of the graph's generator; or else, as `size` is for the lattice, a setting."""
        if name in SETTINGS and name not in self.graph_arguments:
            return self.with_settings(**{name: raw})
        if not self.engine.uses("graph"):
            raise InputError(f"{name} is an argument of a graph, and only --engine network has one.")
        return self.with_settings(graph=self.run.graph.read_argument(argument_named(name, self.model), raw, self.model))

    @property
    def graph_arguments(self) -> dict[str, float]:
        """Those of the generator, if the engine has one, by the names that set and sweep them."""
        arguments = self.run.graph.arguments if self.engine.uses("graph") else ()
        return {name_of_argument(name, self.model): value for name, value in arguments}

    def check_used(self, names: Iterable[str]) -> None:
        """Refuse a name that `with_values` took for a noise scale or a reported share, where nothing has one."""
        model = self.model
        shares = {name for each in self.fit.observe for name in each.shares}
        for name in names:
            is_used = name in shares if is_reported_share(name, model) else self.fit.data or self.data
            if is_observation_parameter(name, model) and not is_used:
                raise InputError(unknown("name", name, model.adjustable, SETTINGS))

    def _set_value(self, values: dict[str, float], name: str, raw: object) -> None:
        try:
            value = parse_number(raw, self.model.calendar)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        self.model.quantities[name].check(value)
        if name in self.model.scales:
            old = values.get(name, 1.0)
            for member in values.keys() & self.model.scales[name].members:
                if old or not values[member]:
                    values[member] *= value / (old or 1)
                if not old and not values[member]:  # a scale of zero has wiped out what was set
                    del values[member]
        values[name] = value

    def for_varying(self, names: Iterable[str]) -> Scenario:
        """The same, but such that the members which were set follow any scale among the `names`."""
        model, values, own = self.model, dict(self.values), dict[str, float]()
        for scale in model.scales.keys() & set(names):
            members = values.keys() & model.scales[scale].members
            own |= {name: values.pop(name) / (self.values.get(scale) or 1.0) for name in members}
        numbers = {name: Number(value) for name, value in own.items()}
        return replace(self, model=_with_quantities(model, numbers), values=values) if own else self

    def start(self) -> dict[str, float]:
        """The value of every name at t = 0. Raises if one that follows from others is out of its range."""
        start = self.model.start(self.values)
        for name, quantity in self.model.quantities.items():
            quantity.check(start[name])
        return start

    def as_model(self) -> Model:
        """The model with the scenario's values, events and run settings as its own."""
        model, own = self.model, dict[str, Expression]()
        for scale in model.scales.keys() & self.values.keys():
            for name in model.scales[scale].members:
                value, factor = model.quantities[name].value, self.values[scale]
                own[name] = (
                    Number(factor * value.value) if isinstance(value, Number) else call("*", value, Number(factor))
                )
        own |= {name: Number(value) for name, value in self.values.items() if name not in model.scales}
        settings = dict(model.settings) | dict(self.settings.only({*names_in_table("")} - {"seed"}).parsed)
        return replace(_with_quantities(model, own), events=self.all_events, settings=(*settings.items(),))

    @property
    def named_files(self) -> dict[str, str]:
        """The absolute path that each of the FILE_SETTINGS gives, if it gives one."""
        paths = {"data": self.fit.data, "graph": self.run.graph.path}
        return {name: os.path.abspath(os.path.expanduser(path)) for name, path in paths.items() if path}

    def with_given(self, names: Iterable[str]) -> Scenario:
        """Record that these values and settings came from flags or keywords."""
        return replace(self, given_names=tuple(dict.fromkeys((*self.given_names, *names))))

    @property
    def is_random(self) -> bool:
        return self.engine.is_stochastic

    @property
    def overlays_ode(self) -> bool:
        return self.chart.with_ode and self.engine.uses("with_ode")

    @property
    def seed(self) -> int:
        """The seed of a scenario that has been `seeded`."""
        assert self.run.seed is not None
        return self.run.seed

    def seeded(self, anew: bool = False) -> Scenario:
        """With a seed, if it has none."""
        if anew or self.run.seed is None:
            return self.with_settings(seed=secrets.randbelow(10**6))
        return self

    @property
    def all_events(self) -> tuple[Event, ...]:
        return (*self.model.events, *self.events)

    def is_event_time(self, name: str) -> bool:
        """Whether a parameter is the time at which some event acts, and so is best shown as a date."""
        return any(event.kind == "at" and event.trigger == Name(name) for event in self.all_events)

    @property
    def bifurcation_range(self) -> ParameterRange | None:
        """The range of a bifurcation diagram: `threshold`, or else the sweep's x."""
        x = self.sweep.x
        return self.analyse.threshold or (
            ParameterRange(x.name, x.low, x.high) if x and x.name in self.model.quantities else None
        )

    @property
    def measure_name(self) -> str:
        """The sweep's measure, in words."""
        measure = self.sweep.measure
        return self.sweep.label or (quantity_in_words(measure.expression, self.model, "the measure") if measure else "")

    @cached_property
    def shown(self) -> tuple[str, ...]:
        return spelled_out(self.chart.show, self.model) or self.model.compartments

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Those of a run's CSV, after `t`."""
        return tuple(
            name for name in spelled_out(self.run.columns, self.model) or self.model.curve_names if name != "t"
        )

    @cached_property
    def inflows(self) -> tuple[Inflow, ...]:
        """All that the model and the settings take the incidence of."""
        model = self.model
        curves = [expression_of(name, model) for name in spelled_out((*self.run.columns, *self.chart.show), model)]
        asked = (*self.fit.observe, self.sweep.measure, self.analyse.sensitivity)
        measures = [each.expression for each in asked if each]
        infections = model.infections if self.has_final_sizes else ()
        return tuple(dict.fromkeys((*model.inflows, *inflows_in(*curves, *measures), *infections)))

    @property
    def is_ensemble(self) -> bool:
        return self.is_random and (self.run.runs > 1 or self.run.each)

    @property
    def has_final_sizes(self) -> bool:
        is_counted = self.model.infections and not self.engine.has_own_rules
        return bool(self.study == "simulate" and self.is_ensemble and is_counted)

    @cached_property
    def clock(self) -> Clock:
        """It words times in the unit of the chart's axis."""
        own_unit = self.model.time_unit if self.chart.time_scale == 1 else ""
        return Clock(self.chart.time_label or own_unit, self.chart.time_scale, self.model.calendar)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return import_module("ztui.scenario.former_names").former_attribute(self, name)


def _flattened(nested: Any, grouped: Grouped, level: int) -> list[object]:
    """The numbers of nested lists or an array, in the order of the members."""
    if level == len(grouped.groups):
        return [nested]
    items = list(nested) if isinstance(nested, Iterable) and not isinstance(nested, str | Mapping) else []
    if len(items) != len(grouped.groups[level].members):
        raise InputError(f"{grouped.pattern} needs {grouped.shape} values, one for each member.")
    return [number for item in items for number in _flattened(item, grouped, level + 1)]


def _with_quantities(model: Model, values: Mapping[str, Expression]) -> Model:
    """With other definitions for some of its states and parameters."""

    def taken(quantities: tuple[Quantity, ...]) -> tuple[Quantity, ...]:
        return tuple(replace(each, value=values[each.name]) if each.name in values else each for each in quantities)

    changed = set(as_written(values))
    grouped = (replace(each, formula=None) if each.name in changed else each for each in model.grouping.grouped)
    grouping = replace(model.grouping, grouped=tuple(grouped))
    return replace(model, states=taken(model.states), parameters=taken(model.parameters), grouping=grouping)
