"""Rt with no model, against EpiEstim's published values, a plain loop, and outbreaks of a known Rt."""

import json
from pathlib import Path

import numpy as np
import pytest
from fitting import write
from helpers import shared, told
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ztui
from ztui.cli import main

CHANCES = [0, 0.1, 0.3, 0.3, 0.2, 0.1]


def test_the_flu_of_2009_has_epiestims_values(capsys):
    cases = shared("data/epiestim/flu2009-cases.csv")
    result = ztui.rt(cases, observe="cases", generation=shared("data/epiestim/flu2009-serial-interval.csv"))
    assert result["Rt_mean"][:3] == pytest.approx([1.7356089, 1.7490494, 1.5370427], abs=1e-7)
    assert main(["rt", str(cases), "--observe", "cases", "--generation", "gamma(mean=2.6,sd=1.5)"]) == 0
    header, first, *_ = capsys.readouterr().out.splitlines()
    assert header == "t,Rt_mean,Rt_sd,Rt_q025,Rt_q50,Rt_q975" and first.startswith("8,1.735797")


@given(st.lists(st.integers(0, 300), min_size=9, max_size=30), st.integers(1, 8))
def test_each_window_is_the_gamma_of_a_plain_loop(counts, smooth):
    write(day=np.arange(len(counts)), n=counts)
    result = ztui.rt("d.csv", observe="n", generation=CHANCES, smooth=smooth)
    assert result["t"].tolist() == list(range(smooth, len(counts)))
    for row, end in enumerate(range(smooth, len(counts))):
        days = range(end - smooth + 1, end + 1)
        infectious = sum(chance * counts[day - lag] for day in days for lag, chance in enumerate(CHANCES) if lag <= day)
        law = stats.gamma(1 + sum(counts[day] for day in days), scale=1 / (0.2 + infectious))
        found = [column[row] for column in result.estimates.values()]
        assert found == pytest.approx([law.mean(), law.std(), *law.ppf([0.025, 0.5, 0.975])])
    assert result.now.chance_growing == pytest.approx(law.sf(1))


def renewed(numbers, rng=None):
    counts = [200.0] * len(CHANCES)
    for number in numbers:
        mean = number * np.dot(CHANCES[1:], counts[: -len(CHANCES) : -1])
        counts.append(rng.poisson(mean) if rng else mean)
    return np.array(counts[len(CHANCES) :])


def test_weekly_counts_give_the_rt_of_their_days_and_a_date(capsys):
    weeks = renewed([1.3] * 42 + [0.8] * 42).reshape(-1, 7).sum(axis=1)
    dates = np.datetime64("2024-01-06") + 7 * np.arange(12)
    Path("w.csv").write_text("week_ending,n\n" + "".join(f"{date},{count}\n" for date, count in zip(dates, weeks)))
    assert main(["rt", "w.csv", "--generation", str(CHANCES), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert np.array(found["columns"]["Rt_q50"])[[2, 3, 4, 8, 9, 10]] == pytest.approx([1.3] * 3 + [0.8] * 3, abs=0.005)
    assert found["columns"]["date"][-1] == str(dates[-1])
    assert found["now"]["growth"]["median"] == pytest.approx(np.log(weeks[-1] / weeks[-2]) / 7, rel=0.01)
    assert found["notes"][0].startswith("Falling: Rt 0.80 (0.7") and "halving in 9" in found["notes"][0]


def test_the_bands_cover_a_constant_rt():
    rng = np.random.default_rng(1)
    covered = []
    for number in rng.uniform(0.85, 1.15, 60):
        write(day=np.arange(50), n=renewed([number] * 50, rng))
        result = ztui.rt("d.csv", generation=CHANCES)
        covered += [*((result["Rt_q025"] < number) & (number < result["Rt_q975"]))[7::7]]
        assert not [note for note in result.notes if note.is_warning]
    assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize(
    "text", ["lognormal(mean=4, sd=2)", "weibull(mean=4, sd=1)", "fixed(4)", "gamma(mean=4, sd=3)"]
)
def test_a_generation_interval_keeps_its_mean(text):
    write(day=np.arange(9), n=np.arange(9))
    chances = ztui.rt("d.csv", generation=text).generation
    assert (chances[0], chances.sum(), chances @ np.arange(len(chances))) == pytest.approx((0, 1, 4), abs=0.005)


def test_blanks_scatter_and_few_cases_are_told_of_and_a_saved_result_runs_again():
    counts = renewed([1.0] * 40) * np.random.default_rng(0).lognormal(0, 0.4, 40)
    counts[20] = np.nan
    write(day=np.arange(40), n=counts, few=np.arange(40) % 2)
    result = ztui.rt("d.csv", observe="n", generation=CHANCES)
    assert "The bands are too narrow" in told(result) and "lacks 1 row" in told(result)
    assert result.notes[0].values["high"] > result.now.Rt.q975
    assert "too few to tell the trend" in ztui.rt("d.csv", observe="few", generation=CHANCES).notes[0].text
    ztui.save("rt.csv", result)
    assert np.array_equal(ztui.run("rt.ztui.toml")["Rt_mean"], result["Rt_mean"])
    assert len(ztui.rt("rt.ztui.toml", smooth=14)["t"]) == 26


@pytest.mark.parametrize(
    ("days", "settings", "message"),
    [
        (range(7), {}, "has 7 rows, and a window of 7 days takes 8. Give more rows"),
        (range(9), {"generation": ""}, "give the days from one infection to the next"),
        (range(9), {"generation": [0.5, 0.5]}, "Start the list with 0"),
        (range(9), {"generation": [0, 0.5, 0.2]}, "add up to 0.7"),
        (range(9), {"generation": "gamma(mean=0.5, sd=0.2)"}, "must average at least 1 day"),
        (range(9), {"observe": ["n", "m"]}, "one column in one file"),
        (range(9), {"observe": []}, "say which column has the counts, with --observe. There are: n, m"),
        (range(0, 270, 30), {}, "Fit a model with --drift"),
        ([0, 1, 2, 2, 3, 4, 5, 6, 7], {}, "the time repeats"),
    ],
)
def test_what_gives_no_rt_is_refused_with_a_remedy(days, settings, message):
    write(day=days, n=np.square(days), m=np.square(days))
    with pytest.raises(ztui.InputError, match=message):
        ztui.rt("d.csv", **{"observe": "n", "generation": CHANCES} | settings)
