"""Every setting, declared once. The declaration becomes a key in files, a flag, a row of the form, and their check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ztui.model.errors import InputError, Problem, unknown
from ztui.model.model import Model
from ztui.model.parser import parse, parse_number
from ztui.model.text import exact, rounded
from ztui.scenario.notations import (
    curve_name,
    parse_axis,
    parse_free,
    parse_given_state,
    parse_growth_rule,
    parse_line,
    parse_measure,
    parse_observed,
    parse_pair,
    parse_span,
    parse_window,
    split_assignment,
)

RANDOM_ENGINES = ("gillespie", "agents", "lattice")
ENGINES = ("ode", "euler", *RANDOM_ENGINES)
MAX_POINTS = 10_000_001


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    whole: bool = False

    def read(self, raw: object, model: Model) -> float:
        value = parse_number(raw)
        if not self.low <= value <= self.high:
            limit = f"at least {rounded(self.low, 8)}" if value < self.low else f"at most {rounded(self.high, 10)}"
            raise InputError(f"must be {limit}, not {rounded(value, 10)}.")
        if self.whole and not value.is_integer():
            raise InputError(f"must be a whole number, not {rounded(value, 10)}.")
        return int(value) if self.whole else value


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    def read(self, raw: object, model: Model) -> str:
        if raw not in self.options:
            raise InputError(unknown("choice", str(raw), self.options))
        return str(raw)


@dataclass(frozen=True)
class Flag:
    def read(self, raw: object, model: Model) -> bool:
        return Choice(("true", "false", "on", "off")).read(str(raw).lower(), model) in ("true", "on")


@dataclass(frozen=True)
class Text:
    """Kept as the user wrote it; `check` parses it against the model. Empty text is "not set"."""

    check: Callable[[str, Model], object] = lambda text, model: None

    def read(self, raw: object, model: Model) -> str:
        if isinstance(raw, list | dict):
            raise InputError("must be text in quotes.")
        if text := str(raw).strip():
            self.check(text, model)
        return text


@dataclass(frozen=True)
class Texts:
    """A list in a file, a repeated flag, or one line with separators."""

    check: Callable[[str, Model], object]
    separator: str = ";"

    def read(self, raw: object, model: Model) -> tuple[str, ...]:
        items = raw if isinstance(raw, list | tuple) else [raw]
        parts = [part for item in items for part in Text().read(item, model).split(self.separator)]
        return tuple(dict.fromkeys(text for part in parts if (text := Text(self.check).read(part, model))))


@dataclass(frozen=True)
class Setting:
    name: str
    table: str  # its table in a file; the run's own settings stand at the top
    kind: Range | Choice | Flag | Text | Texts
    default: Any
    help: str
    metavar: str = ""
    engines: tuple[str, ...] = ENGINES  # those that it matters to

    def read(self, raw: object, model: Model) -> Any:
        if self.default is None and raw in (None, ""):
            return None
        try:
            return self.kind.read(raw, model)
        except InputError as error:
            raise InputError(*(Problem(f"{self.name}: {each.message}") for each in error.problems)) from None

    @property
    def pattern(self) -> str:
        is_joined = isinstance(self.kind, Texts) and self.kind.separator not in self.metavar
        return f"{self.metavar}; ..." if is_joined else self.metavar

    def written(self, value: Any) -> str:
        """Text that `read` takes back."""
        if isinstance(self.kind, Texts):
            return f"{self.kind.separator} ".join(value)
        if isinstance(self.kind, Flag):
            return "on" if value else "off"
        return "" if value is None else value if isinstance(value, str) else exact(value)


def _expression(text: str, model: Model) -> None:
    parse(text, model.names)


def _column(name: str, model: Model) -> None:
    if name not in model.names:
        raise InputError(unknown("name", name, model.names))


def _assignment(text: str, model: Model) -> None:
    split_assignment(text, "NAME=VALUE")


def _two_names(text: str, model: Model) -> None:
    if len({name.strip() for name in text.split(",")}) != 2 or text.count(",") != 1:
        raise InputError(f"name two free values, as in alpha,beta, not '{text}'.")


_PRIORS = "uniform(a,b), loguniform(a,b), normal(mean,sd), lognormal(mean,sd) or exponential(rate)"
_MEASURES = "an expression at the end of the run, with peak(X), peak_time(X), R0 and error"
_SPAN = Range(1e-100, 1e100)
_ALL = (
    Setting("engine", "", Choice(ENGINES), "ode", "how the model is run"),
    Setting("t_end", "", _SPAN, 100.0, "when the run ends", "T"),
    Setting("points", "", Range(2, MAX_POINTS, whole=True), 501, "rows, evenly spaced from 0 to the end", "N"),
    Setting("dt", "", _SPAN, 0.01, "Euler's step", "DT", ("euler",)),
    Setting("runs", "", Range(1, 10**9, whole=True), 1, "how many runs to make", "N", RANDOM_ENGINES),
    Setting("seed", "", Range(0, 2**53, whole=True), None, "fixes every random draw", "N", RANDOM_ENGINES),
    Setting("each", "", Flag(), False, "save every run, and not their summary", engines=RANDOM_ENGINES),
    Setting("size", "", Range(3, 2048, whole=True), 64, "the side of the lattice", "N", ("lattice",)),
    Setting("pairing", "", Choice(("equation", "draw")), "equation", "how a pair meets", engines=("agents",)),
    Setting("step", "", Choice(("turn", "generation")), "turn", "one turn, or one for each agent", engines=("agents",)),
    Setting("until", "", Text(_expression), "", "end the run once this holds, such as Z < 1", "CONDITION"),
    Setting("columns", "", Texts(_column, ","), (), "states, derived values or parameters for the CSV", "A,B,C"),
    Setting("x", "sweep", Text(parse_axis), "", "what varies across; add :log for log steps", "NAME=FROM:TO:COUNT"),
    Setting("y", "sweep", Text(parse_axis), "", "what varies upward, for a map", "NAME=FROM:TO:COUNT"),
    Setting("measure", "sweep", Text(parse_measure), "", f"{_MEASURES}, or eigenvalues", "EXPRESSION"),
    Setting("contour", "sweep", Range(-1e300, 1e300), None, "draw the line where the measure has this value", "LEVEL"),
    Setting("map", "sweep", Flag(), True, "colour the cells; off leaves the lines alone"),
    Setting("lines", "sweep", Texts(parse_line), (), "also draw where this is zero", "[LABEL:] EXPRESSION"),
    Setting("tolerance", "sweep", Range(1e-12, 1e-3), 1e-7, "relative error of a batch ODE step", "RTOL", ("ode",)),
    Setting("at", "analyse", Texts(parse_given_state), (), "take the eigenvalues at this state", "STATE=EXPRESSION"),
    Setting("threshold", "analyse", Text(parse_span), "", "find where stability changes", "NAME=FROM:TO"),
    Setting("sensitivity", "analyse", Text(parse_measure), "", f"rank parameters by {_MEASURES}", "MEASURE"),
    Setting("planes", "phase", Texts(parse_pair), (), "the states to draw against each other", "X,Y"),
    Setting("data", "fit", Text(), "", "a table of observations", "FILE"),
    Setting("origin", "fit", Text(), "", "the date or number that is t = 0; by default the first row's", "WHEN"),
    Setting(
        "observe",
        "fit",
        Texts(parse_observed),
        (),
        "a state, derived value or change(X), and its column",
        "NAME=COLUMN",
    ),
    Setting("window", "fit", Text(parse_window), "", "use only the rows in this stretch", "FROM..TO"),
    Setting("free", "fit", Texts(parse_free), (), f"a value to fit, with its prior: {_PRIORS}", "NAME=PRIOR"),
    Setting("noise", "fit", Choice(("normal", "lognormal", "poisson", "negbin")), "normal", "how the data scatter"),
    Setting("method", "fit", Choice(("mcmc", "least-squares")), "mcmc", "a whole posterior, or the best fit"),
    Setting("draws", "fit", Range(1000, 10**6, whole=True), 20_000, "how many draws to keep, at least", "N"),
    Setting("seasons", "fit", Text(), "", "fit each season apart: year, its first month, or its length", "RULE"),
    Setting("joint", "fit", Texts(_two_names), (), "pairs whose joint posterior is shown first", "A,B"),
    Setting("printed", "fit", Texts(_assignment), (), "a published value, to show beside the estimate", "NAME=TEXT"),
    Setting(
        "from_growth", "fit", Text(parse_growth_rule), "", "an estimate from the data's early growth", "NAME=EXPRESSION"
    ),
    Setting("stand_in", "fit", Text(), "", "the preset to show while there is no data file", "PRESET"),
    Setting("time", "table", Text(), "", "the column of dates or times", "COLUMN"),
    Setting("where", "table", Texts(_assignment), (), "use only the rows in which this holds", "COLUMN=VALUE"),
    Setting("decimal", "table", Choice(("auto", "point", "comma")), "auto", "the decimal mark"),
    Setting("date_order", "table", Choice(("auto", "dmy", "mdy", "ymd")), "auto", "how to read 03/04/2020"),
    Setting(
        "delimiter",
        "table",
        Choice(("auto", "comma", "semicolon", "tab", "bar", "space", "gap")),
        "auto",
        "what parts cells",
    ),
    Setting("header_line", "table", Range(1, 10**6, whole=True), None, "the line that names the columns", "N"),
    Setting("encoding", "table", Text(), "", "the file's encoding, such as cp1250", "NAME"),
    Setting("show", "chart", Texts(curve_name, ","), (), "the curves to draw; all states by default", "A,B,C"),
    Setting("log", "chart", Flag(), False, "a logarithmic axis for the values"),
    Setting("decades", "chart", Range(1, 600, whole=True), 12, "most powers of ten on a log axis", "N"),
    Setting("overlay", "chart", Text(), "", "a preset to draw faintly behind the run", "PRESET"),
    Setting("with_ode", "chart", Flag(), False, "lay the ODE over the runs", engines=("gillespie",)),
    Setting("time_scale", "chart", _SPAN, 1.0, "model time units in one unit of the time axis", "N"),
    Setting("time_label", "chart", Text(), "", "the name of that unit", "TEXT"),
)
SETTINGS = {setting.name: setting for setting in _ALL}
TABLES = tuple(dict.fromkeys(setting.table for setting in _ALL if setting.table))
TOP_LEVEL_KEYS = (*(setting.name for setting in _ALL if not setting.table), *TABLES)
