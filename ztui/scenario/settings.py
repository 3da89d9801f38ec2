"""Every setting, declared once. The declaration is a typed attribute, a key in files, a flag and a row of the form."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ztui.model.errors import InputError
from ztui.model.model import Model
from ztui.scenario.engines import ENGINES
from ztui.scenario.fitting import (
    NOISE_KINDS,
    GrowthRule,
    Known,
    NoiseChoice,
    Observation,
    Prior,
    Priors,
    Window,
    drifting_name,
)
from ztui.scenario.forecasting import MAX_PATHS, Chance, Level, PlaceValues, fitted_name, parameter_name
from ztui.scenario.graph import GENERATORS, Graph, GraphKind
from ztui.scenario.kinds import Choice, Flag, OneOrMore, Parsed, ParsedList, Paths, Range, Text, WholeRange
from ztui.scenario.names import column_name, shown_name
from ztui.scenario.notations import (
    MAX_CELLS,
    Assignment,
    Condition,
    EdgeColumns,
    GivenState,
    Measure,
    Pair,
    ParameterRange,
    Region,
    StatePair,
    SweepAxis,
    Variant,
    ZeroLine,
)
from ztui.scenario.reporting import Duration, Lag, Lags, OneDuration
from ztui.scenario.sections import Section, Setting

MAX_POINTS = 10_000_001
USUAL_STEP = 0.01
TIME_FORMATS = ("auto", "days", "weeks", "epi-weeks", "week-ends", "months", "quarters", "years", "serial", "number")
# The settings of [table] that make sense for a matrix, a table by group or an edge list too.
GRID_SETTINGS = ("sheet", "where", "decimal", "delimiter", "header_line", "encoding")

_PRIORS = "such as uniform(a,b), loguniform(a,b), normal(mean,sd) or gamma(mean=M,sd=S)"
_DURATIONS = "a distribution such as gamma(mean=5,sd=2), chances from lag 0 such as [0,0.4,0.6], or a file of them"
_MEASURES = "an expression at the end of the run, with peak(X), peak_time(X), R0, Rt and error"
_OBSERVED = "such as I, change(R) or rho * incidence(I)"
_NOISES = "normal, lognormal, poisson, negbin or binomial(TRIALS)"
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
        Parsed(Measure.read), None, "what to compute from each run", "EXPRESSION", f"{_MEASURES}, or eigenvalues"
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
    def axes(self) -> tuple[SweepAxis, ...]:
        return tuple(axis for axis in (self.x, self.y) if axis)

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


class PhaseSettings(Section):
    table = "phase"
    heading = "a phase portrait"

    planes = Setting(ParsedList(StatePair.read), (), "the states to draw against each other", "X,Y")


class FitSettings(Section):
    table = "fit"
    heading = "the data and the fit"

    data = Setting(Paths(), (), "a table of observations; several are joined on time", "FILE")
    origin = Setting(
        Text(), "", "the date or number that is t = 0; by default the first row's", "WHEN", label="Time zero"
    )
    observe = Setting(
        ParsedList(Observation.read),
        (),
        "what the model predicts, and its column",
        "EXPRESSION=COLUMN",
        _OBSERVED,
        label="Observed",
    )
    window = Setting(
        Parsed(Window.read), None, "use only the rows in this range of time", "FROM..TO", label="Rows from, to"
    )
    free = Setting(Priors(Prior.read), (), "a value to fit, with its prior", "NAME=PRIOR", _PRIORS, label="Free")
    drift = Setting(ParsedList(drifting_name, ","), (), "a parameter that changes over time", "NAME", label="Changes")
    noise = Setting(
        OneOrMore(NoiseChoice.read, options=NOISE_KINDS),
        (NoiseChoice("", "normal"),),
        "the distribution of the observation noise",
        "[COLUMN=]KIND",
        _NOISES,
    )
    blanks = Setting(
        Choice(("skip", "accumulate")),
        "skip",
        "accumulate: a blank row's cases are in the next count",
        label="Blank rows",
    )
    lag = Setting(
        Lags(Lag.read),
        (),
        "the time from an event to its count",
        "COLUMN=DISTRIBUTION",
        _DURATIONS,
        label="Lag to count",
    )
    weekdays = Setting(
        ParsedList(lambda name, _: name),
        (),
        "a column whose reporting differs by the day of the week",
        "COLUMN",
    )
    known = Setting(
        ParsedList(Known.read),
        (),
        "a noise scale or a reported share that is not fitted",
        "NAME=VALUE",
        label="Known values",
    )
    hold_out = Setting(
        WholeRange(0, 10**7),
        0,
        "leave the last rows out of the fit, and score the forecast on them",
        "N",
        label="Rows held out",
    )
    horizon = Setting[float | None](
        _POSITIVE,
        None,
        "how far past the fitted rows to forecast, in the model's time",
        "T",
        label="Ahead",
        is_span=True,
    )
    method = Setting(Choice(("mcmc", "least-squares")), "mcmc", "sample the posterior, or find only the best fit")
    draws = Setting(WholeRange(1000, 10**6), 20_000, "the least number of posterior draws", "N")
    particles = Setting[int | None](
        WholeRange(10, 10**6), None, "the particle filter's size, for a stochastic engine; by default, as needed", "N"
    )
    seasons = Setting(Text(), "", "fit each season separately: year, its first month, or its length", "RULE")
    rivals = Setting(
        ParsedList(lambda target, _: target),
        (),
        "another scenario, whose model is fitted to the same data and compared",
        "TARGET",
        label="Rival models",
    )
    day_of_year = Setting(
        Parsed(parameter_name),
        None,
        "a parameter that is set to the days from 1 January to t = 0, by the data's dates",
        "NAME",
        label="Day of the year",
    )
    values = Setting(
        ParsedList(PlaceValues.read),
        (),
        "a value for each place, from a table of the places",
        "NAME=FILE:COLUMN",
        label="By place",
    )
    shared = Setting(ParsedList(fitted_name, ","), (), "a fitted value that is the same in all places", "NAME")
    pooled = Setting(
        ParsedList(fitted_name, ","), (), "a fitted value that each place draws from a common distribution", "NAME"
    )
    shared_drift = Setting(
        Parsed(drifting_name),
        None,
        "a drifting value whose change is partly the same in all places",
        "NAME",
        label="Shared change",
    )
    joint = Setting(ParsedList(Pair.read), (), "pairs that come first in the corner plot", "A,B")
    printed = Setting(
        ParsedList(Assignment.read),
        (),
        "a published value, to show beside the estimate",
        "NAME=TEXT",
        is_for_presets=True,
    )
    from_growth = Setting(
        Parsed(GrowthRule.read),
        None,
        "an estimate from the data's early growth",
        "NAME=EXPRESSION",
        is_for_presets=True,
    )
    stand_in = Setting(Text(), "", "the preset to show while there is no data file", "PRESET", is_for_presets=True)


class ForecastSettings(Section):
    table = "forecast"
    heading = "what a forecast gives"

    quantiles = Setting(
        ParsedList(Level.read, ","), (), "the levels of its quantiles, in place of the usual five", "P,Q"
    )
    paths = Setting(WholeRange(0, MAX_PATHS), 0, "how many sample paths to give", "N", label="Sample paths")
    chance = Setting(
        ParsedList(Chance.read, ","),
        (),
        "give the chance of a rise, or of passing a level",
        "rise|LEVEL",
        label="Chance of",
    )
    hub = Setting(Text(), "", "write the hubverse's file, for this target", "TARGET", label="Hub's target")
    reference_date = Setting(Text(), "", "the hub's horizon 0; only what was known by then is used", "DATE")


class BacktestSettings(Section):
    table = "backtest"
    heading = "the back-test"

    origins = Setting(Parsed(Window.read), None, "the past dates to forecast from", "FROM..TO", label="From, to")
    truth = Setting(Text(), "", "the final counts; by default the latest in the data", "FILE", label="Final counts")


class RtSettings(Section):
    table = "rt"
    heading = "Rt with no model"

    generation = Setting(
        OneDuration(Duration.read),
        None,
        "the time from one infection to the next",
        "DISTRIBUTION",
        _DURATIONS,
        label="Generation",
    )
    smooth = Setting(
        WholeRange(1, 10_000), 7, "the days in a window, over which Rt is constant", "DAYS", label="Each Rt over"
    )


class TableSettings(Section):
    table = "table"
    heading = "reading the data file"

    time = Setting(
        Text(), "", "the column of dates or times, or several, as in YEAR,WEEK", "COLUMN", label="Time column"
    )
    where = Setting(
        ParsedList(Assignment.read), (), "use only the rows in which this holds", "COLUMN=VALUE", label="Rows where"
    )
    by = Setting(Text(), "", "the column of places, each of which is fitted", "COLUMN", label="Each place of")
    place = Setting(Text(), "", "only this one of those places, by itself", "NAME", label="Only the place")
    known_on = Setting(Text(), "", "use only the rows before this date, as they were reported by then", "DATE")
    as_of = Setting(
        Text(),
        "",
        "the date of each report; the latest holds, and revisions show how short recent counts are",
        "COLUMN",
        label="Reported on",
    )
    count = Setting(
        Choice(("none", "day", "week", "month")),
        "none",
        "count the cases in a line list, which has a row for each",
        label="Count cases by",
    )
    cumulative = Setting(
        ParsedList(lambda name, _: name), (), "a running total, to be differenced", "COLUMN", label="Running totals"
    )
    sheet = Setting(Text(), "", "the sheet of a workbook", "NAME")
    time_format = Setting(Choice(TIME_FORMATS), "auto", "how to read the time")
    first_year = Setting[int | None](WholeRange(1, 9000), None, "the year in which dates that give none begin", "YEAR")
    decimal = Setting(Choice(("auto", "point", "comma")), "auto", "the decimal mark", label="Decimal mark")
    date_order = Setting(Choice(("auto", "dmy", "mdy", "ymd")), "auto", "how to read 03/04/2020")
    delimiter = Setting(
        Choice(("auto", "comma", "semicolon", "tab", "bar", "space", "gap")), "auto", "what separates the cells"
    )
    header_line = Setting[int | None](WholeRange(1, 10**6), None, "the line that names the columns", "N")
    encoding = Setting(Text(), "", "the file's encoding, such as cp1250", "NAME")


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


SECTIONS = {section.table: section for section in Section.__subclasses__()}
SETTINGS: dict[str, Setting[Any]] = {
    name: setting
    for section in SECTIONS.values()
    for name, setting in vars(section).items()
    if isinstance(setting, Setting)
}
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
