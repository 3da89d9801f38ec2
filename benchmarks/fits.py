"""Effective draws a second against emcee with odeint, one core each, from the same priors and data."""

import tempfile
from dataclasses import replace
from functools import partial
from time import perf_counter

import emcee
import numpy as np
from scipy.integrate import odeint
from scipy.special import gammaln

from benchmarks.measure import best_time, best_times_in_turn, finish, on_cores, report
from benchmarks.outbreaks import DAYS, SCHOOL, school_file, sir_rates


def night_rates(y, t, alpha, beta, zeta):
    s, e, z = y.tolist()
    return -beta * s * z, beta * s * z - zeta * e, zeta * e - alpha * s * z


def school_density(counts):
    def density(point):
        if point.min() <= 0:
            return -np.inf
        beta, alpha, dispersion = point
        mean, phi = (
            odeint(sir_rates, (762, 1), DAYS, (beta, alpha), rtol=1e-5, atol=1e-6)[1:, 1].clip(1e-9),
            1 / dispersion,
        )
        terms = (
            gammaln(counts + phi) - gammaln(phi) + counts * np.log(mean / phi) - (counts + phi) * np.log1p(mean / phi)
        )
        return terms.sum() - (beta - 2) ** 2 / 2 - (alpha - 0.4) ** 2 / 0.5 - 5 * dispersion

    return density


def night_density(data):
    """In the logarithms, where the ridge is straight and emcee does far better."""

    def density(logs):
        alpha, beta, zeta, s, sd = np.exp(logs)
        if max(alpha, beta) > 5 or zeta > 10 or not 160 < s < 200:
            return -np.inf
        z = odeint(night_rates, (s, 0, 1), data["t"], (alpha, beta, zeta), rtol=1e-5, atol=1e-8, mxstep=5000)[:, 2]
        return -((z - data["Z"]) ** 2).sum() / (2 * sd**2) - len(z) * np.log(sd) + logs[:4].sum()

    return density


def race(work, scenario, density, steps, warp=np.asarray):
    ours, fit = best_time(lambda: finish(replace(scenario, study="fit")), 2)
    draws = warp(np.column_stack(list(fit.draws.values())))
    # emcee's walkers start in the posterior, so it pays for no search and no burn-in. ztui pays for both.
    np.random.seed(1)
    sampler, started = emcee.EnsembleSampler(32, draws.shape[1], density), perf_counter()
    sampler.run_mcmc(draws[:: len(draws) // 32][:32], steps)
    theirs, chain = perf_counter() - started, sampler.get_chain(flat=True)
    their_rate = len(chain) / sampler.get_autocorr_time(tol=0).max() / theirs
    assert fit.converged and (np.abs(np.median(chain, axis=0) - np.median(draws, axis=0)) < draws.std(axis=0)).all()
    rate = min(each.ess for each in fit.estimates.values()) / ours
    detail = f"{rate:,.0f} against {their_rate:.1f} a second; a fit takes {ours:.2f} s"
    report(f"effective draws, {work} / emcee", rate / their_rate, at_least=100, detail=detail)


def forecasting(work, scenario):
    """A forecast that follows its fit does not fit again, so its time is what it adds."""
    fitting, _ = best_time(lambda: finish(replace(scenario, study="fit")), 2)
    added, _ = best_time(lambda: finish(replace(scenario, study="forecast")))
    report(f"a forecast / its fit, {work}", added / fitting, at_most=0.2, detail=f"{added:.3f} s, {fitting:.2f} s")


def checking(work, scenario):
    for method in ("mcmc", "least-squares"):
        ways = [replace(scenario.with_settings(method=method, check=check), study="fit") for check in ("sample", "off")]
        with_check, without = best_times_in_turn([partial(finish, way) for way in ways])
        detail = f"{with_check:.3f} s, {without:.3f} s"
        report(f"checked / unchecked, {method}, {work}", with_check / without, at_most=1.1, detail=detail)


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = school_file(folder)
        counts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        race("boarding school", on_cores("flu", data=path, **SCHOOL), school_density(counts), 2000)
        forecasting("boarding school", on_cores("flu", data=path, **SCHOOL))
        checking("boarding school", on_cores("flu", data=path, **SCHOOL))
    night = on_cores("witkowski-fig2", seed=1)
    race("Night", night, night_density(night.data), 3000, np.log)
    forecasting("Night", night)
    checking("Night", night)
