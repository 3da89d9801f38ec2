"""The outbreak in the boarding school, which several peers fit."""

import os
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

SCHOOL = {"S": 762, "I": 1, "noise": "negbin", "observe": "I=in_bed", "origin": "1978-01-21", "seed": 1}
SCHOOL["free"] = "beta=normal(2,1); alpha=normal(0.4,0.5); noise_I=exponential(5)"
DAYS = np.arange(15.0)


def sir_rates(y, t, beta, alpha):
    infections = beta * y[0] * y[1] / 763
    return -infections, infections - alpha * y[1]


def school_file(folder):
    """The file named in BOARDING_SCHOOL, or else counts drawn from its published fit: the data are not ours to ship."""
    if path := os.environ.get("BOARDING_SCHOOL"):
        return Path(path)
    mean = odeint(sir_rates, (762, 1), DAYS, (1.74, 0.54))[1:, 1]
    counts = np.random.default_rng(1).negative_binomial(8, 8 / (8 + mean))
    rows = [f"{np.datetime64('1978-01-22') + day},{count}" for day, count in enumerate(counts)]
    (path := Path(folder) / "school.csv").write_text("\n".join(["date,in_bed", *rows]))
    return path
