import numpy as np
import pytest

from ztui.inference.diagnostics import agreement


@pytest.fixture
def draws():
    return np.random.default_rng(0).normal(size=(5, 4, 500, 1))


def test_islands_from_one_distribution_agree(draws):
    assert agreement(draws)[1] < 1.005


def test_islands_that_disagree_are_found_out(draws):
    draws[:, 0] += 0.5
    assert agreement(draws)[1] > 1.02
