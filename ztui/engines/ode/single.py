"""The ODE engine for one run: Taylor's method while it serves, and then LSODA."""

from __future__ import annotations

import numpy as np

from ztui.engines.base import Engine, State
from ztui.engines.batch import Batch
from ztui.engines.ode.blocks import METHOD, TAYLOR
from ztui.engines.ode.lanes import Lanes
from ztui.engines.ode.methods import taylor_plan
from ztui.results import Array
from ztui.scenario.scenario import Scenario

_FIRST = np.zeros(1, np.int64)


class Single(Engine):
    trace_rows = 0

    def __init__(self, batch: Batch, scenario: Scenario, numbers: Array) -> None:
        self.batch, self.scenario = batch, scenario
        self.lsoda: Engine | None = None
        self.taylor = Lanes(batch, scenario, numbers)
        # Every state keeps a relative error, since any may be read on a logarithmic axis.
        self.taylor.can_regrow[:], self.taylor.loose_share = 1, 1e-20

    def restart(self, state: State) -> None:
        super().restart(state)
        self.taylor.remembered[:], self.lsoda = 0, None

    def time_slice(self) -> None:
        if self.taylor.remembered[METHOD, 0] == TAYLOR and taylor_plan(self.batch.system, ()):
            self.taylor.advance(TAYLOR, _FIRST)
            return
        from ztui.engines.ode.lsoda import Lsoda  # SciPy's integrators take long to import

        self.lsoda = self.lsoda or Lsoda(self.batch, self.scenario, _FIRST)
        self.lsoda.time_slice()
