"""Confidence intervals of 95%."""

from __future__ import annotations

Z_95 = 1.959964  # standard errors to either side


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """The 95% score interval of a proportion, valid even at 0 or 1 (Wilson, J. Am. Stat. Assoc. 22, 1927)."""
    centre = (successes + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * (successes * (trials - successes) / trials + Z_95**2 / 4) ** 0.5 / (trials + Z_95**2)
    return max(centre - half, 0.0), min(centre + half, 1.0)
