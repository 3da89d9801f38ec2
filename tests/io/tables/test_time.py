"""How a table's time is found and read. In most files the values double from row to row."""

import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from epiweeks import Week
from helpers import CASES, case, scenario_of, study, table_of, told
from hypothesis import given
from hypothesis import strategies as st

from ztui.io.tables.dates import iso_dates
from ztui.model.errors import InputError

DAILY, WEEKLY = math.log(2), math.log(2) / 7
DAYS = st.dates(date(1950, 1, 1), date(2049, 1, 1))


def dates_of(header, cells, **settings):
    rows = [f"{cell},{3 * 2**index}" for index, cell in enumerate(cells)]
    return [date[:10] for date in iso_dates(table_of([f"{header},cases", *rows], **settings).time.values)]


@pytest.mark.parametrize(
    ("name", "settings", "rate", "column"),
    [
        ("iso-weeks", {}, WEEKLY, "week"),
        ("iso-weeks-new-year", {}, WEEKLY, "week"),
        ("chinese-dates", {}, DAILY, "日期"),
        ("year-week", {}, WEEKLY, "week"),
        ("week-number", {}, WEEKLY, "week"),
        ("row-names", {}, WEEKLY, "elapsed"),
        ("wide", {"where": "Country/Region=Aland"}, DAILY, "date"),
        ("line-list", {"time": "onset", "count": "day"}, DAILY, "onset"),
        ("leading-blanks", {}, WEEKLY, "year_week"),
        ("quoted-newline", {}, DAILY, "date"),
        ("censored", {}, WEEKLY, "week"),
        ("negative", {"noise": "poisson"}, DAILY, "date"),
    ],
)
def test_growth_is_fitted_in_days_and_the_time_is_named(name, settings, rate, column):
    table = table_of(data := CASES / f"{name}.csv", **settings)
    settings = {"data": data, "free": "r=uniform(0,3); X=uniform(0,100)"} | settings
    observed = [series.name for series in table.columns if series.kind == "number" and not table.is_time(series)]
    observed = next(name for name in reversed(observed) if name not in ("死亡", "deaths"))
    fit = study("fit", case("growth"), observe=f"X={observed}", method="least-squares", seed=1, **settings)
    assert fit.estimates["r"].best == pytest.approx(rate, rel=1e-4)
    assert column in fit.time_column.casefold() and "Time is" in told(fit)


@given(DAYS, st.sampled_from(["{}-W{:02}", "{}W{:02}", "{}-w{}", "week {1} {0}", "{}年第{}周"]), st.booleans())
def test_weeks_start_where_epiweeks_has_them(day, spelling, is_iso):
    weeks = [Week.fromdate(day + timedelta(7 * index), "iso" if is_iso else "cdc") for index in range(5)]
    cells = [spelling.format(week.year, week.week) for week in weeks]
    found = dates_of("period", cells, time_format="auto" if is_iso else "epi-weeks")
    assert found == [week.startdate().isoformat() for week in weeks]


@given(DAYS, st.sampled_from(["{0.year}年{0.month}月{0.day}日", "{0:%Y%m%d}", "{0:%d %b %Y}", "{0:%Y/%m/%d}"]))
def test_dates_come_back_as_they_were_written(day, spelling):
    days = [day + timedelta(index) for index in range(4)]
    assert dates_of("date", map(spelling.format, days)) == [day.isoformat() for day in days]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("year,week", ["2020,52", "2020,53", "2021,1"], ["2020-12-21", "2020-12-28", "2021-01-04"]),
        ("year,month", ["2019,11", "2019,12", "2020,1"], ["2019-11-01", "2019-12-01", "2020-01-01"]),
        ("year,month,day", ["2020,2,28", "2020,2,29", "2020,3,1"], ["2020-02-28", "2020-02-29", "2020-03-01"]),
        ("month", ["Nov-19", "Dec-19", "Jan-20"], ["2019-11-01", "2019-12-01", "2020-01-01"]),
        ("period", ["2019-Q3", "2019-Q4", "2020-Q1"], ["2019-07-01", "2019-10-01", "2020-01-01"]),
        ("date", ["43891", "43892", "43893"], ["2020-03-01", "2020-03-02", "2020-03-03"]),
        ("日付", ["令和2年3月1日", "令和2年3月2日", "令和2年3月3日"], ["2020-03-01", "2020-03-02", "2020-03-03"]),
    ],
)
def test_other_ways_to_give_a_date(header, cells, expected):
    assert dates_of(header, cells) == expected


@pytest.mark.parametrize("week", ["2021-W53", "2021-W54"])
def test_a_week_that_its_year_lacks_is_named_with_its_line(week):
    with pytest.raises(InputError, match=rf"(?s)5.*{week}"):
        dates_of("week", ["2021-W50", "2021-W51", "2021-W52", week])


def test_weeks_or_months_is_asked_and_then_settled_by_the_option():
    cells = ["2020-03", "2020-04", "2020-05"]
    with pytest.raises(InputError, match="--time-format weeks or --time-format months"):
        dates_of("period", cells)
    assert dates_of("period", cells, time_format="weeks")[0] == "2020-01-13"
    assert dates_of("period", cells, time_format="months")[0] == "2020-03-01"


@pytest.mark.parametrize("first", ["", "lat", "id"])
def test_a_file_without_a_time_is_refused(first):
    Path("d.csv").write_text(f"{first},X\n1,10\n2,20\n3,40\n4,80\n")
    with pytest.raises(InputError, match="--time"):
        study("fit", case("growth"), data="d.csv", free="r=uniform(0,3)")


def test_decimal_years_are_converted_to_the_models_days():
    Path("d.csv").write_text("time,X\n2019.00,10\n2019.25,20\n2019.50,40\n")
    fit = study("fit", case("growth"), data="d.csv", r=0.001)
    assert np.diff(fit.series[0].t) == pytest.approx(365.25 / 4, rel=1e-3) and "decimal years" in told(fit)


def test_the_observed_column_cannot_be_the_time():
    with pytest.raises(InputError, match="is the time"):
        study("fit", case("growth"), data=CASES / "late-start.csv", time="cases", observe="X=cases")


@pytest.mark.parametrize(("unit", "days"), [("week", 7), ("month", 365.25 / 12), ("year", 365.25)])
def test_a_column_of_numbers_is_in_the_unit_that_it_is_named(unit, days):
    Path("d.csv").write_text(f"{unit},X\n1,10\n2,20\n3,40\n")
    assert scenario_of(case("growth")).model.time_unit == "days"
    fit = study("fit", case("growth"), data="d.csv", r=0.001)
    assert np.diff(fit.series[0].t) == pytest.approx(days, rel=1e-4)
