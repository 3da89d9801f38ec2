"""The settings of reading data, and of fitting and forecasting from them. `settings` gathers them with the rest."""

from __future__ import annotations

from ztui.scenario.kinds import Choice, OneOrMore, Parsed, ParsedList, Paths, Range, Text, WholeRange
from ztui.scenario.notations.basic import (
    Assignment,
    Pair,
)
from ztui.scenario.notations.fitting import (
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
from ztui.scenario.notations.forecasting import MAX_PATHS, Chance, Level, PlaceValues, fitted_name, parameter_name
from ztui.scenario.notations.reporting import Duration, Lag, Lags, OneDuration
from ztui.scenario.sections import Section, Setting

TIME_FORMATS = ("auto", "days", "weeks", "epi-weeks", "week-ends", "months", "quarters", "years", "serial", "number")
_PRIORS = "such as uniform(a,b), loguniform(a,b), normal(mean,sd) or gamma(mean=M,sd=S)"
_DURATIONS = "a distribution such as gamma(mean=5,sd=2), chances from lag 0 such as [0,0.4,0.6], or a file of them"
_OBSERVED = "such as I, change(R) or rho * incidence(I)"
_NOISES = "normal, lognormal, poisson, negbin or binomial(TRIALS)"
_POSITIVE = Range(1e-100, 1e100)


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
