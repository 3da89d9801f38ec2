"""From a file of several waves to today's Rt and a forecast, with no typed syntax; and fits side by side."""

from pathlib import Path

import numpy as np
from driving import using
from fitting import QUICK_PRIORS
from helpers import shared, told

from ztui.app.autosave import Autosave

DAYS = np.arange(84)
DATES = np.datetime64("2024-01-01") + DAYS
WAVES = 300 * np.exp(-np.cos(DAYS / 9))  # the second is still rising at 75, and turns at 85


def write_waves():
    counts = np.random.default_rng(0).poisson(WAVES * np.where(DAYS % 7 < 5, 1.2, 0.5))[:76]
    Path("d.csv").write_text("date,cases\n" + "".join(f"{date},{count}\n" for date, count in zip(DATES, counts)))


async def open_column(user, path, *keys):
    await user.press("i")
    await user.enter(str(path))
    await user.sees("Which column is the time?")
    await user.press("enter", *keys, "enter")
    await user.sees("What does")


async def test_several_waves_lead_to_rt_now_and_a_forecast_which_survive_a_dropped_line():
    write_waves()
    async with using("flu", seed=1, method="least-squares") as user:
        await open_column(user, "d.csv")
        await user.sees("◀ every row, as transmission changes ▶", "◀ differ in what they report ▶")
        await user.press("enter")
        await user.sees("(one from another file)")
        await user.press("enter", "enter")
        await user.sees("Growing: Rt", "doubling in", "Changes   Infection rate", "Weekdays", "◆ Rt", "done")
        await user.press("H")
        await user.sees("Forecast", "At 2024-04-13", "done")
        await user.press("]")
        await user.sees("Infection rate, Susceptible and Infected")
        autosave = Autosave()
        autosave.write(user.app.session.snapshot())
        assert autosave.read().runs["forecast"].result.fit.now == user.app.session.fit.now


async def test_the_cdcs_daily_cases_give_rt_with_no_model():
    async with using("flu") as user:
        await open_column(user, shared("data/cdc-daily-cases.csv"))
        await user.sees("as transmission changes", "differ in what they report")
        await user.press("down", "down", "right")
        await user.sees("◀ only Rt, with no model ▶")
        await user.press("enter")
        await user.sees("How long from one infection to the next?")
        await user.press("enter")
        await user.sees("Rt 0.99", "Generation", "5 days", "done")
        assert "Recovery rate" not in user.screen
        await user.set("smooth", "28")
        await user.sees("Growing: Rt 1.06")
        await user.press("H")
        await user.sees("A forecast needs a model")


async def test_reports_are_taken_at_their_latest_and_a_second_file_joins():
    rows = [
        f"{DATES[day] + 1 + age},{DATES[day]},{WAVES[day] * share:.0f}\n"
        for day in range(76)
        for age, share in enumerate((0.5, 1))
        if day + age < 76
    ]
    Path("d.csv").write_text("reported,date,value\n" + "".join(rows))
    weeks = "".join(f"{DATES[day]},{WAVES[day - 6 : day + 1].sum() / 20:.0f}\n" for day in range(7, 76, 7))
    Path("beds.csv").write_text("date,value\n" + weeks)
    async with using("flu", seed=1, method="least-squares") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?")
        await user.enter("date")
        await user.sees("The latest report of each, by 'reported'")
        await user.press("enter")
        await user.sees("Which column was observed?", "(76 rows)")
        await user.press("enter")
        await user.sees("What does 'value' count?")
        await user.press("enter", "down", "enter")
        await user.enter("beds.csv")
        await user.sees("Which column was observed?", "(10 rows)")
        await user.press("enter", "enter", "enter", "enter")
        await user.sees("d.csv, beds.csv", "Growing: Rt", "done")
        assert "likely 50% short" in told(user.app.session.result)
        estimates = user.app.session.fit.estimates
        assert "rho" not in estimates and abs(20 * estimates["rho2"].best - 1) < 0.05


async def test_a_drift_and_a_lag_are_chosen_from_the_form():
    write_waves()
    fit = {"data": "d.csv", "observe": "incidence(I)=cases", "noise": "negbin", "method": "least-squares"}
    async with using("flu", S=1e7, I=2000, **fit) as user:
        await user.press("5")
        await user.choose_row("drift")
        await user.press("enter", "space", "enter")
        await user.choose_row("lag")
        await user.press("enter", "3", "enter")
        await user.sees("Lag to count", "3 days", "◆ Rt", "done")
        assert user.app.session.scenario["lag"] == ("cases=gamma(mean=3, sd=2.5)",)


async def test_pinned_fits_compare_by_their_scores():
    async with using("witkowski-fig2", free=QUICK_PRIORS, draws=1000, seed=1) as user:
        await user.sees("Converged", "done")
        first = user.app.session.fit.loo
        await user.press("p")
        await user.choose_row("noise")
        await user.press("right", "right")
        await user.sees("Poisson", "Converged", "done")
        difference = user.app.session.fit.loo.difference_from(first)
        await user.press("C")
        await user.sees("below the best", f"{abs(difference.elpd):.1f} ± {difference.se:.1f}", f"{first.elpd_loo:.1f}")


async def test_every_place_is_imported_listed_sorted_and_opened():
    growths = {"01": 0.8, "02": 1.3, "[b]x": 1.0, "04": 1.1}
    rows = (
        f"{DATES[0] + 7 * week},{place},{2000 * growth ** (week - 8):.0f}\n"
        for place, growth in growths.items()
        for week in range(16)
    )
    Path("d.csv").write_text("date,state,n\n" + "".join(rows) + f"{DATES[0]},05,3\n")
    async with using("weekly-counts", seed=1) as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?")
        await user.press("enter")
        await user.sees("Every state: all 5")
        await user.press("enter")
        await user.sees("Which column was observed?", "(16 rows)")
        await user.press("enter")
        await user.sees("What does 'n' count?", "noise")
        assert "population" not in user.screen  # the model has only cases
        await user.press("enter", "enter")
        await user.sees("Of 4 places", "[b]x", "█▇▅▅▄▃▃▂▂▂▂▂", "left out", "done")
        assert "response" in user.screen and "about 0.0302" not in user.screen  # its estimate, and not its prior
        await user.press("c", "right", "right", "right")
        await user.sees("Rt*", "> 02")
        await user.press("down", "enter")
        await user.sees("This is 04.", "Forecast")
        assert user.app.session.fit is user.app.session.result["04"].fit
        await user.press("escape")
        await user.sees("> 04")
        await user.press("pagedown", "enter")
        await user.sees("05 was left out")


async def test_past_dates_turn_the_forecast_into_a_back_test():
    async with using("weekly-counts", seed=1, origins="147..154") as user:
        await user.sees("Past forecasts", "of the flat baseline's", "done")
        await user.press("right_square_bracket")
        await user.sees("By horizon", "relative WIS")
        await user.press("H")
        await user.sees("Forecast", "At t = 203")
