"""Every setting, declared once, here or in `data_settings`.

The declaration is a typed attribute, a key in files, a flag and a row of the form.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.scenario.data_settings import BacktestSettings, FitSettings, ForecastSettings, RtSettings, TableSettings
from ztui.scenario.engines import ENGINES
from ztui.scenario.kinds import Choice, Flag, Parsed, ParsedList, Range, Text, WholeRange
from ztui.scenario.names import column_name, shown_name
from ztui.scenario.notations.basic import (
    MAX_CELLS,
    Condition,
    EdgeColumns,
    GivenState,
    ParameterRange,
    Region,
    StatePair,
    SweepAxis,
    Variant,
    ZeroLine,
)
from ztui.scenario.notations.graph import GENERATORS, Graph, GraphKind
from ztui.scenario.notations.measures import Measure, Measures
from ztui.scenario.notations.planning import Constraint, Decision
from ztui.scenario.notations.uncertainty import Uncertain, UncertainValues
from ztui.scenario.sections import Section, Setting

MAX_POINTS = 10_000_001
USUAL_STEP = 0.01
# The settings of [table] that make sense for a matrix, a table by group or an edge list too.
GRID_SETTINGS = ("sheet", "where", "decimal", "delimiter", "header_line", "encoding")

_MEASURES = (
    "an expression at the end of the run, with peak, peak_time, trough, trough_time, integral and average of X, "
    "time_when and duration of a CONDITION, R0, Rt and error"
)
_UNCERTAIN = "such as beta=lognormal(mean=0.3,sd=0.05); or FILE, a fit's draws or its scenario"
_GRAPHS = f"{', '.join(str(Graph.made_by(name)) for name in GENERATORS)}, or the file of an edge list"
_STOCHASTIC = "stochastic engines and contacts"
_POSITIVE = Range(1e-100, 1e100)


class RunSettings(Section):
    table = ""
    heading = "the run"

    engine = Setting(Choice(tuple(ENGINES)), "ode", "how the model is run")
    t_end = Setting(Range(1e-100, 1e100, is_time=True), 100.0, "when the run ends", "T", label="End", is_span=True)
    points = Setting(WholeRange(2, MAX_POINTS), 501, "rows, evenly spaced from 0 to the end", "N", label="Rows")
    dt = Setting[float | None](
        _POSITIVE,
        None,
        f"the length of a step; by default {USUAL_STEP}, or less if need be",
        "DT",
        label="Time step",
        is_span=True,
    )
    runs = Setting(WholeRange(1, 10**9), 1, "how many runs to make", "N", heading=_STOCHASTIC)
    seed = Setting[int | None](WholeRange(0, 2**53), None, "fixes every random draw", "N", heading=_STOCHASTIC)
    each = Setting(Flag(), False, "save every run, and not their summary", heading=_STOCHASTIC, label="Save each run")
    size = Setting(WholeRange(3, 2048), 64, "the side of the lattice", "N", heading=_STOCHASTIC, label="Lattice side")
    graph = Setting(GraphKind(), Graph.made_by("random"), "the contact network", "GRAPH", _GRAPHS, heading=_STOCHASTIC)
    edges = Setting(
        Parsed(EdgeColumns.read),
        None,
        "an edge list's columns, by name or number",
        "FROM,TO[,WEIGHT]",
        heading=_STOCHASTIC,
        label="Edge columns",
    )
    nodes = Setting(Text(), "", "a table of the nodes, with each one's group", "FILE", heading=_STOCHASTIC)
    mean_degree = Setting[float | None](
        _POSITIVE, None, "divide the rate on an edge by this, and not by the graph's own", "D", heading=_STOCHASTIC
    )
    targeting = Setting(
        Choice(("random", "best-connected")),
        "random",
        "which individuals an event moves first",
        heading=_STOCHASTIC,
        label="Events move",
    )
    transmissions = Setting(
        Flag(), False, "save who infected whom, and not the curves", heading=_STOCHASTIC, label="Save infections"
    )
    pairing = Setting(
        Choice(("equation", "draw")), "equation", "how the agents' encounters are decided", is_for_presets=True
    )
    step = Setting(
        Choice(("turn", "generation")),
        "turn",
        "whether a step is one turn, or a turn for each agent",
        is_for_presets=True,
        label="A step is a",
    )
    until = Setting(
        Parsed(Condition.read), None, "end the run once this holds, such as Z < 1", "CONDITION", label="End early if"
    )
    columns = Setting(
        ParsedList(column_name, ","),
        (),
        "states, derived values, parameters or Rt to save",
        "A,B,C",
        label="Saved columns",
    )
    period = Setting[float | None](
        _POSITIVE, None, "the time in which the rates repeat; R0 is taken over it", "P", is_span=True
    )
    check = Setting(
        Choice(("sample", "all", "off")),
        "sample",
        "which runs of the ODE a second method solves again",
        label="Check runs",
    )

    @property
    def step_length(self) -> float:
        return self.dt or USUAL_STEP


class SweepSettings(Section):
    table = "sweep"
    heading = "the sweep"

    x = Setting(
        Parsed(SweepAxis.read),
        None,
        "the value that varies along the x axis",
        "NAME=FROM:TO[:COUNT]",
        "add :log for log steps",
        label="Across",
    )
    y = Setting(
        Parsed(SweepAxis.read),
        None,
        "the value that varies along the y axis, for a map",
        "NAME=FROM:TO[:COUNT]",
        label="Up",
    )
    measure = Setting(
        Measures(Measure.read),
        (),
        "what to compute from each run",
        "EXPRESSION",
        f"{_MEASURES}, or eigenvalues; may be repeated",
    )
    contour = Setting[float | None](
        Range(-1e300, 1e300), None, "draw the line where the measure has this value", "LEVEL"
    )
    map = Setting(Flag(), True, "colour the cells; off draws only the lines", label="Colours")
    lines = Setting(
        ParsedList(ZeroLine.read), (), "also draw where this is zero", "[LABEL:] EXPRESSION", label="Zero lines"
    )
    regions = Setting(ParsedList(Region.read), (), "name the part of a map where a condition holds", "LABEL: CONDITION")
    label = Setting(Text(), "", "the measure's name in the chart and the log", "TEXT", label="Measure's name")
    tolerance = Setting(Range(1e-14, 1e-3), 1e-7, "the ODE solver's relative tolerance", "RTOL")

    @property
    def first_measure(self) -> Measure | None:
        """The measure that `label`, `contour` and the first page are of."""
        return self.measure[0] if self.measure else None

    @property
    def axes(self) -> tuple[SweepAxis, ...]:
        return tuple(axis for axis in (self.x, self.y) if axis)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def cells(self) -> int:
        return math.prod(axis.count for axis in self.axes)

    def check_cells(self) -> None:
        if self.cells > MAX_CELLS:
            raise InputError(f"the grid has {self.cells:,} cells; the limit is {MAX_CELLS:,}. Take fewer steps.")


class AnalyseSettings(Section):
    table = "analyse"
    heading = "the analysis"

    at = Setting(
        ParsedList(GivenState.read),
        (),
        "take R0 and the eigenvalues at this state",
        "STATE=EXPRESSION",
        label="At the state",
    )
    threshold = Setting(
        Parsed(ParameterRange.read), None, "follow the equilibria over this range", "NAME=FROM:TO", label="Along"
    )
    sensitivity = Setting(
        Parsed(Measure.read), None, "the measure that parameters are ranked by", "MEASURE", _MEASURES, label="Measure"
    )


class UncertaintySettings(Section):
    table = "uncertainty"
    heading = "uncertain values"

    uncertain = Setting(
        UncertainValues(Uncertain.read), (), "a value that is not known exactly", "NAME=DISTRIBUTION", _UNCERTAIN
    )
    samples = Setting[int | None](
        WholeRange(2, 10**9), None, "how many draws to take; by default, as the study needs", "N", label="Draws"
    )


class PlanSettings(Section):
    table = "optimise"
    heading = "the plan"

    vary = Setting(
        ParsedList(Decision.read),
        (),
        "a value that the plan may change",
        "NAME=FROM:TO",
        "an input's points each change; NAME[group]=shares add up to 1",
        label="May change",
    )
    minimise = Setting(Measures(Measure.read), (), "a measure to make as low as can be", "MEASURE", label="Lowest")
    maximise = Setting(Measures(Measure.read), (), "a measure to make as high as can be", "MEASURE", label="Highest")
    subject_to = Setting(
        ParsedList(Constraint.read),
        (),
        "a limit that the plan must keep",
        "CONDITION",
        "such as peak(H) < 500",
        label="Limits",
    )
    risk = Setting(Range(1e-4, 0.99), 0.05, "the greatest chance that a limit is broken, under uncertainty", "CHANCE")

    @property
    def aims(self) -> tuple[Measure, ...]:
        return (*self.minimise, *self.maximise)


class PhaseSettings(Section):
    table = "phase"
    heading = "a phase portrait"

    planes = Setting(ParsedList(StatePair.read), (), "the states to draw against each other", "X,Y")


class ChartSettings(Section):
    table = "chart"
    heading = "the chart"

    show = Setting(
        ParsedList(shown_name, ","), (), "the curves to draw; all states by default", "A,B,C", label="Curves"
    )
    log = Setting(Flag(), False, "a logarithmic axis for the values", label="Log axis")
    panels = Setting(Flag(), True, "give curves of very different size, and Rt, panels of their own")
    decades = Setting(WholeRange(1, 600), 12, "the most powers of ten that a log axis spans", "N")
    overlay = Setting(
        Text(), "", "a preset to draw faintly behind the run", "PRESET", is_for_presets=True, label="Behind it"
    )
    compare = Setting(
        ParsedList(Variant.read),
        (),
        "also run with these changes, beside the run",
        "[LABEL:] NAME=VALUE, ...",
        label="Variants",
    )
    with_ode = Setting(Flag(), False, "draw the ODE's solution with the stochastic runs", label="With the ODE")
    time_scale = Setting(_POSITIVE, 1.0, "model time units in one unit of the time axis", "N", is_for_presets=True)
    time_label = Setting(Text(), "", "the name of that unit", "TEXT", is_for_presets=True, label="Time axis unit")


SECTIONS = {
    section.table: section
    for section in (
        *(RunSettings, SweepSettings, AnalyseSettings, UncertaintySettings, PlanSettings, PhaseSettings),
        *(FitSettings, ForecastSettings, BacktestSettings, RtSettings, TableSettings, ChartSettings),
    )
}
SETTINGS: dict[str, Setting[Any]] = {
    name: setting
    for section in SECTIONS.values()
    for name, setting in vars(section).items()
    if isinstance(setting, Setting)
}
OTHER_SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}  # of flags and keywords
TABLES = tuple(table for table in SECTIONS if table)


def names_in_table(table: str) -> tuple[str, ...]:
    return tuple(name for name, setting in SETTINGS.items() if setting.table == table)


TOP_LEVEL_KEYS = (*names_in_table(""), *TABLES)


@dataclass(frozen=True, eq=False)
class Settings(Mapping[str, Any]):
    """The settings that were given. As a mapping it has their plain values, as a file would hold them."""

    parsed: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, raw: Mapping[str, object], model: Model) -> Settings:
        return cls({name: SETTINGS[name].read(value, model) for name, value in raw.items()})

    def __or__(self, other: Settings) -> Settings:
        return Settings({**self.parsed, **other.parsed})

    def only(self, names: Iterable[str]) -> Settings:
        wanted = set(names)
        return Settings({name: value for name, value in self.parsed.items() if name in wanted})

    def __getitem__(self, name: str) -> Any:
        return SETTINGS[name].kind.plain(self.parsed[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.parsed)

    def __len__(self) -> int:
        return len(self.parsed)
