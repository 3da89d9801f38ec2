"""Says why a run could not go on, in the model's own words."""

from __future__ import annotations

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.model.clock import Clock
from ztui.model.expressions import written
from ztui.model.model import Model
from ztui.model.text import rounded, shorten
from ztui.results import Array

BLOWN_UP = 1e100  # a run with a state this large has grown without bound


def explain_ode_failure(batch: Batch, run: int) -> str:
    """Name the state that stopped a solver: its rate is undefined, it blows up, or it changes too fast."""
    model = batch.system.source
    y = batch.y[:, run]
    slopes = batch.system.rates(batch.t[run], y, batch.p[:, run])
    largest = np.abs(y).max()
    if not np.isfinite(slopes).all() and largest < BLOWN_UP:
        return _explain_undefined_rate(batch, run, slopes)
    if largest >= BLOWN_UP:
        severity = np.abs(y)
    else:
        with np.errstate(all="ignore"):
            severity = np.nan_to_num(np.abs(slopes) / np.maximum(np.abs(y), 1e-12 * largest))
    worst = int(np.argmax(severity[: len(model.states)]))
    name = model.state_names[worst]
    value = y[worst]
    is_shrinking = value * slopes[worst] <= 0
    if abs(value) > 1e10 and not is_shrinking:
        return (
            f"{name} grows without bound (it has reached {rounded(value, 2)}). Check its rates, or end the run sooner"
        )
    return f"{name} changes too fast to follow. Check its rates for a value far out of scale, or shorten the span"


def _as_run(batch: Batch) -> Model:
    """Return a model whose flows are in the order of the run's: the user's, unless its waits have become stages."""
    system = batch.system
    return system.model if system.model.first_stages else system.source


def _explain_undefined_rate(batch: Batch, run: int, slopes: Array) -> str:
    model = _as_run(batch)
    name = model.state_names[int(np.argmin(np.isfinite(slopes[: len(model.states)])))]
    flow_rates = batch.system.flow_rates(batch.t[run], batch.y[:, run], batch.p[:, run])
    undefined = [flow for flow, rate in zip(model.flows, flow_rates) if name in flow.change and not np.isfinite(rate)]
    culprit = undefined[0].rate if undefined else dict(model.equations).get(name, model.rates_of_change[0])
    rate = shorten(written(culprit), 80)
    return f"the rate of {name}, {rate}, is undefined. Look for a division by zero, and guard it with if(...)"


def explain_bad_rate(batch: Batch, run: int, rates: Program) -> str:
    """Name the first flow whose rate is negative or not finite. `rates` has an output for each flow."""
    values = rates(batch.t[run], batch.y[:, run], batch.p[:, run])
    index = int(np.argmin((values >= 0) & np.isfinite(values)))
    flow = _as_run(batch).flows[index]
    if values[index] < 0:
        return f"the rate of '{flow}' is negative ({rounded(values[index])}). Write the other direction as its own flow"
    return f"the rate of '{flow}' has no finite value. Guard a division with if(...)"


def describe_failure(batch: Batch, clock: Clock) -> str:
    """Return a sentence that says when and why the first of a batch's failed runs failed."""
    return f"The run failed {clock.at(batch.failure_time)}: {batch.failure}."
