"""A value that drifts, against dense algebra, brute force, SciPy's solver and outbreaks with a known Rt."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from fitting import fitted, write
from helpers import CASES, study, told
from hypothesis import given
from hypothesis import strategies as st
from outbreaks import FREE, GAMMA, KINDS, MODEL, outbreak, solved
from scipy import stats
from scipy.special import logsumexp, softmax

import ztui
from ztui.compiler.machine_code import vector_width
from ztui.inference.drift import sampler
from ztui.inference.drift.smoother import LinearModel, Sums, smoothed
from ztui.results import Fit, NoteKind

SIR = {"observe": "incidence(I)=cases", "noise": "negbin", "drift": "beta", "free": FREE, "draws": 1000}


@given(st.integers(0, 10**6), st.sampled_from([(1, 1), (2, 2), (7, 1)]))
def test_the_smoother_solves_the_dense_normal_equations(seed, shape):
    rng = np.random.default_rng(seed)
    (states, drifts), segments, points = shape, 6, vector_width()
    inputs = states + drifts
    completed = np.array([[-1, -1], [0, -1], [-1, 1], [2, -1], [-1, -1], [3, 4]])
    sums = Sums(np.array([0, 1]), rng.random((segments, 2)), completed)
    model = LinearModel(
        slopes=rng.normal(0, 0.5, (states + 2, inputs, segments, points)),
        gaps=rng.normal(0, 0.3, (inputs, segments + 1, points)),
        decays=rng.random((drifts, segments, points)),
        variances=rng.random((drifts, segments, points)) * (rng.random((segments, 1)) < 0.8),
        scores=rng.normal(size=(5, points)),
        curvatures=3 * rng.random((5, points)),
    )
    slopes, gaps, decays, variances, scores, curvatures = (array[..., -1] for array in model)

    def deviations(noise):
        state, running, seen, observed = np.zeros(inputs), np.zeros(2), [], np.zeros(5)
        for segment, steps in enumerate(noise.reshape(segments, drifts)):
            state[states:] *= decays[:, segment]
            state += gaps[:, segment]
            state[states:] += np.sqrt(variances[:, segment]) * steps
            seen.append(state.copy())
            outputs = slopes[:, :, segment] @ state
            state[:states] = outputs[:states]
            running += sums.weights[segment] * outputs[states:]
            for index in np.flatnonzero(completed[segment] >= 0):
                observed[completed[segment, index]], running[index] = running[index], 0
        return observed, np.transpose(seen)

    offset = deviations(np.zeros(segments * drifts))[0]
    design = np.transpose([deviations(unit)[0] - offset for unit in np.eye(segments * drifts)])
    hessian = np.eye(segments * drifts) + design.T * curvatures @ design
    noise = np.linalg.solve(hessian, design.T @ (scores - curvatures * offset))
    observed, steps = deviations(noise)
    found = smoothed(model, sums)
    assert found.steps[..., -1] == pytest.approx(steps, rel=1e-7, abs=1e-9)
    assert found.rises[-1] == pytest.approx(scores @ observed - (curvatures @ observed**2 + noise @ noise) / 2)
    assert np.log(found.shrinkages[..., -1]).sum() == pytest.approx(np.linalg.slogdet(hessian)[1])


# Births and deaths, which have a closed form for any path.
BIRTHS = """
flows = ["X -> 2 X : k * X", "X -> : 0.5 * X"]
states.X = { initial = 4, infected = true }
parameters.k = { value = 0.5, min = 0 }
"""
BIRTH_PRIORS = "k=lognormal(-0.7,0.3); X=lognormal(1.4,0.7); drift_k=exponential(5); pull_k=lognormal(-2,0.5)"
BIRTH_COUNTS = {"low": (1, 0, 2, 0, 0, 1, 3, 1), "higher": (3, 4, 6, 9, 8, 7, 5, 4)}
LEVELS = (0.025, 0.5, 0.975)


@cache
def by_brute_force(counts, **fixed):
    """Weigh a million draws from the priors. Return the log evidence, and quantiles of Rt [level, row] and of X."""
    rng = np.random.default_rng(0)
    size = 10**6
    k, x = fixed.get("k", rng.lognormal(-0.7, 0.3, size)), fixed.get("X", rng.lognormal(1.4, 0.7, size))
    step, pull = fixed.get("step", rng.exponential(0.2, size)), fixed.get("pull", rng.lognormal(-2, 0.5, size))
    spread, decay, first = step / np.sqrt(2 * pull), np.exp(-pull), np.broadcast_to(x, size)
    u, log_weights, numbers = spread * rng.standard_normal(size), 0, []
    with np.errstate(all="ignore"):
        for count in counts:
            rate = k * np.exp(u)
            mean = rate * x * np.expm1(rate - 0.5) / (rate - 0.5)
            log_weights += count * np.log(mean) - mean
            x = x * np.exp(rate - 0.5)
            numbers.append(rate / 0.5)
            u = decay * u + spread * np.sqrt(1 - decay**2) * rng.standard_normal(size)
    log_weights = np.nan_to_num(log_weights, nan=-np.inf) + stats.poisson.logpmf(counts, 1).sum() + len(counts)
    picked = rng.choice(size, 10**5, p=softmax(log_weights))
    bands = np.quantile(np.array(numbers)[:, picked], LEVELS, axis=1)
    return logsumexp(log_weights) - np.log(size), bands, np.quantile(first[picked], LEVELS)


def births(counts, **settings):
    write(t=np.arange(1, 9), n=counts)
    settings = {"free": BIRTH_PRIORS, "draws": 8000} | settings
    return fitted(BIRTHS, observe="incidence(X)=n", noise="poisson", drift="k", **settings)


@pytest.mark.parametrize("counts", BIRTH_COUNTS.values(), ids=BIRTH_COUNTS)
def test_the_draws_are_those_of_brute_force(counts):
    _, bands, start = by_brute_force(counts)
    fit = births(counts)
    assert fit.converged and "the draws are exact" in told(fit)
    assert fit.curves.bands["Rt"] == pytest.approx(bands, rel=0.09)
    assert np.abs(np.log(fit.curves.bands["Rt"] / bands)).mean() < 0.02
    assert np.quantile(fit.draws["X"], LEVELS) == pytest.approx(start, rel=0.06)


@pytest.mark.parametrize("method", ["mcmc", "least-squares"])
@pytest.mark.parametrize("counts", BIRTH_COUNTS.values(), ids=BIRTH_COUNTS)
def test_the_approximations_are_named_and_near_brute_force(counts, method, monkeypatch):
    monkeypatch.setattr(sampler, "_MOST_VARIANCE", -1)
    fit = births(counts, method=method)
    assert "Laplace's approximation" in told(fit)
    assert np.abs(np.log(fit.curves.bands["Rt"] / by_brute_force(counts)[1])).mean() < (0.05 if fit.draws else 0.12)


def test_the_likelihood_is_over_all_paths():
    counts = BIRTH_COUNTS["higher"]
    fit = births(counts, free=(), known="drift_k=0.2; pull_k=0.1", draws=1000)
    assert fit.log_likelihood == pytest.approx(by_brute_force(counts, k=0.5, X=4, step=0.2, pull=0.1)[0], abs=0.1)


def test_the_particle_filter_carries_the_drift():
    """With a thousand times the individuals, of whom one in a thousand is seen, chance is the drift's alone."""
    counts = BIRTH_COUNTS["higher"]
    write(t=np.arange(1, 9), n=counts)
    known = "rho=0.001; drift_k=0.2; pull_k=0.1"
    settings = {"observe": "rho * incidence(X)=n", "noise": "poisson", "drift": "k", "known": known, "X": 4000}
    fit = fitted(BIRTHS, engine="binomial", dt=0.02, particles=1000, **settings)
    evidence, bands, _ = by_brute_force(counts, k=0.5, X=4, step=0.2, pull=0.1)
    assert fit.log_likelihood == pytest.approx(evidence, abs=0.2)
    assert [*vars(fit.now.Rt).values()] == pytest.approx(bands[:, -1], rel=0.1)


def test_a_forecast_carries_the_walk_on_to_its_stationary_spread():
    write(t=np.arange(1, 9), n=BIRTH_COUNTS["higher"])
    settings = {"observe": "incidence(X)=n", "noise": "poisson", "drift": "k", "known": "drift_k=0.2; pull_k=0.5"}
    table = study("forecast", BIRTHS, data="d.csv", origin="0", seed=1, horizon=20, columns="k", **settings).table()
    assert list(table)[-3:] == ["k_q025", "k_q50", "k_q975"]
    found = [table[f"k_{level}"][-8:].mean() for level in ("q025", "q50", "q975")]
    assert found == pytest.approx(0.5 * np.exp(0.2 * stats.norm.ppf(LEVELS)), rel=0.02)


@pytest.fixture(scope="module")
def outbreaks():
    """Thirteen of each kind, with the forecast of their last two weeks. Every other one has a row a day."""
    results = []
    for kind in KINDS:
        for seed in range(13):
            rows, spacing, held_out = (42, 1, 14) if seed % 2 else (16, 7, 2)
            truth = outbreak(kind, seed, rows, spacing)
            write(t=truth.t, cases=truth.counts)
            settings = SIR | {"hold_out": held_out, "seed": seed, "check": "off"}
            results.append((kind, truth, study("forecast", MODEL, data="d.csv", **settings)))
    return results


def test_the_bands_of_rt_and_of_forecasts_cover_the_truth(outbreaks):
    assert all(result.fit.converged for _, _, result in outbreaks)
    by_kind = {kind: [] for kind in KINDS}
    for kind, truth, result in outbreaks:
        low, _, high = result.fit.curves.bands["Rt"][:, 1:]
        fitted_rt = truth.rt[1 : result.fitted_rows]
        by_kind[kind].append(np.mean((low <= fitted_rt) & (fitted_rt <= high)))
    assert min(map(np.mean, by_kind.values())) > 0.9
    assert 0.93 < np.mean([*by_kind.values()]) < 0.99
    assert 0.92 < np.mean([result.score.coverage for _, _, result in outbreaks]) < 0.99


def test_with_no_true_drift_the_fit_finds_little_and_with_a_lockdown_it_finds_that(outbreaks):
    def ranges(wanted):
        return [np.ptp(np.log(result.fit.curves.bands["beta"][1])) for kind, _, result in outbreaks if kind == wanted]

    assert np.median(ranges("constant")) < 0.03 and max(ranges("constant")) < 0.15
    assert np.median(ranges("lockdown")) > 0.5
    assert sum("little change" in told(result) for kind, _, result in outbreaks if kind == "constant") >= 11


def test_the_first_line_gives_the_trend_and_growth_goes_with_rt(outbreaks):
    for _, _, result in outbreaks:
        now, first = result.fit.now, result.notes[0]
        assert first.kind is NoteKind.TREND and f"Rt {now.Rt.median:.2f} (" in first.text
        assert ("doubling" in first.text) == (now.chance_growing > 0.5)
        assert now.growth.median == pytest.approx(GAMMA * (now.Rt.median - 1))
    assert result.summary()["now"].keys() == {"t", "Rt", "growth", "chance_growing"}
    assert result.summary()["curves"]["Rt"].keys() == {"q025", "q50", "q975"}


def test_events_act_on_the_own_value_and_states_that_were_never_seen_are_recovered():
    t = np.arange(41.0)

    def beta(time):
        return 0.4 * np.exp(0.2 * np.sin(np.ceil(time) / 6)) * (0.5 if time > 20.5 else 1)

    _, ill, total = solved(beta, t, 1000)
    write(t=t, cases=np.diff(total, prepend=0))
    text = MODEL + '[[events]]\nat = 20.5\nset = { beta = "beta / 2" }'
    fit = fitted(text, **SIR | {"free": (), "noise": "lognormal", "known": "noise_cases=0.001"}, beta=0.4, I0=1000)
    assert fit.curves.bands["beta"][1, 1:] == pytest.approx([beta(time) for time in t[1:]], rel=2e-3)
    assert fit.curves.bands["I"][1] == pytest.approx(ill, rel=2e-3)
    assert fit.checked.runs and fit.checked.is_trusted and not any(note.kind is NoteKind.CHECK for note in fit.notes)


def test_a_grouped_value_drifts_as_a_whole_and_two_values_drift_at_once():
    write(t=np.arange(1, 21), cases=outbreak("low", 1, 19).counts)
    settings = {"observe": "incidence(I)=cases", "noise": "poisson", "drift": "beta,gamma", "method": "least-squares"}
    fit = fitted((CASES / "together.toml").read_text(), **settings | {"drift": "C"})
    assert list(fit.curves.bands)[:2] == ["Rt", "scale(C)"] and list(fit.estimates) == ["drift_C", "pull_C"]
    assert list(fitted(MODEL, **settings, I0=10).curves.bands)[:3] == ["Rt", "beta", "gamma"]


def test_a_first_curve_comes_before_any_sampling_and_cores_change_nothing():
    truth = outbreak("smooth", 1, 20)
    write(t=truth.t, cases=truth.counts)
    Path("m.toml").write_text(MODEL)
    seen = []
    one = ztui.fit("m.toml", data="d.csv", seed=1, jobs=1, watch=seen.append, **SIR)
    first = next(result for result in seen if isinstance(result, Fit))
    assert first.progress <= 0.1 and first.series[0].best == pytest.approx(truth.means[1:], rel=0.3)
    assert np.array_equal(one.draws["beta"], ztui.fit("m.toml", data="d.csv", seed=1, jobs=2, **SIR).draws["beta"])


def test_no_cases_give_no_trend():
    write(t=np.arange(15), cases=np.zeros(15))
    assert fitted(MODEL, **SIR).notes[0].text == "There are no cases, so the data cannot tell a trend."


def test_what_segments_cannot_add_up_to_is_named():
    truth = outbreak("lockdown", 1, 8, 7)
    write(t=truth.t[1:], cases=truth.counts[1:] ** 2.0, ill=np.full(8, np.nan))
    rows = Path("d.csv").read_text().replace("nan", "") + "".join(f"{day},,100\n" for day in range(1, 56) if day % 7)
    Path("d.csv").write_text(rows)
    settings = {"observe": "incidence(I, 7)^2=cases; I=ill", "known": "noise_cases=0.01", "noise": "lognormal"}
    assert "one whole run differs" in told(fitted(MODEL, **SIR | settings | {"method": "least-squares"}))


def test_a_population_that_cannot_hold_the_counts_is_named():
    write(t=np.arange(10), cases=np.full(10, 5000))
    fit = fitted("sir", **SIR | {"free": ()})
    assert "its population can hold the counts" in fit.failure or "follows these data poorly" in told(fit)


OTHERS = MODEL.replace("[parameters]", '[parameters]\nidle = 1\nR0 = 2\nshift = { value = 1, min = -1 }\nq = "R0 / 2"')
OTHERS = OTHERS.replace("gamma * I", "gamma * q * shift * I")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drift": "idle"}, "nothing follows idle during a run. Name a parameter that a rate"),
        ({"drift": "I0"}, "nothing follows I0"),
        ({"drift": "R0"}, r"q is worked out from it only once. Let q drift, or move it to \[derived\]"),
        ({"drift": "shift"}, "shift can be negative, down to -1. Give it min = 0"),
        ({"drift": "q", "free": "q=normal(1,1)"}, "the prior of q lets it be negative. Give it a lognormal"),
        ({"drift": "q", "q": -1}, "q is -1"),
        ({"drift": "gamma", "gamma": 0}, "gamma is 0. Set it above 0, or free it"),
        ({"drift": "S"}, "S is a state"),
        ({"drift": "rho"}, r"Add rho to its \[parameters\]"),
        ({"drift": "bta"}, "Did you mean 'beta'"),
        ({"window": "1..5"}, "5 rows cannot show a change over time; it takes 6"),
        ({"free": "drift_gamma=uniform(0,1)"}, "Such values come with --drift"),
        ({"origin": "-1e6"}, "the limit is 100,000"),
    ],
)
def test_a_drift_that_cannot_be_is_refused_with_a_remedy(settings, message):
    write(t=np.arange(10), cases=np.full(10, 30))
    with pytest.raises(ztui.InputError, match=message):
        fitted(OTHERS, **SIR | settings)


def test_a_delay_cannot_drift():
    write(t=np.arange(10), cases=np.full(10, 30))
    with pytest.raises(ztui.InputError, match="Use a chain of states"):
        fitted(MODEL.replace("gamma * I", "gamma * delay(I, 1)"), **SIR)
