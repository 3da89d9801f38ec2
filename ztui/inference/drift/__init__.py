"""Fits an ODE in which some parameters change over time. docs/outbreaks.md describes the method.

`walk` is the prior of a path. For given free values, `laplace` finds the likeliest path and integrates over the others,
with `shooting` to linearise the model and `smoother` to solve that linear problem. `paths` draws paths near the
likeliest and weighs them exactly. `search` and `sampler` do the rest for the free values.
"""
