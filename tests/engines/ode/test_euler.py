import numpy as np
import pytest
from helpers import equation, run, told
from pytest import approx

from ztui.model.errors import InputError

DECAY = equation("-x", 1)


def test_euler_is_the_textbook_recurrence():
    assert run(DECAY, engine="euler", dt=0.1, t_end=1, points=11)["x"] == approx(0.9 ** np.arange(11), rel=1e-12)


def test_euler_is_first_order():
    errors = [run(DECAY, engine="euler", dt=dt, t_end=1)["x"][-1] - np.exp(-1) for dt in (0.01, 0.005)]
    assert errors[0] / errors[1] == approx(2, rel=0.01)


def test_an_euler_overshoot_stays_in_the_rows_however_large_the_run_grows():
    short, long = (run("sir", engine="euler", dt=20, beta=0.003, t_end=20 * n, points=n + 1) for n in (2, 5))
    assert long["S"][2] == short["S"][2] < -2000 and "S goes below zero" in told(long)


def test_endless_steps_are_refused_at_once():
    with pytest.raises(InputError, match="Raise dt"):
        run(equation("1"), engine="euler", dt=1e-12)
