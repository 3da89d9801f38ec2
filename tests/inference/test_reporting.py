"""Lags, days of the week, dated reports and joined files, against quadrature and against what was simulated."""

import math
from pathlib import Path

import numpy as np
import pytest
from fitting import fitted, write
from fuzzing import accepted, mutated
from helpers import scenario_of, shared, study, told
from hypothesis import given
from hypothesis import strategies as st
from outbreaks import FREE, MODEL, outbreak, solved
from scipy import stats

import ztui
from ztui.inference.data.selection import seasons_of
from ztui.inference.observing.durations import Lengths, lengths_of
from ztui.inference.observing.segments import weights_of
from ztui.inference.observing.weekdays import has_weekly_pattern
from ztui.scenario.notations.reporting import Duration

GROWTH = 'time_unit = "days"\nflows = ["X -> 2 X : k * X"]\nstates.X = 100\nparameters.k = 0.1'
MONDAY = np.datetime64("2024-01-01")
BY_DAY = np.array([1.4, 1.2, 1.1, 1.0, 1.0, 0.8, 0.5])
QUICK = {"method": "least-squares", "free": "k=uniform(0,1)", "noise": "poisson"}


def dated(name, days, **columns):
    rows = (",".join([str(MONDAY + int(day)), *map(str, cells)]) for day, *cells in zip(days, *columns.values()))
    Path(name).write_text("\n".join([",".join(["date", *columns]), *rows]))


def curve(model, t, **settings):
    write(t=t, n=np.zeros(len(t)))
    series = fitted(model, noise="poisson", **settings).series[0]
    return np.interp(t, series.curve_t, series.best)


@pytest.mark.parametrize("spacing", [1, 7])
@pytest.mark.parametrize(
    ("lag", "law"),
    [
        ("gamma(mean=5, sd=2)", stats.gamma(6.25, scale=0.8)),
        ("lognormal(1.2, 0.4)", stats.lognorm(0.4, scale=np.exp(1.2))),
        ("exponential(mean=3)", stats.expon(scale=3)),
        ("fixed(2.5)", stats.uniform(2.5, 1e-9)),
        ("[0, 0.2, 0.5, 0.3]", stats.rv_discrete(values=([1, 2, 3], [0.2, 0.5, 0.3]))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_lag_is_the_integral_over_its_distribution(lag, law, spacing):
    t = spacing * np.arange(1.0, 11)
    lengths = law.ppf((np.arange(20_000) + 0.5) / 20_000)

    def level(time):
        return 100 * np.exp(0.1 * np.subtract.outer(time, lengths).clip(0)).mean(axis=1)

    counts = level(t) - level(t - spacing)
    close = {"rel": 3e-3, "abs": 0.02 * counts[3]}
    assert curve(GROWTH, t, observe="incidence(X)=n", lag=f"n={lag}") == pytest.approx(counts, **close)
    seen = np.mean((t[-1] - lengths).clip(0, spacing)) / spacing  # the share of the last count that follows t = 0
    assert curve(GROWTH, t, observe="change(X) + 9=n", lag=lag)[-1] == pytest.approx(counts[-1] + 9 * seen, rel=3e-3)
    assert curve(GROWTH, t, observe="incidence(X, 3)=n", lag=lag)[-1] == pytest.approx(
        (level(t) - level(t - 3))[-1], rel=3e-3
    )
    assert curve(GROWTH, t, observe="X=n", lag=lag) == pytest.approx(level(t), rel=3e-3)


@given(st.integers(0, 10**6))
def test_every_event_is_counted_once_whatever_the_grid_and_the_lag(seed):
    rng = np.random.default_rng(seed)
    grid = np.append(0, rng.uniform(0.1, 2, 60).cumsum())
    edges = np.union1d(grid[[0, -1]], rng.choice(grid, 20))
    lag = Lengths(np.sort(rng.uniform(0, 5, 4)), rng.dirichlet(np.ones(4)))
    early = (grid > 0) & (grid < grid[-1] - 5)
    assert weights_of(grid, edges[:-1], edges[1:], lag).sum(axis=0)[early] == pytest.approx(1)
    assert weights_of(grid, None, edges, lag).sum(axis=1) == pytest.approx(1)


def test_a_lag_from_a_file_is_saved_with_the_scenario_and_scores_a_sweep():
    Path("lag.csv").write_text("days,share\n1,0.25\n3,0.75\n")
    t = np.arange(1.0, 16)
    counts = np.convolve(np.diff(100 * np.exp(0.2 * np.append(0, t))), [0, 0.25, 0, 0.75])[:15]
    write(t=t, n=counts)
    Path("m.toml").write_text("format = 1\n" + GROWTH)
    data = {"data": "d.csv", "origin": "0", "observe": "incidence(X)=n", "lag": "n=lag.csv"}
    fit = ztui.fit("m.toml", **data, **QUICK)
    assert fit.estimates["k"].best == pytest.approx(0.2) and "no events before t = 0" in told(fit)
    assert ztui.sweep("m.toml", **data, x="k=0.1:0.3:3", measure="error").values[0, 1] < 1e-6
    Path("elsewhere").mkdir()
    ztui.save("elsewhere/fit.csv", fit)
    assert ztui.run("elsewhere/fit.ztui.toml").estimates == fit.estimates
    Path("lag.csv").write_text("days,share\n1,0.5\n3,0.5\n")
    assert "lag.csv has changed" in told(ztui.run("elsewhere/fit.ztui.toml"))


def test_counts_of_events_before_the_start_are_left_out():
    t = np.arange(1.0, 21)
    write(t=t, n=100 * np.exp(0.1 * (t - 4)) * -np.expm1(-0.1))
    fit = fitted(GROWTH, observe="incidence(X)=n", lag="fixed(4)", **QUICK)
    assert fit.estimates["k"].best == pytest.approx(0.1) and "Left out the first 4 counts" in told(fit)


def test_the_particle_filter_has_the_same_lag_and_weekdays():
    t = np.arange(1.0, 16)
    write(t=t, n=np.random.default_rng(1).poisson(np.exp(0.1 * t) * 8 * (t > 2)))
    ratios = {f"weekday_n[{day}]": 0.5 + day / 7 for day in range(7)}
    settings = {
        "observe": "1e-4 * incidence(X)=n",
        "noise": "poisson",
        "lag": "[0, 0.5, 0.5]",
        "weekdays": "n",
        "X": 1e6,
    }
    free = list(fitted(GROWTH, **settings, method="least-squares").estimates)
    settings["known"] = [f"{name}={ratios[name]}" for name in free]
    filtered = fitted(GROWTH, engine="binomial", dt=0.02, particles=20, **settings)
    assert filtered.log_likelihood == pytest.approx(fitted(GROWTH, **settings).log_likelihood, abs=0.1)


@pytest.mark.parametrize("time_format", ["auto", "days"])
def test_the_days_of_the_week_are_found_and_forecast(time_format):
    days = np.arange(28)
    dated("d.csv", days, n=1e4 * np.exp(0.05 * days) * BY_DAY[days % 7])
    settings = QUICK | {"free": "k=uniform(0,1); X=loguniform(1,1e7)", "time_format": time_format, "horizon": 7}
    result = study("forecast", GROWTH, data="d.csv", observe="incidence(X)=n", weekdays="n", seed=1, **settings)
    assert "Mon 1.40, Tue 1.20, Wed 1.10, Thu 1.00, Fri 1.00, Sat 0.80, Sun 0.50" in told(result)
    assert result["date"][0] == "2024-01-29"
    assert result["n_mean"] == pytest.approx(1e4 * np.exp(0.05 * np.arange(28, 35)) * BY_DAY, rel=2e-3)


def test_rt_is_recovered_through_a_lag_and_weekdays():
    truth = outbreak("smooth", 2, 70, dispersion=1e-6)
    means = np.convolve(truth.means, [0, 0.1, 0.3, 0.4, 0.2])[:71] * BY_DAY[np.arange(71) % 7]
    write(t=truth.t, cases=np.random.default_rng(0).poisson(means))
    reporting = {"lag": "[0, 0.1, 0.3, 0.4, 0.2]", "weekdays": "cases", "method": "least-squares"}
    fit = fitted(MODEL, observe="incidence(I)=cases", noise="poisson", drift="beta", free=FREE, **reporting)
    low, median, high = fit.curves.bands["Rt"]
    assert np.mean((low < truth.rt) & (truth.rt < high)) > 0.9 and np.abs(median - truth.rt)[5:-5].mean() < 0.03
    assert not [note for note in fit.notes if note.is_warning]


def test_a_weekly_pattern_is_seen_only_where_there_is_one():
    seconds = 86400.0 * np.arange(56)
    for seed in range(100):
        rng = np.random.default_rng(seed)
        means = 200 * np.exp(rng.normal(0, 0.05, 56).cumsum())
        assert not has_weekly_pattern(seconds, rng.poisson(means))
        assert has_weekly_pattern(seconds, rng.poisson(means * BY_DAY[np.arange(56) % 7]))


def write_reports(final, shares, spread=0.0):
    """Each week's count as known on each later Wednesday, with only the rows that changed."""
    rng = np.random.default_rng(0)
    lines = ["as_of,date,n"]
    for issue in range(3, len(final)):
        for week in range(0 if issue == 3 else issue - len(shares), issue + 1):
            share = (*shares, 1, 1, 1)[issue - week] * (rng.lognormal(0, spread) if week == issue else 1)
            lines.append(f"{MONDAY + 7 * issue + 9},{MONDAY + 7 * week + 5},{final[week] * share}")
    Path("d.csv").write_text("\n".join(lines))


@pytest.mark.parametrize("is_total", [False, True])
def test_revisions_show_how_short_the_latest_counts_are(is_total):
    final = 1e4 * np.exp(0.07 * np.arange(16))
    write_reports(final.cumsum() if is_total else final, (0.97,) if is_total else (0.7, 0.9))
    settings = {"data": "d.csv", "as_of": "as_of", "observe": "incidence(X)=n", "cumulative": "n" if is_total else ""}
    (data,) = seasons_of(scenario_of(GROWTH, **settings))
    completeness = data.shortfall(0, data.t[-4:]).completeness
    if is_total:
        assert completeness[:3] == pytest.approx(1) and 0.7 < completeness[3] < 0.9
        return
    assert completeness == pytest.approx([1, 1, 0.9, 0.7])
    result = study("forecast", GROWTH, **settings, **QUICK | {"free": "k=uniform(0,1); X=loguniform(1,1e7)"}, seed=1)
    assert result.fit.estimates["k"].best == pytest.approx(0.01) and "likely 30% short" in told(result)
    assert result["n_mean"][0] == pytest.approx(1e4 * np.exp(0.07 * 16), rel=1e-3)


def test_a_count_whose_shortfall_varies_counts_for_less():
    write_reports(1e4 * np.exp(0.07 * np.arange(30)), (0.8,), spread=0.1)
    settings = {"data": "d.csv", "as_of": "as_of", "observe": "incidence(X)=n", "noise": "poisson"}
    scenario = scenario_of(GROWTH, **settings, k=0.01, X=1e4 / -np.expm1(-0.07))
    (data,) = seasons_of(scenario)
    (share,), (variance,) = data.shortfall(0, data.t[-1:])
    assert np.sqrt(variance) == pytest.approx(0.1, rel=0.35)
    means = 1e4 * np.exp(0.01 * data.t[1:])
    counts = data.values[0, 1:]
    terms = counts * np.log(means) - means - [*map(_log_factorial, counts)]
    terms[-1] = _log_negbin(counts[-1], share * means[-1], 1 / variance)
    found = study("fit", GROWTH, **settings, k=0.01, X=1e4 / -np.expm1(-0.07)).log_likelihood
    assert found == pytest.approx(terms.sum(), abs=0.01)


def _log_factorial(count):
    return math.lgamma(count + 1)


def _log_negbin(count, mean, size):
    ways = math.lgamma(count + size) - math.lgamma(size) - _log_factorial(count)
    return ways + size * np.log(size / (size + mean)) + count * np.log(mean / (size + mean))


def test_the_hubs_first_reports_are_short_by_about_what_the_final_counts_show():
    settings = {"data": shared("data/flusight/reports.csv"), "as_of": "as_of", "observe": "incidence(X)=value"}
    shares = []
    for place in ("06", "12", "36", "48"):
        (data,) = seasons_of(scenario_of(GROWTH, **settings, where=f"location={place}"))
        shares += [*data.shortfall(0, data.t[-1:]).completeness]
    assert np.mean(shares) == pytest.approx(0.89, abs=0.06)


def test_daily_and_weekly_files_join_and_keep_their_own_intervals():
    days = np.arange(43)
    _, _, total = solved(lambda _: 0.35, days, 100)
    dated("visits.csv", days[1:], value=np.diff(total), place=["a"] * 42)
    dated("admissions.csv", days[7::7], value=np.diff(0.02 * total[::7]))
    settings = {"observe": "incidence(I)=value; rho * incidence(I)=admissions.csv:value", "origin": "2024-01-01"}
    settings |= QUICK | {"free": "beta=uniform(0,1)", "where": "place=a", "horizon": 7}
    Path("m.toml").write_text(MODEL)
    result = ztui.forecast("m.toml", data=["visits.csv", "admissions.csv"], seed=1, **settings)
    assert [estimate.best for estimate in result.fit.estimates.values()] == pytest.approx([0.35, 0.02], rel=1e-4)
    assert result.fit.observations == 48 and len(result["t"]) == 7
    assert result["admissions.csv:value_mean"][-1] == pytest.approx(0.02 * result["value_mean"].sum(), rel=0.01)
    ztui.save("out.csv", result)
    assert np.array_equal(ztui.run("out.ztui.toml")["value_q50"], result["value_q50"])
    drifting = ztui.fit("m.toml", data=["visits.csv", "admissions.csv"], seed=1, drift="beta", **settings)
    assert drifting.estimates["rho"].best == pytest.approx(0.02, rel=0.02)


FILES = {
    "d.csv": "date,n\n" + "".join(f"{MONDAY + day},{day}\n" for day in range(10)),
    "weekly.csv": "date,m\n" + "".join(f"{MONDAY + 7 * week},{week}\n" for week in range(5)),
    "numbered.csv": "t,m\n1,2\n2,3\n",
    "early.csv": "seen,date,n\n2024-01-10,2024-01-06,5\n2024-01-03,2024-01-13,6\n2024-01-24,2024-01-20,7\n",
    "twice.csv": "seen,date,n\n2024-01-10,2024-01-06,5\n2024-01-10,2024-01-06,6\n2024-01-24,2024-01-20,7\n",
    "undated.csv": "seen,date,n\n2024-01-10,2024-01-06,5\n,2024-01-13,6\n2024-01-24,2024-01-20,7\n",
    "half.csv": "lag,p\n0,0.2\n1,0.3\n",
}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lag": "n=[0, 0.5, 0.4]"}, "add up to 0.9, and must add up to 1. Divide each by their sum"),
        ({"lag": "n=half.csv"}, "half.csv: the chances add up to 0.5"),
        ({"lag": "n=[1.5, -0.5]"}, "the chance of lag 1 is -0.5"),
        ({"lag": "n=5"}, r"write fixed\(5\)"),
        ({"lag": "n=gamma(5, 2)"}, r"write gamma\(mean=MEAN, sd=SD\)"),
        ({"lag": "n=normal(mean=1, sd=3)"}, "often negative"),
        ({"lag": "n=fixed(30)"}, "outlasts the data"),
        ({"lag": "deaths=fixed(3)"}, "lag: .*observed column"),
        ({"lag": "n=absent.csv"}, "absent.csv: cannot read it"),
        ({"weekdays": "n", "window": "..2024-01-06"}, "needs 2 weeks of rows"),
        ({"data": "weekly.csv", "observe": "X=m", "weekdays": "m"}, "does not have a row for each day"),
        ({"data": "early.csv", "as_of": "seen"}, "line 3: the report is dated 2024-01-03, before .* not swapped"),
        ({"data": "twice.csv", "as_of": "seen"}, "line 3: this and line 2 are two reports of 2024-01-06"),
        ({"data": "undated.csv", "as_of": "seen"}, "line 3: the report's date"),
        ({"as_of": "seen"}, "no one column 'seen'"),
        ({"data": ["d.csv", "weekly.csv"]}, "nothing is observed in weekly.csv"),
        ({"data": ["d.csv", "weekly.csv"], "observe": "X=z"}, "no file has the column 'z'. d.csv has: date, n"),
        ({"data": ["d.csv", "numbered.csv"], "observe": "X=n; X=m"}, "d.csv has dates and numbered.csv has none"),
    ],
)
def test_bad_reporting_is_refused_with_a_remedy(settings, message):
    for name, text in FILES.items():
        Path(name).write_text(text)
    with pytest.raises(ztui.InputError, match=message):
        study("fit", GROWTH, **{"data": "d.csv", "observe": "incidence(X)=n"} | settings)


@given(mutated(["n=gamma(mean=2, sd=1)", "[0, 0.5, 0.5]", "n=triangular(0, 1, 3)", "weibull(mean=2,sd=1)", "half.csv"]))
def test_fuzz_a_lag_is_refused_or_reads_back_and_loses_no_event(text):
    Path("d.csv").write_text(FILES["d.csv"])
    scenario = accepted(lambda: scenario_of(GROWTH, data="d.csv", observe="X=n", lag=text))
    if scenario:
        assert scenario.with_settings(lag=scenario["lag"]).fit.lag == scenario.fit.lag
        for data in accepted(seasons_of, scenario) or ():
            assert data.weights(0, data.t).sum(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("heading", ["week_ending", "date"])
def test_a_week_holds_the_seven_daily_rows_up_to_its_date(heading):
    days = np.arange(28)
    cases = np.rint(1e5 * np.diff(np.exp(0.1 * np.arange(29))))
    dated("days.csv", days, cases=cases)
    dated("weeks.csv", days[6::7], sums=cases.reshape(4, 7).sum(axis=1))
    Path("weeks.csv").write_text(Path("weeks.csv").read_text().replace("date", heading))
    settings = QUICK | {"free": ["k=uniform(0,1)", "X=loguniform(1e4,1e6)"], "horizon": 2}
    observe = ["incidence(X)=cases", "incidence(X)=sums"]
    result = study("forecast", GROWTH, data=["days.csv", "weeks.csv"], observe=observe, **settings)
    daily, weekly = (series.quantiles[2] for series in result.series)
    assert weekly[27] == pytest.approx(daily[21:28].sum(), rel=1e-3)
    assert result.table()["date"].tolist()[-2:] == [str(MONDAY + 28), str(MONDAY + 29)]


@pytest.mark.parametrize(
    ("text", "unit", "mean"),
    [
        ("p\n0\n0.25\n0.75", "days", 1.75),
        ("0\n0.25\n0.75\n", "weeks", 1.75),
        ("chance,day\n0.25,1\n0.75,2", "days", 1.75),
        ("day,chance\n1,0.25\n2,0.75", "weeks", 0.25),
        ("weeks,chance\n1,0.25\n2,0.75", "days", 12.25),
    ],
)
def test_a_file_of_chances_has_one_column_or_two_and_may_name_its_unit(text, unit, mean):
    Path("lag.csv").write_text(text)
    assert lengths_of(Duration(path="lag.csv"), unit, None).mean == pytest.approx(mean)


def write_halved_reports(first_cell="50"):
    rows = [f"{day},{day + age},{50 * (age + 1)}" for day in range(20) for age in (0, 1) if day + age < 20]
    Path("reports.csv").write_text("\n".join(["t,reported,n", f"0,0,{first_cell}", *rows[1:]]))
    return QUICK | {"data": "reports.csv", "observe": "X=n", "as_of": "reported"}


def test_a_held_out_count_that_is_not_final_is_not_scored():
    result = study("forecast", GROWTH, hold_out=3, **write_halved_reports())
    assert (result.score.values, result.score.coverage) == (2, 1)
    assert "1 held-out count of 'n' unscored" in told(result)


def test_text_in_a_report_that_was_later_revised_is_refused():
    with pytest.raises(ztui.InputError, match=r"reports.csv.*2.*about 57"):
        study("fit", GROWTH, **write_halved_reports("about 57"))


def test_a_rival_in_another_unit_of_time_is_refused():
    Path("weekly.toml").write_text("format = 1\n" + GROWTH.replace("days", "weeks"))
    with pytest.raises(ztui.InputError, match="time is in weeks"):
        study("fit", GROWTH, **write_halved_reports() | {"method": "mcmc", "rivals": "weekly.toml"})
