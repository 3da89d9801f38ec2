"""The one test that reaches into the solver's state, to choose its method and its step."""

import numpy as np
import pytest
from helpers import equation_in_k, scenario_of
from pytest import approx

from ztui.engines.launch import launch
from ztui.engines.ode.blocks import Field, Method
from ztui.engines.ode.lanes import Lanes, SecondRoute


@pytest.mark.parametrize(
    ("engine", "method", "length", "order_at_end", "order_within"),
    [
        (Lanes, Method.EXPLICIT, 0.02, 6, 5),
        (Lanes, Method.STIFF, 0.01, 5, 4),
        (Lanes, Method.LAST_RESORT, 0.05, None, 6),
        (SecondRoute, Method.EXPLICIT, 0.1, None, 8),
        (SecondRoute, Method.STIFF, 0.1, None, 8),
    ],
)
def test_one_step_of_each_method_has_its_order(engine, method, length, order_at_end, order_within):
    """The solution is 1 / (1 + exp(2t) + t). Radau's error at the end is too small to measure."""

    def errors(length):
        tolerance = 1e-3 if order_at_end else 0.01 * length**order_within
        scenario = scenario_of(equation_in_k("x^2 * (-1 - 2 * exp(2 * t))", 0.5), t_end=1000, tolerance=tolerance)
        solver = launch(scenario, engine, np.linspace(0, length, 21), np.arange(1))
        solver.solver_state[Field.METHOD] = method
        steps_left = solver.solver_state[Field.STEPS_LEFT, 0]
        solver.run_to(length)
        assert solver.solver_state[Field.STEPS_LEFT, 0] == steps_left - 1
        times = solver.batch.times
        exact = 1 / (1 + np.exp(2 * times) + times)
        misses = np.abs(np.append(solver.batch.rows[0, :-1, 0], solver.batch.y[0]) - exact)
        return np.array([misses[-1], misses.max()])

    at_end, within = np.log2(errors(length) / errors(length / 2))
    assert within == approx(order_within, abs=0.6)
    assert order_at_end is None or at_end == approx(order_at_end, abs=0.6)
