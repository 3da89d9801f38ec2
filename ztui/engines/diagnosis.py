"""Says why a run could not go on, in the model's own words."""

from __future__ import annotations

import numpy as np

from ztui.compiler.numpy_backend import Program
from ztui.engines.batch import Batch
from ztui.model.expressions import written
from ztui.model.text import rounded, shorten
from ztui.scenario.scenario import Scenario


def explain_ode_failure(batch: Batch, run: int) -> str:
    """Name the state that stopped a solver: its rate is undefined, it blows up, or it changes too fast."""
    model = batch.system.source
    t, y, p = batch.t[run], batch.y[:, run], batch.p[:, run]
    slopes = batch.system.rates(t, y, p)
    if not np.isfinite(slopes).all() and np.abs(y).max() < 1e100:
        name = model.state_names[int(np.argmin(np.isfinite(slopes[: len(model.states)])))]
        rates = [
            flow.rate
            for flow, rate in zip(model.flows, batch.system.flow_rates(t, y, p))
            if name in flow.change and not np.isfinite(rate)
        ]
        rate = shorten(written(rates[0] if rates else dict(model.equations).get(name, model.rates_of_change[0])), 80)
        return f"the rate of {name}, {rate}, is undefined. Look for a division by zero, and guard it with if(...)"
    with np.errstate(all="ignore"):
        relative_rates = np.nan_to_num(np.abs(slopes) / np.maximum(np.abs(y), 1e-12 * np.abs(y).max()))
    fastest = int(np.argmax((np.abs(y) if np.abs(y).max() >= 1e100 else relative_rates)[: len(model.states)]))
    name, value = model.state_names[fastest], y[fastest]
    if abs(value) > 1e10 and not value * slopes[fastest] <= 0:
        return (
            f"{name} grows without bound (it has reached {rounded(value, 2)}). Check its rates, or end the run sooner"
        )
    return f"{name} changes too fast to follow. Check its rates for a value far out of scale, or shorten the span"


def explain_bad_rate(batch: Batch, run: int, rates: Program) -> str:
    """Name the first flow whose rate is negative or not finite. `rates` has an output for each flow."""
    values = rates(batch.t[run], batch.y[:, run], batch.p[:, run])
    index = int(np.argmin((values >= 0) & np.isfinite(values)))
    flow = batch.system.source.flows[index]
    if values[index] < 0:
        return f"the rate of '{flow}' is negative ({rounded(values[index])}). Write the other direction as its own flow"
    return f"the rate of '{flow}' has no finite value. Guard a division with if(...)"


def failure_of(scenario: Scenario, batch: Batch) -> str:
    """A sentence on the first run that failed, or "" if none did."""
    return batch.failure and f"The run failed at t = {scenario.clock.moment(batch.failure_time)}: {batch.failure}."
