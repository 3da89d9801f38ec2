"""Outbreaks whose transmission changes, simulated by SciPy alone, with the true Rt beside their counts."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint

GAMMA = 0.25
POPULATION = 1e7
MODEL = f"""
format = 1
time_unit = "days"
flows = ["S -> I : beta * S * I / N", "I -> R : gamma * I"]
[states]
S = "N - I0"
I = {{ initial = "I0", infected = true }}
R = 0
[parameters]
beta = {{ value = 0.3, min = 0, label = "Transmission" }}
gamma = {{ value = {GAMMA}, min = 0 }}
N = {POPULATION}
I0 = {{ value = 100, min = 0 }}
"""
FREE = "beta=lognormal(-1.2, 0.5); I0=loguniform(0.1, 1e5)"
KINDS = ("smooth", "lockdown", "low", "constant")


class Outbreak(NamedTuple):
    t: np.ndarray  # from 0
    counts: np.ndarray  # since the row before
    rt: np.ndarray
    means: np.ndarray


def solved(beta, t, infected):
    """Return S, I and the infections so far at the times `t`, given the transmission rate as a function of time."""

    def rates(y, time):
        infections = beta(time) * y[0] * y[1] / POPULATION
        return -infections, infections - GAMMA * y[1], infections

    return odeint(rates, (POPULATION - infected, infected, 0), t, rtol=1e-10, atol=1e-12, hmax=0.5).T


def transmission(kind, days, rng):
    """Return a random transmission rate as a function of time, and the infected at the start."""
    period, phase = rng.uniform(0.7, 1.5) * days, rng.uniform(0, 2 * np.pi)
    if kind == "lockdown":
        when, before, after = rng.uniform(0.3, 0.6) * days, rng.uniform(1.3, 1.7), rng.uniform(0.6, 0.9)
        return (lambda t: GAMMA * (before if t < when else after)), rng.uniform(30, 200)
    if kind == "constant":
        number = rng.uniform(0.9, 1.3)
        return (lambda t: GAMMA * number), rng.uniform(200, 1000)
    size, infected = (0.2, rng.uniform(5, 15)) if kind == "low" else (0.3, rng.uniform(500, 2000))
    return (lambda t: GAMMA * np.exp(size * np.sin(2 * np.pi * t / period + phase))), infected


def outbreak(kind, seed, rows=60, spacing=1, dispersion=0.02):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    t = spacing * np.arange(rows + 1.0)
    beta, infected = transmission(kind, t[-1], rng)
    susceptible, _, total = solved(beta, t, infected)
    means = np.diff(total, prepend=0)
    counts = rng.poisson(means * rng.gamma(1 / dispersion, dispersion, len(t)))
    return Outbreak(t, counts, np.array([beta(time) for time in t]) * susceptible / POPULATION / GAMMA, means)
