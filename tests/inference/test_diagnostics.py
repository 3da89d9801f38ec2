import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from ztui.inference.sampling.diagnostics import mixing

NORMAL = np.random.default_rng(0).normal(size=(4, 1001))
CHAINS = {
    "independent": NORMAL,
    "slow": lfilter([1], [1, -0.95], NORMAL),
    "antithetic": lfilter([1], [1, 0.5], NORMAL),
    "heavy tails": NORMAL / NORMAL[::-1],
    "ties": NORMAL.round(),
    "one apart": NORMAL + np.c_[[0.5, 0, 0, 0]],
    "one narrow": NORMAL * [[0.3], [1], [1], [1]],
    "all drifting": NORMAL + np.linspace(0, 2, 1001),
    "unmixed": NORMAL + 10 * np.arange(4)[:, None],
}


@pytest.mark.parametrize("name", CHAINS)
def test_the_figures_are_those_of_arviz(name):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    chains = CHAINS[name]
    expected = arviz.ess(chains, method="bulk"), arviz.ess(chains, method="tail"), arviz.rhat(chains, method="rank")
    assert np.ravel(mixing(chains[..., None])) == pytest.approx(expected, rel=1e-6)


def test_chains_from_one_distribution_agree():
    found = mixing(NORMAL[..., None])
    assert found.rhat < 1.005 and found.is_enough


@pytest.mark.parametrize("name", ["one apart", "one narrow", "all drifting"])
def test_chains_that_disagree_are_found_out(name):
    assert mixing(CHAINS[name][..., None]).rhat > 1.02


def test_chains_that_never_met_are_worth_about_a_draw_each():
    assert mixing(CHAINS["unmixed"][..., None]).ess < 6
