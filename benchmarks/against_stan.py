"""Fits against CmdStan, one core each, with the same priors and data; and how a drift's cost grows with its rows.

CMDSTAN names CmdStan's folder, as conda-forge's `cmdstan` sets it. Without it, only the growth is measured. FLUSIGHT
may name the hub's file of final counts, and BOARDING_SCHOOL that of the school; neither is ours to ship.
"""

import csv
import json
import os
import shutil
import subprocess
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks import places
from benchmarks.measure import best_time, finish, on_cores, report
from benchmarks.outbreaks import SCHOOL, school_file
from ztui.inference.sampling.diagnostics import mixing

FOLDER = Path(__file__).parent / "stan"
WEEKS = 46
CHAINS = 4
LEVELS = (0.025, 0.5, 0.975)


def compiled(name, folder):
    """Return the path of a Stan program's executable. The compiler's time is not counted."""
    source = Path(shutil.copy(FOLDER / f"{name}.stan", folder))
    options = ["STANCFLAGS=--O1", "STAN_NO_RANGE_CHECKS=true", "CXXFLAGS_OPTIM=-march=native"]
    make = ["make", *options, source.with_suffix("")]
    subprocess.run(make, cwd=os.environ["CMDSTAN"], check=True, capture_output=True)
    return source.with_suffix("")


def sampled(program, data, start, metric):
    """Return the seconds that four chains take in turn, and each column's draws [chain, draw]."""
    folder = program.parent
    (folder / "data.json").write_text(json.dumps(data))
    (folder / "start.json").write_text(json.dumps(start))
    chains = []
    seconds = 0.0
    for chain in range(CHAINS):
        method = f"sample num_warmup=500 num_samples=2000 algorithm=hmc metric={metric} random seed={chain + 1}"
        files = "data file=data.json init=start.json output file=draws.csv refresh=0"
        started = perf_counter()
        subprocess.run([program, *method.split(), *files.split()], cwd=folder, check=True, capture_output=True)
        seconds += perf_counter() - started
        header, *rows = (line for line in (folder / "draws.csv").read_text().splitlines() if line[:1] != "#")
        chains.append(np.loadtxt(rows, delimiter=","))
    return seconds, dict(zip(header.split(","), np.moveaxis(chains, 2, 0)))


def fastest(program, data, start, names):
    """Return the least effective draws a second with the better of Stan's two metrics, its seconds, and its draws."""
    results = []
    for metric in ("diag_e", "dense_e"):
        seconds, draws = sampled(program, data, start, metric)
        least = mixing(np.stack([draws[name] for name in names], axis=-1)).ess.min()
        results.append((least / seconds, seconds, draws))
    return max(results, key=lambda result: result[0])


def our_rate(scenario):
    """Return the median over five seeds of the least effective draws a second and of the seconds, and one fit."""
    rates, times = [], []
    for seed in range(1, 6):
        seconds, fit = best_time(lambda seed=seed: finish(replace(scenario.with_settings(seed=seed), study="fit")), 2)
        assert fit.converged
        rates.append(min(estimate.ess for estimate in fit.estimates.values()) / seconds)
        times.append(seconds)
    return np.median(rates), np.median(times), fit


def weekly_counts():
    """California's admissions from July 2023 if FLUSIGHT is set, or else a made-up season of about that size."""
    if path := os.environ.get("FLUSIGHT"):
        with open(path) as file:
            rows = [row for row in csv.DictReader(file) if row["location"] == "06" and row["date"] >= "2023-07-01"]
        return [int(float(row["value"])) for row in rows[:WEEKS]]
    week = np.arange(WEEKS)
    means = 30 + 1800 * np.exp(-np.hypot((week - 26) / 3.5, 0.5) + 0.5) + 100 * np.exp(-(((week - 36) / 9) ** 2))
    return np.random.default_rng(1).negative_binomial(100, 100 / (100 + means)).tolist()


def counts_file(folder, counts, spacing):
    path = Path(folder) / "counts.csv"
    path.write_text("t,value\n" + "".join(f"{spacing * (row + 1)},{count}\n" for row, count in enumerate(counts)))
    return path


def drifting(folder):
    counts = weekly_counts()
    scenario = on_cores(str(FOLDER / "sir.toml"), data=counts_file(folder, counts, 7))
    ours, seconds, _ = our_rate(scenario)
    fit = finish(replace(scenario.with_settings(seed=1, draws=20_000), study="fit"))  # for its tails
    best = {name: estimate.median for name, estimate in fit.estimates.items()}
    start = {f"log_{name}": np.log(best[name]) for name in ("beta", "I0", "rho")}
    start |= {"drift": best["drift_beta"], "log_pull": np.log(best["pull_beta"]), "noise": best["noise_value"]}
    data = {"weeks": WEEKS, "counts": counts, "N": 39e6, "gamma": 1 / 3}
    walk = np.log(fit.curves.bands["beta"][1]).tolist()
    theirs, their_seconds, draws = fastest(compiled("drift", folder), data, start | {"walk": walk}, list(start))
    detail = f"{ours:,.0f} against {theirs:.1f} a second; {seconds:.2f} s against {their_seconds:.0f} s"
    report("effective draws, 46 weeks with drift / Stan", ours / theirs, at_least=10, detail=detail)
    their_band = np.quantile([draws[f"Rt.{week + 1}"].ravel() for week in range(WEEKS)], LEVELS, axis=1)
    report(
        "the greatest difference in Rt's quantiles", np.abs(fit.curves.bands["Rt"] - their_band).max(), "", at_most=0.02
    )
    return their_seconds


def school(folder):
    path = school_file(folder)
    ours, seconds, fit = our_rate(on_cores("flu", data=path, **SCHOOL))
    counts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1, dtype=int).tolist()
    start = dict(zip(("beta", "alpha", "noise"), (estimate.median for estimate in fit.estimates.values())))
    theirs, _, draws = fastest(compiled("school", folder), {"days": len(counts), "counts": counts}, start, list(start))
    assert abs(np.median(draws["beta"]) - start["beta"]) < 0.01
    detail = f"{ours:,.0f} against {theirs:,.0f} a second; a fit takes {seconds:.2f} s"
    report("effective draws, boarding school / Stan", ours / theirs, detail=detail)


def growth(folder):
    """The seconds for each draw, and the peak of NumPy's memory, of a fit to 110 days and to 1,100."""
    costs = []
    for days in (110, 1100):
        means = 200 * np.exp(1.5 * np.sin(np.arange(days) / 20))
        counts = np.random.default_rng(1).negative_binomial(50, 50 / (50 + means))
        path = counts_file(folder, counts, 1)
        scenario = replace(on_cores(str(FOLDER / "sir.toml"), data=path, N=1e10, seed=1), study="fit")
        seconds, fit = best_time(lambda scenario=scenario: finish(scenario), 2)
        tracemalloc.start()
        finish(scenario)
        costs.append((seconds, len(fit.draws["beta"]), tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    (short, few, small), (long, many, large) = costs
    detail = f"{short:.1f} s for {few:,} draws, and {long:.1f} s for {many:,}"
    report("a drift's time for a draw, ten times the rows", long / many / (short / few), at_most=12, detail=detail)
    report("its memory", large / small, at_most=12, detail=f"{small:.0f} MB and {large:.0f} MB")


def main():
    with tempfile.TemporaryDirectory() as folder:
        seconds = places.costs(folder)  # first, since a child's peak of memory starts from this process's
        growth(folder)
        if not os.environ.get("CMDSTAN"):
            print("  Stan is skipped, since CMDSTAN is not set.")
            return
        theirs = drifting(folder)
        detail = f"{seconds:.0f} s against {theirs:.0f} s"
        report("Stan's time for one place / ours for 52", theirs / seconds, at_least=1, detail=detail)
        school(folder)
