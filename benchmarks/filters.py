"""A particle filter of 5,000 on the measles in Consett, against pypomp, both warm and on one core."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import best_time, finish, on_cores, report
from ztui.studies.fit import posteriors_of

MODEL = str(Path(__file__).parents[1] / "tests" / "cases" / "consett.toml")
SETTINGS = {"observe": "rho * incidence(R)=cases", "noise": "negbin", "known": "noise_cases=0.1", "origin": "0"}
PARTICLES = 5000


def consett_file(folder):
    """The file named in CONSETT, or else reports drawn from its published fit: the data are not ours to ship."""
    if path := os.environ.get("CONSETT"):
        return Path(path)
    runs = finish(on_cores(MODEL, t_end=42, points=43, runs=100, each=True, seed=1)).runs[:, :, 2]
    means = 0.0556942 * np.diff(runs[runs[:, -1].argmax()])
    counts = np.random.default_rng(1).negative_binomial(10, 10 / (10 + means))
    rows = [f"{week},{count}" for week, count in enumerate(counts, 1)]
    (path := Path(folder) / "consett.csv").write_text("\n".join(["week,cases", *rows]))
    return path


def pypomp_filter(counts, is_exact, is_vectorised):
    import jax
    import jax.numpy as jnp
    import pandas
    import pypomp

    binomial = jax.random.binomial if is_exact else pypomp.random.fast_binomial

    def rinit(theta_, key, covars=None, t0=None):
        return {"S": 23275.0, "I": 1.0, "H": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        infected = binomial(first, X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / 38000 * dt))
        recovered = binomial(second, X_["I"], -jnp.expm1(-2 * dt) * jnp.ones_like(X_["I"]))
        return {"S": X_["S"] - infected, "I": X_["I"] + infected - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_, X_, theta_, covars=None, t=None):
        mean, count, gammaln = jnp.maximum(0.0556942 * X_["H"], 1e-12), Y_["cases"], jax.scipy.special.gammaln
        constant = gammaln(count + 10) - gammaln(10.0) - gammaln(count + 1)
        return constant + count * jnp.log(mean / 10) - (count + 10) * jnp.log1p(mean / 10)

    model = pypomp.Pomp(
        ys=pandas.DataFrame({"cases": counts}, index=np.arange(1.0, len(counts) + 1)),
        theta=pypomp.PompParameters({"beta": 3.6292511}),
        statenames=["S", "I", "H"],
        t0=0.0,
        rinit=rinit,
        rproc=pypomp.vectorized(rproc) if is_vectorised else rproc,
        dmeas=dmeas,
        nstep=7,
        accumvars=("H",),
    )

    def run():
        model.pfilter(PARTICLES, key=jax.random.key(1))
        return float(np.ravel(model.results_history[-1].logLiks)[0])

    return run


def main():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # before JAX starts its threads
    with tempfile.TemporaryDirectory() as folder:
        scenario = on_cores(MODEL, data=consett_file(folder), window="..42", particles=PARTICLES, seed=1, **SETTINGS)
        (posterior,) = posteriors_of(scenario)

    def our_filter():
        task = posterior.log_likelihood(np.empty((1, 0)))
        try:
            while True:
                next(task)
        except StopIteration as end:
            return end.value[0]

    for is_exact in (True, False):
        peers = [best_time(pypomp_filter(posterior.likelihood.observed, is_exact, each), 6) for each in (False, True)]
        ours, value = best_time(our_filter, 8)
        assert all(abs(each - value) < 1 for _, each in peers), (value, peers)
        theirs, draws = min(peers)[0], "exact" if is_exact else "approximate"
        detail = f"{ours:.3f} s against {theirs:.3f} s"
        report(f"a particle filter / pypomp with {draws} draws", theirs / ours, at_least=1.5 * is_exact, detail=detail)
    os.sched_setaffinity(0, cores)
