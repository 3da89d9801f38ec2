import numpy as np
import pytest
from helpers import analyse
from pytest import approx


def test_kumari_has_an_invasion_threshold_and_no_hopf_point():
    birth, death, gamma = 0.000065753, 0.00003562, 0.01
    (invasion,) = analyse("kumari", threshold="beta=0.001:5").thresholds
    assert (invasion.value, invasion.kind) == (approx(gamma / (1 - death / birth), rel=1e-9), "real")


@pytest.mark.parametrize(("name", "value", "error"), [("kumari-fig4", 0.15037, 5e-6), ("kumari-fig5", 0.021821, 5e-7)])
def test_kumaris_figures_have_their_thresholds(name, value, error):
    assert [each.value for each in analyse(name).thresholds] == approx([value], abs=error)


def test_the_brusselator_has_its_hopf_point():
    model = "states = { u = 1, v = 1 }\nparameters = { a = 2, b = 1 }\n"
    model += '[equations]\nu = "a - (b + 1) * u + u^2 * v"\nv = "b * u - u^2 * v"'
    (hopf,) = analyse(model, threshold="b=1:9").thresholds
    assert (hopf.value, hopf.kind, hopf.period) == (approx(5), "hopf", approx(np.pi))


HARVEST = 'states.n = 1\nparameters.h = 0.1\nequations.n = "n * (1 - n) - h"'


def test_a_harvest_has_a_stable_and_an_unstable_branch():
    assert [each.stability for each in analyse(HARVEST, threshold="h=0.01:0.4").equilibria] == ["stable", "unstable"]


def test_a_harvest_has_its_fold():
    assert [each.value for each in analyse(HARVEST, threshold="h=0.01:0.4").thresholds] == approx([0.25], rel=1e-6)
