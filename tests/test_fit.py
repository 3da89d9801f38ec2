import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from driving import using
from helpers import finish, run, scenario_of, shared, told
from scipy import stats
from scipy.integrate import odeint

from ztui.cli import main
from ztui.inference.diagnostics import agreement

LINE = 'states.x = { initial = 0, min = -inf }\nparameters.k = 1\nequations.x = "k"'
DECAY = 'flows = ["X -> Y : k * X"]\nstates = { X = 100, Y = 0 }\nparameters = { k = 0.3, idle = 1 }'
T = np.arange(1.0, 13)


def write(**columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt("d.csv", rows, delimiter=",", header=",".join(columns), comments="")


def fitted(model, **settings):
    settings = {"data": "d.csv", "origin": "0", "seed": 1, "draws": 4000} | settings
    return finish(replace(scenario_of(model, **settings), study="fit"))


def quantiles(draws):
    return np.quantile(draws, [0.025, 0.5, 0.975])


def test_a_straight_line_has_students_posterior_and_the_textbook_standard_errors():
    x = 3 + 2 * T + np.random.default_rng(0).normal(0, 1, len(T))
    write(t=T, x=x)
    line, free = stats.linregress(T, x), "k=uniform(-50,50); x=uniform(-50,50)"
    exact = line.slope + line.stderr * stats.t(len(T) - 2).ppf([0.025, 0.5, 0.975])
    sampled = fitted(LINE, free=free, draws=20_000)
    assert sampled.converged and quantiles(sampled.draws["k"]) == pytest.approx(exact, abs=0.1 * line.stderr)
    k = fitted(LINE, free=free, method="least-squares").estimates["k"]
    assert (k.q025, k.best, k.q975, k.sd) == pytest.approx((*exact, line.stderr), rel=1e-5)


def test_counts_of_new_cases_have_the_gamma_posterior():
    counts = np.random.default_rng(1).poisson(4, len(T))
    write(day=T, cases=counts)
    result = fitted(LINE, free="k=exponential(0.5)", observe="change(x)=cases", noise="poisson", draws=20_000)
    exact = stats.gamma(1 + counts.sum(), scale=1 / (0.5 + len(T)))
    assert stats.kstest(result.draws["k"], exact.cdf).statistic < 0.015


def test_two_equal_modes_are_weighed_by_their_prior():
    write(t=T, x=4 * T + np.random.default_rng(2).normal(0, 0.1, len(T)))
    result = fitted(LINE.replace('"k"', '"k^2"'), free="k=normal(0.5,2)", draws=20_000)
    heights = stats.norm(0.5, 2).pdf([2, -2])
    assert np.mean(result.draws["k"] > 0) == pytest.approx(heights[0] / heights.sum(), abs=0.02)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        ("uniform(2,5)", stats.uniform(2, 3)),
        ("loguniform(0.1,10)", stats.loguniform(0.1, 10)),
        ("normal(1,2)", stats.truncnorm(-0.5, 1, 1, 2)),
        ("lognormal(0,1)", stats.lognorm(1)),
        ("exponential(2)", stats.expon(scale=0.5)),
    ],
)
def test_a_value_that_does_nothing_keeps_its_prior_cut_to_its_range(prior, exact):
    write(t=T, X=100 * np.exp(-0.3 * T) + np.cos(T * 9))
    model = DECAY.replace("idle = 1", "idle = { value = 1, min = 0, max = 3 }") if prior[0] == "n" else DECAY
    result = fitted(model, free=f"k=uniform(0,1); idle={prior}", draws=8000)
    assert stats.kstest(result.draws["idle"], exact.cdf).statistic < 0.03
    assert "nothing about idle" in told(result) and "nothing about k" not in told(result)


@pytest.mark.parametrize("noise", ["normal", "lognormal", "negbin"])
def test_intervals_cover_the_truth_as_often_as_they_claim(noise):
    random, ranks = np.random.default_rng(3), []
    for seed in range(60):
        k = random.uniform(0.1, 0.4)
        mean = 100 * np.exp(-k * T)
        draw = {
            "normal": random.normal(mean, 3),
            "lognormal": random.lognormal(np.log(mean), 0.2),
            "negbin": random.negative_binomial(10, 10 / (10 + mean)),
        }
        write(t=T, X=draw[noise])
        free = "k=uniform(0.1,0.4)" + ("; noise_X=uniform(0.099,0.101)" if noise == "negbin" else "")
        ranks.append(np.mean(fitted(DECAY, free=free, noise=noise, draws=1000, seed=seed).draws["k"] < k))
    assert stats.kstest(ranks, "uniform").pvalue > 0.02
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.475) > 0.85


def test_islands_that_disagree_are_found_out():
    draws = np.random.default_rng(0).normal(size=(5, 4, 500, 1))
    assert agreement(draws)[1] < 1.005
    draws[:, 0] += 0.5
    assert agreement(draws)[1] > 1.02


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_nights_posterior(seed):
    """The figures are of quadrature over the two main modes. The third, with zeta near 0.04, is checked below."""
    result = run("witkowski-fig2", seed=seed)
    assert result.converged and result.rmse == pytest.approx(1.8, abs=0.01)
    assert np.mean(result.draws["alpha"] < 0.1) == pytest.approx(0.374, abs=0.06)
    is_main = result.draws["zeta"] > 1
    exact = {
        "alpha": (0.024, 1.21, 4.06),
        "beta": (0.031, 1.47, 4.87),
        "zeta": (2.55, 4.0, 8.63),
        "noise_Z": (1.6, 4.5, 11.1),
    }
    for name, expected in exact.items():
        assert quantiles(result.draws[name][is_main]) == pytest.approx(expected, rel=0.1)
    assert np.mean(~is_main) == pytest.approx(0.052, abs=0.015)
    assert "nothing about S" in told(result) and "0.425 per hour" in told(result)


def test_nights_third_mode_is_no_artefact_of_the_solver():
    def rates(y, t, alpha, beta, zeta):
        return -beta * y[0] * y[2], beta * y[0] * y[2] - zeta * y[1], zeta * y[1] - alpha * y[0] * y[2]

    def misfit(s, *values):
        z = odeint(rates, (s, 0, 1), (0, *data["t"]), values, rtol=1e-10)[1:, 2]
        return np.sqrt(np.mean((z - data["Z"]) ** 2))

    data = scenario_of("witkowski-fig2").data
    assert misfit(160.2, 0.0018, 0.333, 0.0367) < 3.6 < misfit(178.66, 0.9, 1.1, 3.6)


def test_shauns_posterior():
    result = run("witkowski-fig3", seed=1)
    medians = [result.estimates[name].median for name in ("alpha", "beta", "zeta", "noise_Z")]
    assert result.converged and medians == pytest.approx([0.027, 0.035, 1.9, 6.6], rel=0.05)
    assert result.estimates["beta"].q975 == pytest.approx(0.92, rel=0.05)
    assert result.rmse == pytest.approx(5.6, abs=0.05) and "0.121 per hour" in told(result)


def test_the_boarding_school_matches_stan_and_its_saved_draws_come_again(capsys):
    data = shared("data/boarding-school-1978.csv")
    command = f"fit flu --data {data} --origin 1978-01-21 --observe I=in_bed --set S=762 --set I=1 --noise negbin"
    command += " --free beta=normal(2,1) --free alpha=normal(0.4,0.5) --free noise_I=exponential(5) --json -o a.csv"
    assert main([*command.split(), "--seed", "1", "--jobs", "2"]) == 0
    result = json.loads(capsys.readouterr().out)
    stan = {"beta": (1.74, 0.05, 1.64, 1.85), "alpha": (0.54, 0.04, 0.46, 0.64)}
    for name, expected in stan.items():
        assert [result["estimates"][name][k] for k in ("mean", "sd", "q025", "q975")] == pytest.approx(
            expected, abs=0.012
        )
    assert [result["R0"][k] for k in ("mean", "q025", "q975")] == pytest.approx([3.21, 2.74, 3.79], rel=0.02)
    assert next(csv.reader(Path("a.csv").read_text().splitlines())) == ["beta", "alpha", "noise_I"]
    assert main(["run", "a.ztui.toml", "-o", "b.csv", "--jobs", "1"]) == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_flu_season_by_season():
    assert "No data file" in told(run("witkowski-fig5"))
    fits = {fit.season: fit for fit in run("witkowski-fig5", data=shared("data/flu-trends.txt"), seed=1).fits}
    for season, expected in {"2005": (0.0638, 0.0521), "2011": (0.0873, 0.0737), "2012": (0.0798, 0.0667)}.items():
        assert [fits[season].estimates[name].best for name in ("beta", "alpha")] == pytest.approx(expected, rel=0.003)


def test_two_series_a_blank_a_window_and_a_start_on_the_edge():
    x = 100 * np.exp(-0.2 * T)
    write(t=T, X=np.where(T == 3, np.nan, x), Y=np.where(T > 10, 0, 100 - x))
    result = fitted(DECAY, free="k=uniform(0,0.3)", window="..10", method="least-squares")
    assert result.estimates["k"].best == pytest.approx(0.2, rel=1e-6) and result.observations == 19
    assert "1 blank" in told(result)
    assert fitted(DECAY, free="k=uniform(0,0.3)", window="..10").estimates["k"].median == pytest.approx(0.2, rel=1e-4)
    assert "k presses on its bound, 0.15" in told(fitted(DECAY, free="k=uniform(0,0.15)", window="..10"))


def test_points_that_break_the_solver_are_counted():
    write(t=T, x=1 / (1 - 0.05 * T) + 0.01 * np.cos(9 * T))
    result = fitted('states.x = 1\nparameters.k = 0\nequations.x = "k * x^2"', free="k=uniform(0,1)")
    assert result.estimates["k"].median == pytest.approx(0.05, rel=0.01)
    assert result.rejected > 100 and "rejected" in told(result)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--observe I=cases", "The columns are: t, I"),
        ("--noise poisson", "line 4: I is -1"),
        ("--window 50..60", "The data run from 1 to 12"),
        ("--free beta=uniform(1,0)", "prior of beta, uniform(1,0), is impossible"),
        ("--free beta=uniform(-2,-1)", "leaves nothing in the allowed range of beta"),
        ("--free bta=uniform(0,1)", "Did you mean 'beta'"),
    ],
)
def test_bad_fits_are_named(flags, message, capsys):
    write(t=T, I=np.where(T == 3, -1, T))
    assert main(["fit", "sir", "--data", "d.csv", "--free", "zeta=uniform(0,1)", *flags.split()]) == 2
    assert message in capsys.readouterr().err


async def test_a_file_is_imported_fitted_and_adopted_by_keys():
    Path("m.toml").write_text(DECAY.replace(", idle = 1", ""))
    write(when=T - 1, left=100 * np.exp(-0.2 * (T - 1)) + 0.01 * np.cos(9 * T))
    async with using("m.toml") as user:
        await user.press("i")
        await user.enter("d.csv")
        await user.sees("Which column is the time?", "(12 rows)")
        await user.press("enter", "enter", "enter")
        await user.sees("Which values are to be fitted?")
        await user.press("enter")
        await user.sees("Converged.", "95% interval", "done")
        await user.press("right_square_bracket")
        await user.sees("Posteriors", "█")
        await user.press("a")
        await user.sees("*k", " 0.2 ", "X observed")


def test_a_model_that_cannot_reach_the_data_is_called_poor():
    write(t=T, X=5000 * np.exp(-0.3 * T))
    assert "poorly" in told(fitted(DECAY, free="k=uniform(0,1)", method="least-squares"))
    assert "poorly" not in told(fitted(DECAY, free="k=uniform(0,1); X=uniform(0,9999)", method="least-squares"))
