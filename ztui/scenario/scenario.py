"""A model with values, events and settings. A preset, a saved run, the form and a command line are each a scenario."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ztui.model.clock import Clock
from ztui.model.errors import InputError, unknown
from ztui.model.events import Event
from ztui.model.expressions import Call, Inflow, Name, inflows_in
from ztui.model.model import Model
from ztui.model.text import exact
from ztui.model.words import quantity_in_words
from ztui.scenario.data_settings import BacktestSettings, FitSettings, ForecastSettings, RtSettings, TableSettings
from ztui.scenario.engines import ENGINES, EngineSpec
from ztui.scenario.files import FileContent, file_key
from ztui.scenario.lesson import Lesson
from ztui.scenario.names import expression_of, spelled_out
from ztui.scenario.notations.basic import ParameterRange
from ztui.scenario.notations.fitting import is_observation_parameter, is_reported_share
from ztui.scenario.notations.graph import argument_named, name_of_argument
from ztui.scenario.resources import Resources
from ztui.scenario.sections import Section
from ztui.scenario.settings import (
    SETTINGS,
    AnalyseSettings,
    ChartSettings,
    PhaseSettings,
    PlanSettings,
    RunSettings,
    Settings,
    SweepSettings,
    UncertaintySettings,
    names_in_table,
)
from ztui.scenario.values import as_definitions, names_values, set_values, unscaled_members, with_definitions

SectionT = TypeVar("SectionT", bound=Section)


def _section(kind: type[SectionT]) -> cached_property[SectionT]:
    """Declare an attribute of a scenario that holds one section of its settings, each with its type."""
    return cached_property(lambda scenario: kind(scenario._parsed))


@dataclass(frozen=True)
class Scenario:
    """A model with its values, settings and events: all that a study needs. It is frozen.

    Get one from `ztui.load`, and give it to any study as the target. `scenario["t_end"]` is a setting as plain data,
    with its default if it was not set. docs/commands.md lists the settings.

    Attributes:
        model: The model, with its `state_names`, `parameter_names` and `time_unit`.
        values: The parameters and starting states that were set, by name. `start()` has the rest too.
        settings: The settings that were set, by name.
        events: The events that it adds to the model's own.
        data: Observations that it holds itself: `t`, and a column of the same length for each observed curve.
        study: What `ztui.run` does with it: "simulate", "phase", "sweep", "analyse", "bifurcate", "sensitivity",
            "optimise", "fit", "forecast", "backtest" or "rt".
        name: The name of its preset or file.
        title: The heading of its charts.
        source: The publication that it comes from.
        note: Its author's remarks.
        twin: A related preset, which the app can switch to.
        files: The user's files that it was read from.
        resources: The `jobs` and the `scheduler` that do the work. They are never saved.
        data_files: The files that its model took numbers from.
        is_second_route: Internal. The ODE is solved by the method that checks the others.
        saved_digests: Internal. If it was saved beside a result, the digest of the file that each setting named.
        contents: Internal. During a job, the files read so far, by absolute path. All copies of the scenario share it.
        given_names: Internal. The values and settings that came from flags or keywords.
        file_keys: Internal. The settings that came from files that a person wrote.
        lesson: Internal. The lesson whose first step it is, if a lesson was loaded.

    Example:
        >>> scenario = ztui.load("sir").with_values({"beta": 0.0005}).with_settings(t_end=50)
        >>> scenario.start()["beta"], scenario["t_end"]
        (0.0005, 50.0)
        >>> ztui.simulate(scenario)["t"][-1]
        np.float64(50.0)
    """

    model: Model
    values: Mapping[str, float] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    events: tuple[Event, ...] = ()
    data: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    study: str = "simulate"
    name: str = ""
    title: str = ""
    source: str = ""
    note: str = ""
    twin: str = ""
    files: tuple[Path, ...] = ()
    resources: Resources = field(default_factory=Resources)
    data_files: tuple[Path, ...] = ()
    is_second_route: bool = False
    saved_digests: Mapping[str, str] = field(default_factory=dict, compare=False)
    contents: dict[str, FileContent] | None = field(default=None, compare=False, repr=False)
    given_names: tuple[str, ...] = field(default=(), compare=False)
    file_keys: tuple[str, ...] = field(default=(), compare=False)
    lesson: Lesson | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.settings, Settings):  # from Python, a plain mapping will do
            object.__setattr__(self, "settings", Settings.read(self.settings, self.model))

    def __getitem__(self, name: str) -> Any:
        """Return a setting as plain data: the scenario's own, else the model's, else the engine's, else the default."""
        setting = SETTINGS[name]
        return setting.kind.plain(self._parsed.get(name, setting.default))

    def has_setting(self, name: str) -> bool:
        """Whether the scenario, its model or its engine gives a setting, so that it does not have the usual default."""
        return name in self._parsed

    @cached_property
    def _parsed(self) -> dict[str, Any]:
        given = {**dict(self.model.settings), **self.settings.parsed}
        defaults = dict(ENGINES[RunSettings(given).engine].defaults)
        if self.model.agents:  # which the ODE would leave out
            defaults.pop("with_ode", None)
        return defaults | given

    run = _section(RunSettings)
    sweep = _section(SweepSettings)
    analyse = _section(AnalyseSettings)
    uncertainty = _section(UncertaintySettings)
    plan = _section(PlanSettings)
    phase = _section(PhaseSettings)
    fit = _section(FitSettings)
    forecast = _section(ForecastSettings)
    backtest = _section(BacktestSettings)
    rt = _section(RtSettings)
    table = _section(TableSettings)
    chart = _section(ChartSettings)

    @cached_property
    def engine(self) -> EngineSpec:
        return ENGINES[self.run.engine]

    def with_settings(self, **raw: object) -> Scenario:
        """Return a copy with these settings, each a number, text or a list. Raises InputError for a bad value."""
        if "measure" in raw and self.sweep.label and raw["measure"] != self["measure"]:
            raw.setdefault("label", "")  # it named the other measure
        changed = replace(self, settings=self.settings | Settings.read(raw, self.model))
        if not self.saved_digests:
            return changed
        same_files = [name for name, path in changed.named_files.items() if path == self.named_files.get(name)]
        digests = {name: self.saved_digests[name] for name in self.saved_digests.keys() & same_files}
        return replace(changed, saved_digests=digests)

    def with_values(self, raw: Mapping[str, object]) -> Scenario:
        """Return a copy with these parameters, starting states or settings. Raises InputError for a bad name or value.

        The model's own names come first. `gamma[age]` sets every member, and `scale(gamma)` multiplies them all,
        including those that were set earlier.
        """
        model = self.model
        values = dict(self.values)
        settings: dict[str, object] = {}
        graph_arguments = {key: raw[key] for key in raw if argument_named(key, model)}
        known = {fixed.name: str(fixed) for fixed in self.fit.known}
        scales_first = sorted(raw.items(), key=lambda item: item[0] not in model.scales)
        for key, value in scales_first:
            if names_values(key, model):
                set_values(values, key, value, model)
            elif key in model.derived_names:
                raise InputError(f"{key} is derived from other values. Set those instead.")
            elif key in graph_arguments:
                continue  # they are set last, once the graph is known
            elif key in SETTINGS:
                settings[key] = value
            elif is_observation_parameter(key, model):
                known[key] = f"{key}={value}"
                settings["known"] = list(known.values())
            else:
                raise InputError(unknown("name", key, model.adjustable, SETTINGS))
        changed = replace(self, values=values).with_settings(**settings)
        for key, value in graph_arguments.items():
            changed = changed._with_argument(key, value)
        return changed

    def _with_argument(self, name: str, raw: object) -> Scenario:
        """Set an argument of the graph's generator, or else the setting of that name, such as the lattice's `size`."""
        if name in SETTINGS and name not in self.graph_arguments:
            return self.with_settings(**{name: raw})
        if not self.engine.uses("graph"):
            raise InputError(f"{name} is an argument of a graph, and only --engine network has one.")
        if not self.uses_graph:
            raise InputError(f"each layer has its own graph. To change a layer's {name}, make that a parameter.")
        return self.with_settings(graph=self.run.graph.read_argument(argument_named(name, self.model), raw, self.model))

    @property
    def uses_graph(self) -> bool:
        """Whether the setting `graph` matters. A model's layers take the place of a generator, but not of a file."""
        return self.engine.uses("graph") and not (self.model.agents.layers and self.run.graph.generator)

    @cached_property
    def has_exact_waits(self) -> bool:
        """Whether each individual's wait is drawn. A particle filter copies counts alone, so it takes hidden stages."""
        is_filtered = self.engine.uses("particles") and self.study in ("fit", "forecast", "backtest")
        return bool(self.engine.with_histories) and not is_filtered

    @property
    def graph_arguments(self) -> dict[str, float]:
        """The arguments of the graph's generator, if the engine has one, by the names that set and sweep them."""
        arguments = self.run.graph.arguments if self.uses_graph else ()
        return {name_of_argument(name, self.model): value for name, value in arguments}

    def check_used(self, names: Iterable[str]) -> None:
        """Refuse a name that `with_values` took for a noise scale or a reported share, where nothing has one."""
        model = self.model
        shares = {name for observation in self.fit.observe for name in observation.shares}
        for name in names:
            is_used = name in shares if is_reported_share(name, model) else self.fit.data or self.data
            if is_observation_parameter(name, model) and not is_used:
                raise InputError(unknown("name", name, model.adjustable, SETTINGS))

    def for_varying(self, names: Iterable[str]) -> Scenario:
        """Return an equivalent scenario in which varying a scale among `names` also moves the members that were set."""
        unscaled = unscaled_members(self.values, self.model.scales.keys() & set(names), self.model)
        if not unscaled:
            return self
        values = {name: value for name, value in self.values.items() if name not in unscaled}
        return replace(self, model=with_definitions(self.model, unscaled), values=values)

    def start(self) -> dict[str, float]:
        """Return each state, parameter and derived value at t = 0. Raises InputError if one is out of its range."""
        start = self.model.start(self.values)
        for name, quantity in self.model.quantities.items():
            quantity.check(start[name])
        return start

    def as_model(self) -> Model:
        """Return the model with the scenario's values, events and run settings as its own."""
        model = with_definitions(self.model, as_definitions(self.values, self.model))
        run_settings = self.settings.only(set(names_in_table("")) - {"seed"})
        settings = dict(model.settings) | dict(run_settings.parsed)
        return replace(model, events=self.all_events, settings=tuple(settings.items()))

    @cached_property
    def named_files(self) -> dict[str, str]:
        """The absolute paths that the settings give, by setting. A second file of one setting has the key "data2"."""
        generation = self.rt.generation
        paths = {
            "data": self.fit.data,
            "graph": [self.run.graph.path],
            "nodes": [self.run.nodes],
            "layer": [layer.path for layer in self.model.agents.layers],
            "lag": [lag.duration.path for lag in self.fit.lag],
            "generation": [generation.path if generation else ""],
            "values": [given.path for given in self.fit.values],
            "truth": [self.backtest.truth],
            "uncertain": list(dict.fromkeys(entry.path for entry in self.uncertainty.uncertain)),
        }
        return {
            file_key(setting, index): os.path.abspath(os.path.expanduser(path))
            for setting, given in paths.items()
            for index, path in enumerate(filter(None, given))
        }

    def with_given(self, names: Iterable[str]) -> Scenario:
        """Record that these values and settings came from flags or keywords."""
        return replace(self, given_names=tuple(dict.fromkeys((*self.given_names, *names))))

    @property
    def has_places(self) -> bool:
        """Whether its data are of several places, of which it has not picked one."""
        return bool(self.table.by and self.fit.data and not self.table.place)

    @cached_property
    def is_random(self) -> bool:
        return self.engine.is_stochastic

    @cached_property
    def is_uncertain(self) -> bool:
        return bool(self.uncertainty.uncertain)

    def sample_count(self, default: int) -> int:
        """Return how many runs stand for one set of values: `samples`, else a stochastic `runs`, else the `default`."""
        runs = self.run.runs if self.is_random and self.run.runs > 1 else None
        return self.uncertainty.samples or runs or default

    def with_certain(self, values: Mapping[str, float]) -> Scenario:
        """Return a copy in which these values hold in every draw. The other uncertain values keep their draws."""
        entries = self.uncertainty.uncertain
        may_be_drawn = values.keys() if any(not entry.name for entry in entries) else {entry.name for entry in entries}
        fixed = [f"{name}=fixed({exact(value)})" for name, value in values.items() if name in may_be_drawn]
        return self.with_settings(uncertain=[*map(str, entries), *fixed]) if fixed else self

    @property
    def overlays_ode(self) -> bool:
        return self.chart.with_ode and self.engine.uses("with_ode")

    @property
    def seed(self) -> int:
        """The seed of a scenario that has been `seeded`."""
        assert self.run.seed is not None
        return self.run.seed

    def seeded(self, anew: bool = False) -> Scenario:
        """Return the scenario with a random seed if it has none, or with `anew` in any case."""
        if anew or self.run.seed is None:
            return self.with_settings(seed=secrets.randbelow(10**6))
        return self

    @cached_property
    def all_events(self) -> tuple[Event, ...]:
        return (*self.model.events, *self.events)

    def is_event_time(self, name: str) -> bool:
        """Whether a parameter is the time at which some event acts, and so is best shown as a date."""
        times = [event.trigger for event in self.all_events if event.kind == "at"]
        for time in times.copy():
            if isinstance(time, Call) and time.function in ("max", "min"):  # the later or the earlier of two
                times += time.arguments
        return Name(name) in times

    @property
    def bifurcation_range(self) -> ParameterRange | None:
        """The range of a bifurcation diagram: `threshold`, or else the sweep's x."""
        if self.analyse.threshold:
            return self.analyse.threshold
        x = self.sweep.x
        if x and x.name in self.model.quantities:
            return ParameterRange(x.name, x.low, x.high)
        return None

    @property
    def measure_name(self) -> str:
        """The sweep's measure, in words."""
        if self.sweep.label:
            return self.sweep.label
        measure = self.sweep.first_measure
        return quantity_in_words(measure.expression, self.model, "the measure") if measure else ""

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The names of the curves that a chart draws."""
        return spelled_out(self.chart.show, self.model) or self.model.compartments

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The columns of a run's CSV, after `t`."""
        names = spelled_out(self.run.columns, self.model) or self.model.curve_names
        return tuple(name for name in names if name != "t")

    @cached_property
    def inflows(self) -> tuple[Inflow, ...]:
        """All that the model and the settings take the incidence of."""
        model = self.model
        curves = [expression_of(name, model) for name in spelled_out((*self.run.columns, *self.chart.show), model)]
        asked = (
            *self.fit.observe,
            *self.sweep.measure,
            self.analyse.sensitivity,
            *self.plan.aims,
            *self.plan.subject_to,
        )
        measures = [notation.expression for notation in asked if notation]
        infections = model.infections if self.has_final_sizes else ()
        return tuple(dict.fromkeys((*model.inflows, *inflows_in(*curves, *measures), *infections)))

    @property
    def is_ensemble(self) -> bool:
        """Whether its simulation is of many runs: of a stochastic engine, or of uncertain values."""
        return self.is_uncertain or (self.is_random and (self.run.runs > 1 or self.run.each))

    @property
    def has_final_sizes(self) -> bool:
        is_counted = self.model.infections and not self.engine.has_own_rules
        return bool(self.study == "simulate" and self.is_random and self.is_ensemble and is_counted)

    @cached_property
    def clock(self) -> Clock:
        """The clock that puts times into words, in the unit of the chart's axis."""
        own_unit = self.model.time_unit if self.chart.time_scale == 1 else ""
        return Clock(self.chart.time_label or own_unit, self.chart.time_scale, self.model.calendar)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return import_module("ztui.scenario.former_names").former_attribute(self, name)

        def __dir__(self) -> list[str]:
            return [*super().__dir__(), *import_module("ztui.scenario.former_names").FORMER_ATTRIBUTES]
