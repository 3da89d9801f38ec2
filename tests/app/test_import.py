"""From a file to a forecast, with no typed syntax."""

from pathlib import Path

import numpy as np
import openpyxl
from driving import using
from helpers import CASES
from scipy.integrate import odeint


def write_running_total():
    """Of the SIR preset's kind of outbreak, on the rise."""
    susceptible = odeint(lambda y, t: (-4e-5 * y[0] * y[1], 4e-5 * y[0] * y[1] - 0.1 * y[1]), (9990, 10), range(22))
    totals = np.random.default_rng(0).poisson(-np.diff(susceptible[:, 0])).cumsum()
    rows = (
        f"{np.datetime64('2021-03-01') + np.timedelta64(day, 'D')},{total},10000" for day, total in enumerate(totals)
    )
    Path("d.csv").write_text("\n".join(["date,total_cases,population", *rows]))


async def test_a_running_total_is_plotted_fitted_forecast_and_acted_on():
    write_running_total()
    async with using("sir", draws=1000, seed=1) as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?", "2021-03-01 to 2021-03-21")
        await user.press("enter", "enter")
        await user.sees("◀ a running total ▶", "new in 'total_cases'", "10000", "scatter widely", "┤")
        await user.press("enter", "enter")
        await user.sees("Which values are to be fitted?")
        await user.press("enter")
        await user.sees("Converged.", "with noise", "done")
        await user.press("H")
        await user.sees("Forecast", "At 2021-03-2", "done")
        await user.press("w")
        await user.sees("Intervention", "2021-03-22")
        await user.press("enter")
        await user.sees("Averted up to", "beta changes  2021-03-22")
        await user.press("right")
        await user.sees("beta changes  2021-03-23")
        await user.set("beta_time", "2021-03-25")
        await user.sees("beta changes  2021-03-25")
        assert user.app.session.scenario.start()["beta_time"] == 24


async def test_an_intervention_on_a_fit_with_no_forecast_yet_has_a_date():
    write_running_total()
    fit = {"observe": "incidence(I)=total_cases", "cumulative": "total_cases", "free": "beta=uniform(1e-4,1e-3)"}
    async with using("sir", data="d.csv", method="least-squares", **fit) as user:
        await user.press("5")
        await user.sees("Converged", "done")
        await user.press("w", "enter")
        await user.sees("beta changes  2021-03-22")
        await user.press("right")
        await user.sees("beta changes  2021-03-23")


async def test_a_list_of_cases_is_offered_to_be_counted():
    async with using("sir") as user:
        await user.press("i")
        await user.enter(str(CASES / "line-list.csv"))
        await user.sees("Which column is the time?")
        await user.press("enter")
        await user.sees("count them by day")
        await user.press("enter")
        await user.sees("Which column was observed?", "(3 rows)")


async def test_a_date_that_can_be_read_in_two_ways_is_asked_about():
    Path("d.csv").write_text("date,cases\n01/02/2020,1\n03/04/2020,2\n05/06/2020,4\n")
    async with using("sir") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("How is it to be read?", "day, month, year", "month, day, year")
        await user.press("down", "enter")
        await user.sees("2020-01-02 to 2020-05-06")


async def test_counts_that_only_rise_are_not_taken_for_a_total_unasked():
    Path("d.csv").write_text("\n".join(["week,cases", *(f"2024-W0{week},{2**week}" for week in range(1, 9))]))
    async with using("sir") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?")
        await user.press("enter", "enter")
        await user.sees("'cases' only rises. Is it a running total?")
        await user.press("enter")
        await user.sees("◀ new cases ▶")


async def test_the_sheet_with_the_table_is_offered_first_and_an_empty_one_is_asked_again():
    book = openpyxl.Workbook()
    book.active["A1"] = "Weekly report"
    table = book.create_sheet("Cases")
    for row in [("week no", "date", "cases"), (1, "2024-01-07", 3), (2, "2024-01-14", 9), (3, "2024-01-21", 4)]:
        table.append(row)
    book.create_sheet("Sources")["A1"] = "County laboratory"
    book.save("d.xlsx")
    async with using("sir") as user:
        await user.press("i")
        await user.enter("d.xlsx")
        await user.sees("Which sheet?", "The setting sheet picks another: 'Sources'.")
        await user.press("down", "enter")
        await user.sees("Which sheet?", "No table of numbers or dates was found in 'Sources'.")
        await user.press("enter")
        await user.sees("Which column is the time?", "The sheet 'Cases' was read.")
        await user.press("enter", "enter")
        await user.sees("What does 'cases' count?")
