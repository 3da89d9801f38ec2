"""Many places, against dense normal algebra where the model is linear; what a forecast gives; and bad input."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from fitting import LINE
from helpers import printed, study, told
from scipy import stats
from scipy.optimize import minimize

import ztui
from ztui.execution import processes

T = np.arange(1.0, 13)
BY_PLACE = {"data": "d.csv", "by": "place", "origin": "0", "seed": 1, "method": "least-squares"}
LEVEL = 'states.x = 1\nparameters.k = { value = 10, min = 0 }\nequations.x = "0"\nderived.y = "k * x"'
SATURDAYS = np.datetime64("2024-08-03") + 7 * np.arange(20)


def write_places(values, times=T, names=None):
    names = names or [f"{index:02}" for index in range(len(values))]
    rows = (f"{names[place]},{times[row]},{value}\n" for (place, row), value in np.ndenumerate(values))
    Path("d.csv").write_text("place,t,n\n" + "".join(rows))


def write_counts(sizes=(30, 100, 1000), seed=0):
    means = np.outer(sizes, np.exp(np.sin(np.arange(20) / 4)))
    write_places(np.random.default_rng(seed).poisson(means), SATURDAYS)


def weekly(**settings):
    return ztui.forecast("weekly-counts", **{"data": "d.csv", "by": "place", "seed": 1, "jobs": 1} | settings)


@pytest.mark.parametrize("seed", range(3))
def test_a_shared_slope_with_own_intercepts_is_the_linear_regression(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 3, (4, 1)) + 0.7 * T + rng.normal(0, 2, (4, len(T)))
    write_places(values)
    free = ["k=normal(0,1)", "x=normal(0,3)"]
    result = study("fit", LINE, observe="x=n", free=free, known="noise_n=2", shared="k", **BY_PLACE)
    design = np.column_stack([np.tile(T, 4), np.eye(4).repeat(len(T), axis=0)])
    covariance = np.linalg.inv(design.T @ design / 4 + np.diag([1, *[1 / 9] * 4]))
    means, sds = covariance @ design.T @ values.ravel() / 4, np.sqrt(covariance.diagonal())
    found = [result.shared["k"], *(fit.estimates["x"] for fit in result.results.values())]
    assert np.abs([estimate.best for estimate in found] - means).max() < 0.3 * sds.min()
    assert [estimate.sd for estimate in found] == pytest.approx(sds, rel=0.06)


def test_pooled_slopes_shrink_as_in_the_normal_hierarchy():
    rng = np.random.default_rng(1)
    values = rng.normal(1, 0.45, (30, 1)) * T + rng.normal(0, 8, (30, len(T)))
    write_places(values)
    result = study("fit", LINE, observe="x=n", free="k=normal(0,1)", known="noise_n=8", pooled="k", **BY_PLACE)
    alone, variance = values @ T / (T @ T), 64 / (T @ T)
    spreads = np.linspace(0.01, 1, 200)
    evidence = [stats.multivariate_normal(cov=1 + (s**2 + variance) * np.eye(30)).logpdf(alone) for s in spreads]
    spread = spreads[np.argmax(evidence + stats.norm.logpdf(spreads) + np.log(spreads))]  # the likeliest logarithm
    kept = spread**2 / (spread**2 + variance)
    found = np.array([fit.estimates["k"].best for fit in result.results.values()])
    assert 0.2 < kept < 0.8 and np.polyfit(alone, found, 1)[0] == pytest.approx(kept, abs=0.04)
    assert result.shared["k"].best == pytest.approx(alone.mean(), abs=0.03)


def test_a_common_drift_is_the_gaussian_process_that_dense_algebra_gives():
    """The logarithm of each count is that of k, and the common path, and the place's own, and the noise."""
    t = np.arange(1.0, 31)
    rng = np.random.default_rng(2)

    def walk(size, pull):
        return size**2 / (2 * pull) * np.exp(-pull * np.abs(t[:, None] - t))

    common, own = rng.multivariate_normal(0 * t, walk(0.1, 0.05)), rng.multivariate_normal(0 * t, walk(0.05, 0.3), 6)
    logs = common + own + rng.normal(0, 0.2, own.shape)
    write_places(10 * np.exp(logs), t)
    known = ["noise_n=0.2", "drift_k=0.05", "pull_k=0.3"]
    settings = {"observe": "y=n", "noise": "lognormal", "known": known, "drift": "k", "shared_drift": "k"}
    result = study("fit", LEVEL, **settings, **BY_PLACE)

    def prior(size, pull):
        return np.kron(np.ones((6, 6)), walk(size, pull)) + np.kron(np.eye(6), walk(0.05, 0.3))

    def cost(log_values):
        size, pull = np.exp(log_values)
        of_priors = log_values[0] - size * np.sqrt(7) / 0.1 + stats.norm.logpdf(log_values[1], -np.log(70), 1.2)
        return -of_priors - stats.multivariate_normal(cov=prior(size, pull) + 0.04 * np.eye(180)).logpdf(logs.ravel())

    best = np.exp(minimize(cost, [-2.5, -3]).x)
    (note,) = (note for note in result.notes if "they share" in note.text)
    assert list(note.values["values"].values()) == pytest.approx(best, rel=0.1)
    covariance = prior(*best)
    gain = np.linalg.solve(covariance + 0.04 * np.eye(180), covariance).T
    bands = np.log([fit.curves.bands["k"][:, -30:] / 10 for fit in result.results.values()])
    sds = np.sqrt((covariance - gain @ covariance).diagonal())
    assert np.sqrt(np.mean(((bands[:, 1].ravel() - gain @ logs.ravel()) / sds) ** 2)) < 0.2
    assert np.mean(bands[:, 2] - bands[:, 0]) / 3.92 == pytest.approx(sds.mean(), rel=0.08)


def test_a_small_place_learns_from_the_rest():
    write_counts((2, 500, 800, 1000))
    together, alone = weekly()["00"].fit.now, weekly(place="00").fit.now
    assert together.Rt.q975 - together.Rt.q025 < 0.7 * (alone.Rt.q975 - alone.Rt.q025)


def test_places_apart_are_each_as_it_is_alone_and_other_processes_change_nothing(monkeypatch):
    write_counts()
    apart = weekly(shared=(), pooled=(), shared_drift=None)
    assert np.array_equal(apart["01"]["value_q50"], weekly(place="01")["value_q50"])
    ztui.save("one.csv", weekly(check="off"))
    monkeypatch.setattr(processes, "_SECONDS_ALONE", -1)
    monkeypatch.setattr("ztui.studies.places._cache", [])
    ztui.save("two.csv", weekly(check="off", jobs=2))
    assert Path("one.csv").read_bytes() == Path("two.csv").read_bytes()


def test_the_hubs_file_has_its_columns_and_levels_and_keeps_leading_zeros():
    write_counts()
    Path("places.csv").write_text("place,population\n0,1e5\n01,1e6\n02,5e6\n")
    command = "forecast weekly-flu --data d.csv --by place --values N=places.csv:population --horizon 28 --seed 1"
    text = printed(*command.split(), "--hub", "wk inc flu hosp", "--reference-date", "2024-11-30", "-o", "-")
    header, *rows = csv.reader(io.StringIO(text))
    assert header == [
        "reference_date",
        "target",
        "horizon",
        "target_end_date",
        "location",
        "output_type",
        "output_type_id",
        "value",
    ]
    assert rows[0][:7] == ["2024-11-30", "wk inc flu hosp", "0", "2024-11-30", "00", "quantile", "0.01"]
    assert rows[-1][2:7] == ["3", "2024-12-21", "02", "quantile", "0.99"]
    values = np.array([int(row[7]) for row in rows]).reshape(3, 4, 23)
    assert (np.diff(values) >= 0).all() and values.min() >= 0
    assert values[2, 0, 1] < 1000 * np.exp(np.sin(17 / 4)) < values[2, 0, -2]


def test_quantiles_paths_and_chances_are_those_of_the_known_distribution():
    Path("d.csv").write_text("t,n\n1,9\n2,12\n")
    asked = {"quantiles": "0.1,0.625", "paths": 1000, "chance": ["rise", 8], "horizon": 1, "seed": 1}
    table = study("forecast", LEVEL, data="d.csv", observe="y=n", noise="poisson", **asked).table()
    assert [table["n_q10"][0], table["n_q625"][0]] == stats.poisson.ppf([0.1, 0.625], 10).tolist()
    chances = [table["n_chance_rise"][0], table["n_chance_above_8"][0]]
    assert chances == pytest.approx(stats.poisson.sf([12, 8], 10), abs=0.015)
    paths = [table[f"n_path{number}"][0] for number in range(1, 1001)]
    assert (np.mean(paths), np.var(paths)) == pytest.approx((10, 10), rel=0.12)


def test_a_place_that_fails_is_named_and_the_others_go_on():
    counts = np.random.default_rng(0).poisson(50, (5, 20)).astype(str)
    counts[1] = "0"
    counts[2, 4:15] = ""
    write_places(counts, SATURDAYS, ["=1+1", "zeros", "gap", "unlisted", "blank"])
    Path("places.csv").write_text("place,population\n=1+1,1e6\nzeros,1e5\ngap,1e6\nblank,\n")
    result = weekly(values="N=places.csv:population")
    assert list(result.results) == ["=1+1", "zeros", "gap"]
    assert "no row for this place" in result.failed["unlisted"] and "line 5" in result.failed["blank"]
    assert "only zeros in zeros" in told(result) and "In gap: There are no data between" in told(result)
    assert result["zeros"]["value_q50"].max() == 0
    ztui.save("out.csv", result)
    assert "\n=" not in Path("out.csv").read_text()


def test_rt_of_each_place_is_its_own():
    write_places(np.rint(1e5 * np.array([[1.1], [0.9]]) ** T))
    result = ztui.rt("d.csv", by="place", generation="fixed(2)")
    assert [one.now.Rt.median for one in result.results.values()] == pytest.approx([1.21, 0.81], rel=1e-3)
    assert result.table()["place"][0] == "00"


def test_the_day_of_the_year_follows_the_dates():
    write_counts()
    assert "first_day is 215" in told(weekly(place="00"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hub": "flu", "reference_date": "2024-12-04"}, "does not fit the rows, which end on 2024-11-30"),
        ({"hub": "flu", "reference_date": "2025-06-07"}, "1 to 4 whole weeks"),
        ({"hub": "flu", "reference_date": "soon"}, "is no date"),
        ({"by": "town"}, "no one column 'town'"),
        ({"values": "N=nowhere.csv:population"}, "nowhere.csv"),
        ({"shared": "usual"}, "both shared and pooled"),
        ({"shared_drift": "memory"}, "memory does not drift"),
        ({"quantiles": "1.5"}, "quantiles"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, message):
    write_counts()
    with pytest.raises(ztui.InputError, match=message):
        weekly(**settings)
