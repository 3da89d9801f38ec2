import numpy as np
import pytest
from helpers import run
from pytest import approx

from ztui.charts.contours import contour


@pytest.fixture(scope="module")
def planes():
    return run("kumari-fig7b").planes


def test_a_closed_pair_has_its_nullcline(planes):
    closed, _ = planes
    gamma, capacity, beta = 0.01, 4_672_507_360, 0.029
    n, _ = contour(*closed.grid, closed.rates[1], 0)
    assert np.nanmax(n) == approx(gamma * capacity / beta, rel=1e-3)


def test_a_pair_that_another_state_steers_has_no_nullclines(planes):
    _, steered = planes
    assert steered.rates is None
