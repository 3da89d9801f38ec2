"""The one test that reaches into the batch kernel's memory, to choose its method."""

import numpy as np
import pytest
from helpers import equation_in_k, scenario_of
from pytest import approx

from ztui.engines.launch import launch
from ztui.engines.ode.blocks import EXPLICIT, METHOD, STIFF
from ztui.engines.ode.lanes import Lanes


@pytest.mark.parametrize(("method", "order"), [(EXPLICIT, 5), (STIFF, 4)])
def test_each_method_has_its_order(method, order):
    """Rows force the step, and the tolerance is too loose to refuse one. The solution is 1 / (2 - sin t)."""

    def error(steps):
        scenario = scenario_of(equation_in_k("x^2 * cos(t)", 0.5), t_end=1000, tolerance=1e-3)
        engine = launch(scenario, Lanes, np.arange(steps + 1) * 2 / steps, np.arange(1))
        engine.remembered[METHOD] = method
        for _ in engine.advance_to():
            pass
        return np.abs(engine.batch.rows[0, :, 0] - 1 / (2 - np.sin(engine.batch.times))).max()

    assert np.log2(error(64) / error(128)) == approx(order, abs=0.35)
