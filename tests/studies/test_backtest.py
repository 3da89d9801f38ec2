"""Back-tests: the scorer and the baseline against the CDC's, what a forecast may know, and going on after a cut."""

import csv
import gzip
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import shared, study, told

import ztui
from ztui.execution import checkpoint, progress
from ztui.inference.baseline import baseline_quantiles
from ztui.inference.predictive import weighted_interval_score
from ztui.results.forecast import HUB_LEVELS

SATURDAYS = np.datetime64("2024-01-06") + 7 * np.arange(24)
MEANS = np.outer([200, 900], np.exp(np.sin(np.arange(24) / 4)))
LEVEL = 'time_unit = "days"\nstates.x = 1\nparameters.k = 10\nequations.x = "0"\nderived.y = "k * x"'
OF_REPORTS = {"data": "d.csv", "as_of": "as_of", "by": "place", "seed": 1, "jobs": 1}


@cache
def cdc_scores(name):
    """The reference date, the WIS and whether the 95% band held, for each cell of one of the CDC's files."""
    with open(shared("data/flusight/final.csv")) as file:
        truth = {(row["date"], row["location"]): row["value"] for row in csv.DictReader(file)}
    with gzip.open(shared(f"data/flusight/{name}.csv.gz"), "rt") as file:
        _, *rows = csv.reader(file)
    cells = {}
    for date, place, horizon, *quantiles in rows:
        observed = truth.get((str(np.datetime64(date) + 7 * int(horizon)), place), "")
        if observed not in ("", "NA"):
            cells[date, place, horizon] = [observed, *quantiles]
    observed, *quantiles = np.array([*cells.values()], float).T
    scores = weighted_interval_score(observed, np.array(quantiles), HUB_LEVELS)
    return dict(zip(cells, zip(scores, (quantiles[1] <= observed) & (observed <= quantiles[-2]))))


@pytest.mark.parametrize(
    ("first", "last", "published"),
    [("2023-10-14", "2024-05-04", (6234, 47.3, 0.742, 0.92)), ("2024-11-23", "2025-05-31", (5616, 145.6, 0.69, 0.82))],
)
def test_the_scorer_gives_the_published_scores_of_the_cdcs_files(first, last, published):
    baseline, ensemble = cdc_scores("baseline"), cdc_scores("ensemble")
    cells = [cell for cell in baseline if first <= cell[0] <= last and cell in ensemble]
    (flat, _), (theirs, coverage) = (
        np.mean([scores[cell] for cell in cells], axis=0) for scores in (baseline, ensemble)
    )
    assert (len(cells), round(flat, 1), round(theirs / flat, 3), round(coverage, 2)) == published


def test_the_baseline_is_near_the_cdcs():
    data = {"data": shared("data/flusight/reports.csv"), "truth": shared("data/flusight/final.csv")}
    settings = {"where": "location=06", "as_of": "as_of", "observe": "y=value", "noise": "poisson", "check": "off"}
    result = study("backtest", LEVEL, origins="2023-11-04..2024-03-30", **data, **settings)
    theirs = [
        s for (date, at, _), (s, _) in cdc_scores("baseline").items() if at == "06" and "2023-11" < date < "2024-04"
    ]
    assert result.skill.cells == len(theirs) and result.skill.baseline_wis == pytest.approx(np.mean(theirs), rel=0.02)


def test_the_baseline_of_normal_steps_is_a_normal_walk():
    changes = np.random.default_rng(0).normal(0, 10, 20_000)
    quantiles = baseline_quantiles(changes, 1000, np.array([1, 4]), (0.025, 0.5, 0.975))
    assert quantiles == pytest.approx(1000 + np.outer([-19.6, 0, 19.6], [1, 2]), abs=1)


def write_reports(changed_from="2099-01-01"):
    """Each count is 80% reported on the next Wednesday, and whole a week later. Reports from a date on are tripled."""
    counts = np.random.default_rng(0).poisson(MEANS)
    rows = []
    for (place, week), count in np.ndenumerate(counts):
        for days, share in ((4, 0.8), (11, 1)):
            date = SATURDAYS[week] + days
            rows.append(
                f"{date},{SATURDAYS[week]},0{place},{count * share * (3 if str(date) >= changed_from else 1):.0f}"
            )
    Path("d.csv").write_text("\n".join(["as_of,date,place,value", *rows]))


def test_a_later_report_cannot_change_an_earlier_forecast():
    tables = []
    for changed_from in ("2099-01-01", "2024-05-12"):
        write_reports(changed_from)
        tables.append(ztui.backtest("weekly-counts", origins="2024-05-11..2024-05-18", **OF_REPORTS).table())
    is_earlier = tables[0]["origin"] == "2024-05-11"
    for name in ("q025", "q50", "q975"):
        before, after = (table[name] for table in tables)
        assert np.array_equal(before[is_earlier], after[is_earlier]) and (before != after)[~is_earlier].all()
    assert (tables[0]["observed"] != tables[1]["observed"]).all()


def test_a_back_test_is_the_forecast_of_its_day_and_beats_the_baseline_on_a_smooth_wave():
    write_reports()
    result = ztui.backtest("weekly-counts", origins="2024-04-20..2024-04-20", **OF_REPORTS)
    then = ztui.forecast("weekly-counts", known_on="2024-04-20", **OF_REPORTS)
    assert result.table()["q50"].tolist() == then.table()["value_q50"].tolist()
    assert result.skill.relative_wis < 1 and result.summary()["by_place"].keys() == {"00", "01"}
    assert np.mean([skill.wis for skill in result.by_horizon.values()]) == pytest.approx(result.skill.wis)


def test_a_back_test_that_is_cut_off_goes_on(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "monotonic", lambda: 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    settings = {"origins": "133..154", "seed": 1, "jobs": 1}

    def stop(result):
        if result.progress >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ztui.backtest("weekly-counts", watch=stop, **settings)
    seen = []
    resumed = ztui.backtest("weekly-counts", watch=seen.append, **settings)
    assert "Going on from 50%" in seen[0].reason
    assert resumed.summary() == ztui.backtest("weekly-counts", **settings).summary()


def test_two_reports_of_one_cell_on_one_day_leave_that_place_out():
    write_reports()
    with open("d.csv", "a") as file:
        file.write("\n2024-01-10,2024-01-06,01,7")
    result = ztui.forecast("weekly-counts", **OF_REPORTS)
    assert list(result.results) == ["00"] and "line 98" in told(result)


def test_origins_outside_the_data_are_refused():
    with pytest.raises(ztui.InputError, match="holds no date to forecast from"):
        ztui.backtest("weekly-counts", origins="900..999")


@pytest.mark.parametrize("calendar", ["", "start = 2025-01-01\n"])
def test_numbers_as_time_stay_numbers_whether_or_not_the_model_has_a_calendar(calendar):
    Path("d.csv").write_text("t,n\n" + "".join(f"{t},{t}\n" for t in range(1, 13)))
    table = study("backtest", calendar + LEVEL, data="d.csv", observe="y=n", noise="poisson", origins="8..8").table()
    assert table["t"].tolist() == table["observed"].tolist() == [8, 9, 10, 11] and (table["q50"] == 10).all()
