"""Dates wherever a time can stand, and values that are given over time."""

import datetime

import numpy as np
import pytest
from helpers import ends, equation, gillespie, run, scenario_of, study, told
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ztui.io.toml.writing import scenario_text
from ztui.model.errors import InputError

DATED = """start = 2024-02-27
time_unit = "days"
t_end = 2024-03-03
points = 6
states.x = 0
parameters = { k = 1, closing = 2024-03-02 }
equations.x = "k * (t >= 2024-02-28)"
events = [{ at = 2024-03-01, set = { k = 10 } }, { at = "closing", set = { k = 0 } }]
"""


def test_dates_count_the_leap_day_and_come_last_in_the_table():
    table = run(DATED).table()
    assert [*table] == ["t", "x", "date"]
    assert table["date"].tolist() == [
        "2024-02-27",
        "2024-02-28",
        "2024-02-29",
        "2024-03-01",
        "2024-03-02",
        "2024-03-03",
    ]
    assert table["x"] == pytest.approx([0, 0, 1, 2, 12, 12])
    assert "Event on k on 2024-03-01" in told(run(DATED))


def test_a_date_does_for_a_setting_a_value_or_an_axis():
    assert run(DATED, t_end=datetime.date(2024, 3, 9), closing="2024-03-04")["x"][-1] == pytest.approx(32)
    assert run(DATED, until="t >= 2024-02-29")["t"][-1] == pytest.approx(2)
    found = study(
        "sweep", DATED.replace("states.x", 'sweep.x = "closing=2024-03-01:2024-03-03:3"\nstates.x'), measure="x"
    )
    assert found.values[0] == pytest.approx([2, 12, 22])


@pytest.mark.parametrize(
    ("unit", "second_row"),
    [("weeks", "2024-03-05"), ("hours", "2024-02-27T01:00:00"), ("years", "2025-02-26T06:00:00")],
)
def test_a_row_has_the_date_of_its_unit(unit, second_row):
    text = f'start = 2024-02-27\ntime_unit = "{unit}"\n{equation(1)}'
    assert run(text, t_end=1, points=2)["date"][1] == second_row


def test_an_ensemble_and_a_saved_run_keep_their_dates():
    result = gillespie(["S -> : S"], "S = 5", "start = 2020-12-31", runs=2, each=True, points=3)
    assert result.table()["date"].tolist() == ["2020-12-31", "2021-01-01", "2021-01-02"] * 2
    assert "at = 2024-03-01" in (text := scenario_text(scenario_of(DATED)))
    assert scenario_of(text).model == scenario_of(DATED).model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATED.replace("start = 2024-02-27", ""), r"line 3: t_end: 2024-03-03 is a date.*Add start = 2024-01-01"),
        (equation("t > 2020-10-10"), "line 2: 2020-10-10 is a date"),
        (DATED.replace("2024-02-28", "2024-02-30"), "line 7: there is no such date"),
        (DATED.replace("days", "generations"), "line 1: dates need a time_unit"),
        (DATED.replace("2024-02-27", "5"), "line 1: start is the date"),
        (DATED.replace("at = 2024-03-01", "at = 2023-03-01"), "line 8: this is before the model's start, 2024-02-27"),
        (DATED.replace("t_end = 2024", "t_end = 2023"), "line 3: t_end: must be after the model's start"),
        *(
            (DATED.replace(old, new.format(date)), f"write the date {date} as YYYY-MM-DD")
            for date in ("2024-3-1", "01/03/2024", "2024/03/01", "1.3.2024", "2024-13-01")
            for old, new in (("2024-03-01", '"{}"'), ("2024-02-28", "{}"), ("2024-03-03", '"{}"'))
        ),
        (
            equation("u", 0, "inputs.u = { t = [0, 5, 3], value = [1, 2, 3] }"),
            "line 3: the times must rise, and 3 follows 5",
        ),
        (equation("u", 0, "inputs.u = { t = [0, 5], value = [1] }"), "line 3: u has 2 times and 1 value"),
        (equation("u", 0, 'inputs.u = { t = [0], value = [1], interpolate = "cubic" }'), "unknown interpolation"),
        (equation("u", 0, "inputs.u = 3"), "line 3: an input is written as"),
    ],
)
def test_a_bad_date_or_input_is_reported_at_its_line(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


def driven(times, values, how, rate="u"):
    return equation(rate, 0, f'inputs.u = {{ t = {list(times)}, value = {list(values)}, interpolate = "{how}" }}')


def integral(times, values, how, end):
    grid = np.unique(np.clip([0, *times, end], 0, end))
    middles = (grid[1:] + grid[:-1]) / 2
    heights = (
        np.interp(middles, times, values)
        if how == "linear"
        else np.array(values)[(np.searchsorted(times, middles) - 1).clip(0)]
    )
    return heights @ np.diff(grid)


@given(
    st.lists(
        st.tuples(st.integers(-20, 120), st.integers(-5, 5)), min_size=1, max_size=6, unique_by=lambda each: each[0]
    ),
    st.sampled_from(["step", "linear"]),
)
def test_the_integral_of_any_input_is_exact_in_a_run_and_a_sweep(points, how):
    times, values = zip(*sorted((t / 10, value) for t, value in points))
    text, expected = driven(times, values, how, "u + k") + "\nparameters.k = 0", integral(times, values, how, 10)
    assert run(text, t_end=10, points=2)["x"][-1] == pytest.approx(expected, abs=1e-7)
    text = f'sweep.x = "k=0:1:2"\n{text}'
    assert study("sweep", text, t_end=10, measure="x").values[0] == pytest.approx([expected, expected + 10], abs=1e-6)


@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_a_short_pulse_is_not_stepped_over(engine):
    result = run(driven([0, 50.0003, 50.0004], [0, 1e4, 0], "step"), engine=engine, dt=1)
    assert result["x"][-1] == pytest.approx(1) and result["u"].max() == 0


@pytest.mark.parametrize("how", ["step", "linear"])
def test_thousands_of_points_are_followed(how):
    times, values = np.arange(2000.0).tolist(), np.random.default_rng(0).uniform(0, 1, 2000).tolist()
    assert run(driven(times, values, how), t_end=2000)["x"][-1] == pytest.approx(
        integral(times, values, how, 2000), 1e-9
    )


@pytest.mark.parametrize(("how", "mean"), [("step", 3 + 0.5), ("linear", 1.5 + 0.25 + 0.5)])
def test_arrivals_at_the_rate_of_an_input_are_poisson(how, mean):
    more = f'inputs.u = {{ t = [0, 1, 1.5], value = [3, 0, 1], interpolate = "{how}" }}'
    counts = ends(gillespie(["-> X : u"], "X = 0", more, runs=4000, each=True), "X").astype(int)
    observed = np.bincount(counts.clip(max=7), minlength=8)
    expected = 4000 * np.diff([0, *stats.poisson.cdf(range(7), mean), 1])
    assert stats.chisquare(observed, expected).pvalue > 0.001


def test_the_lattice_follows_an_input_in_steps():
    more = "inputs.u = { t = [0, 1], value = [0, 0.5] }"
    result = gillespie(["A -> B : u * A"], "A = 1, B = 0", more, engine="lattice", size=100)
    assert result["A"][2] == 10_000 and result["A"][-1] == pytest.approx(10_000 * np.exp(-0.5), abs=200)


@pytest.mark.parametrize(
    ("text", "value"), [("1000-10-10", 980), ("2000-10-5", 1985), ("1-1-2000", -2000), ("1/4/2000", 1.25e-4)]
)
def test_without_a_calendar_only_a_likely_date_is_no_arithmetic(text, value):
    assert scenario_of(equation(0, f'"{text}"')).start()["x"] == scenario_of(equation(0), x=text).start()["x"] == value
