"""A count has a start and an end. The second route is the closed form of what arrives between two days."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, case, study, told
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

START = date(2015, 1, 1)
RISING = f"""
flows = ["-> X : k * t", "-> D : m"]
states = {{ X = 0, D = 0 }}
parameters = {{ k = 2, m = 1 }}
time_unit = "days"
start = {START}
"""


def arrivals(first, last):
    """Into X, from the start of one day to the end of another."""
    return ((last - START).days + 1) ** 2 - (first - START).days ** 2


def scored(lines, kind="fit", **settings):
    Path("d.csv").write_text("\n".join(lines), "utf-8")
    return study(
        kind, RISING, **{"data": "d.csv", "observe": "incidence(X)=n", "noise": "poisson", "seed": 1} | settings
    )


def weeks(first, count, missing=()):
    return [(first + timedelta(7 * n), first + timedelta(7 * n + 6)) for n in range(count) if n not in missing]


def years(*numbers):
    return [(date(year, 1, 1), date(year, 12, 31)) for year in numbers]


def mmwr_week(sunday):
    wednesday = sunday + timedelta(3)
    return (wednesday.timetuple().tm_yday - 1) // 7 + 1


# For each header, its cells for a week from a Monday, or from a Sunday.
ISO_LAYOUTS = {
    "SDATE,EDATE": lambda first, last: f"{first},{last}",
    "to,from": lambda first, last: f"{last},{first}",
    "start_date,end_date": lambda first, last: f"{first},{last + timedelta(1)}",
    "date,date_end": lambda first, last: f"{first},{last}",
    "du,au": lambda first, last: f"{first},{last}",
    "dal,al": lambda first, last: f"{first},{last}",
    "week_start,data_until": lambda first, last: f"{first},{last + timedelta(3)}",
    "semaine_finissant_le": lambda first, last: f"{last}",
    "semana_terminada": lambda first, last: f"{last}",
    "weekeinde": lambda first, last: f"{last}",
    "von,bis": lambda first, last: f"{first:%d.%m.%Y},{last:%d.%m.%Y}",
    **dict.fromkeys(
        (
            "week_commencing",
            "Wochenbeginn",
            "date_debut",
            "fecha_inicio",
            "data_inizio",
            "週開始日",
            "Date_of_week_start",
        ),
        lambda first, last: f"{first}",
    ),
    **dict.fromkeys(
        ("week_ending", "weekendingdate", "Week End", "fecha_fin", "data_fim", "Enddatum", "Wochenende", "截止日期"),
        lambda first, last: f"{last}",
    ),
    "date,week": lambda first, last: f"{first},{first.isocalendar().week}",
    "Datum,Kalenderwoche": lambda first, last: f"{last},{first.isocalendar().week}",
    "year,week,date": lambda first, last: "{},{},{}".format(*first.isocalendar()[:2], first + timedelta(3)),
    "date,iso_week": lambda first, last: "{},{}-W{:02}".format(last, *first.isocalendar()[:2]),
}
MMWR_LAYOUTS = {
    "date,epiweek": lambda first, last: f"{first},{mmwr_week(first)}",
    "date,week": lambda first, last: f"{last},{mmwr_week(first)}",
    "SDATE,EDATE": ISO_LAYOUTS["SDATE,EDATE"],
}
LAYOUTS = [(0, *layout) for layout in ISO_LAYOUTS.items()] + [(-1, *layout) for layout in MMWR_LAYOUTS.items()]


@pytest.mark.parametrize(("shift", "header", "cells"), LAYOUTS, ids=[header for _, header, _ in LAYOUTS])
@pytest.mark.parametrize("first_week", [1, 45, 310])
def test_a_weeks_count_covers_its_own_days(shift, header, cells, first_week):
    periods = weeks(date(2015, 1, 5) + timedelta(7 * first_week + shift), 14, missing=(4, 9, 10))
    fit = scored([f"{header},n", *(f"{cells(*period)},{arrivals(*period)}" for period in periods)])
    assert fit.observations == 11 and fit.rmse < 1e-3


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("start,end", lambda first, last: f"{first},{last}"),
        ("period_start", lambda first, last: f"{first}"),
        ("date", lambda first, last: f"{first}"),
        ("date,resolution", lambda first, last: f"{last},{'Year' if (last - first).days > 7 else 'Week'}"),
    ],
)
def test_periods_may_change_their_length(header, cells):
    periods = years(2015, 2016, 2017) + weeks(date(2018, 1, 1), 9, missing=[5])
    fit = scored([f"{header},n", *(f"{cells(*period)},{arrivals(*period)}" for period in periods)])
    assert fit.observations == 11 and fit.rmse < 1e-2


def test_a_row_that_starts_and_ends_on_one_day_covers_that_day():
    days = [START + timedelta(n) for n in range(20, 30)]
    assert scored(["start,end,n", *(f"{day},{day},{arrivals(day, day)}" for day in days)]).rmse < 1e-3


def test_rolling_windows_are_read_and_the_end_of_something_else_is_not():
    days = [START + timedelta(n) for n in range(20, 30)]
    windows = [f"{day},{day + timedelta(6)},{arrivals(day, day + timedelta(6))}" for day in days]
    assert scored(["window_start,window_end,n", *windows]).rmse < 1e-3
    daily = [f"{day},{day + timedelta(14)},{arrivals(day - timedelta(1), day - timedelta(1))}" for day in days]
    assert scored(["date,quarantine_until,n", *daily]).rmse < 1e-3


def test_a_date_in_the_middle_of_its_numbered_week_needs_no_year():
    periods = weeks(date(2015, 6, 1), 8)
    rows = [f"{first + timedelta(3)},{first.isocalendar().week},{arrivals(first, last)}" for first, last in periods]
    assert scored(["date,week,n", *rows]).rmse < 1e-3


def test_settings_that_the_file_makes_needless_are_named():
    rows = [f"{first},{last},{arrivals(first, last)}" for first, last in weeks(date(2015, 6, 1), 8)]
    notes = told(scored(["start,end,n", *rows], first_year=2000, time_format="week-ends"))
    assert "--first-year is not used" in notes and "--time-format week-ends is not used" in notes


def test_a_forecast_of_years_has_four_rows_whatever_the_leap_years():
    for last_year in range(2020, 2024):
        rows = [f"{first},{last},{arrivals(first, last)}" for first, last in years(*range(2015, last_year))]
        forecast = scored(["start,end,n", *rows], "forecast")
        assert len(forecast.t) - forecast.fitted_rows == 4


def test_the_last_days_of_months_end_them():
    periods = [(date(2016, month, 1), date(2016, month + 1, 1) - timedelta(1)) for month in range(1, 8)]
    assert scored(["date,n", *(f"{last},{arrivals(first, last)}" for first, last in periods)]).rmse < 1e-3


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 400)), min_size=3, max_size=9), st.randoms())
def test_any_stretches_in_any_order_are_taken_from_their_two_columns(gaps_and_lengths, random):
    rows, day = [], START
    for gap, length in gaps_and_lengths:
        first, day = day + timedelta(gap), day + timedelta(gap + length + 1)
        rows.append(f"{first},{day - timedelta(1)},{arrivals(first, day - timedelta(1))}")
    random.shuffle(rows)
    fit = scored(["first day,last day,n", *rows])
    assert fit.observations == len(rows) and fit.rmse < 0.1


def test_numbered_days_have_starts_and_ends_too():
    rows = (f"{first},{last},{last**2 - (first - 1) ** 2}" for first, last in ((1, 7), (8, 14), (15, 42), (43, 44)))
    assert scored(["day_start,day_end,n", *rows], origin="0").rmse < 1e-4


def test_weekly_dates_that_nothing_settles_are_said_to_be_taken_as_ends():
    periods = weeks(date(2016, 3, 7), 8)
    for option, end in (("weeks", 0), ("week-ends", 1)):
        lines = ["date,n", *(f"{period[end]},{arrivals(*period)}" for period in periods)]
        (doubt,) = (note for note in scored(lines).notes if "a week apart" in note.text)
        assert doubt.tone == "warning" and "taken to end at its date" in doubt.text and option in doubt.text
        assert scored(lines, time_format=option).rmse < 1e-3


@pytest.mark.parametrize("end", [0, 1])
def test_a_forecast_is_dated_as_the_file_is(end):
    periods = weeks(date(2016, 3, 7), 10)
    lines = [("week_start,n", "week_end,n")[end], *(f"{period[end]},{arrivals(*period)}" for period in periods[:8])]
    table = scored(lines, "forecast", horizon=14).table()
    assert table["date"].tolist() == [str(period[end]) for period in periods[8:]]
    assert table["n_mean"] == pytest.approx([arrivals(*period) for period in periods[8:]])


def best(model, data, free, **settings):
    settings |= {"noise": "poisson", "method": "least-squares", "seed": 1}
    fit = study("fit", case(model), data=CASES / data, free=free, **settings)
    return [estimate.best for estimate in fit.estimates.values()], fit


@pytest.mark.parametrize("time", ["", "SDATE", "EDATE", "Year,Week"])
def test_a_wave_peaks_on_the_same_day_by_any_column_of_time(time):
    found, _ = best("wave", "week-start-and-end.csv", "peak=uniform(20,90)", observe="incidence(X)=ALL_INF", time=time)
    assert found == pytest.approx([60], abs=0.01)


def test_years_and_then_weeks_give_one_rate():
    found, _ = best("constant", "years-then-weeks.csv", "k=uniform(0,99)", observe="incidence(X)=dengue_total")
    assert found == pytest.approx([10])


def test_blank_weekends_are_pointed_out_and_accumulated():
    arguments = "constant", "blank-weekends.csv", "k=uniform(0,99)"
    assert "--blanks accumulate" in told(best(*arguments, observe="incidence(X)=cases")[1])
    assert best(*arguments, observe="incidence(X)=cases", blanks="accumulate")[0] == pytest.approx([10])


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=4, max_size=20), st.sampled_from(["incidence", "change"])
)
def test_each_series_accumulates_its_own_blanks(reports, function):
    rows, last = [], [0, 0]
    for day, (has_n, has_d) in enumerate([(True, True), *reports], 1):
        rows.append(f"{day},{day**2 - last[0] ** 2 if has_n else ''},{day - last[1] if has_d else ''}")
        last = [day if has_n else last[0], day if has_d else last[1]]
    observe = f"{function}(X)=n; {function}(D)=d"
    assert scored(["day,n,d", *rows], observe=observe, origin="0", blanks="accumulate").rmse < 1e-4


def test_a_withheld_count_is_not_carried_into_the_next():
    lines = ["day,n", "1,1", "2,3", "3,<9", "4,7", "5,", "6,20", "7,13"]
    assert scored(lines, origin="0", blanks="accumulate").rmse < 1e-5


TWO_RHYTHMS = {"data": CASES / "two-rhythms.csv", "observe": "incidence(X)=cases; incidence(D)=deaths"}
TWO_RHYTHMS |= {"cumulative": "deaths", "noise": "poisson", "seed": 1}


def test_a_weekly_total_beside_daily_counts_is_fitted_and_forecast_by_the_week():
    free = "k=uniform(0,99); m=uniform(0,9)"
    forecast = study("forecast", case("two-series"), **TWO_RHYTHMS, free=free, method="least-squares", hold_out=8)
    assert [estimate.best for estimate in forecast.fit.estimates.values()] == pytest.approx([10, 1])
    assert forecast["deaths_mean"] == pytest.approx(7, rel=0.1) and forecast["cases_mean"] == pytest.approx(10, rel=0.1)
    summary = forecast.summary()
    assert summary["wis"] is None and summary["scores"].keys() == {"cases", "deaths"}


def test_the_particle_filter_counts_over_the_same_intervals():
    """What arrives is Poisson, and so is its count, which makes each row a sum over the one unknown."""
    fit = study("fit", case("two-series"), **TWO_RHYTHMS, engine="gillespie", particles=3000)
    arrived = np.arange(100)

    def log_chance(count):
        return np.log(poisson.pmf(arrived, count) @ poisson.pmf(count, arrived))

    assert fit.log_likelihood == pytest.approx(42 * log_chance(10) + 6 * log_chance(7), abs=0.2)


def test_growth_counts_the_zeros():
    fit = study(
        "fit", case("sparse-growth"), data=CASES / "sparse-growth.csv", observe="incidence(X)=cases", origin="0"
    )
    assert fit.growth == pytest.approx(0.0978, abs=5e-5)


def test_growth_is_over_each_counts_interval():
    t = np.array([0, 1, 2, 9, 16, 17, 30])
    rows = (f"{end},{count!r}" for end, count in zip(t[1:], np.diff(50 * np.exp(0.11 * t)).tolist()))
    assert scored(["day,n", "0,", *rows], origin="0").growth == pytest.approx(0.11, rel=1e-6)
