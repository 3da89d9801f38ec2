from functools import cache

import numpy as np
import pytest
from fitting import DECAY, T, fitted, write
from helpers import told
from scipy import stats

PRIORS = {
    "uniform(2,5)": stats.uniform(2, 3),
    "loguniform(0.1,10)": stats.loguniform(0.1, 10),
    "normal(1,2)": stats.truncnorm(-0.5, 1, 1, 2),
    "lognormal(0,1)": stats.lognorm(1),
    "exponential(2)": stats.expon(scale=0.5),
}


@cache
def fit_with_idle(prior):
    write(t=T, X=100 * np.exp(-0.3 * T) + np.cos(T * 9))
    model = DECAY.replace("idle = 1", "idle = { value = 1, min = 0, max = 3 }") if prior[0] == "n" else DECAY
    return fitted(model, free=f"k=uniform(0,1); idle={prior}", draws=8000)


@pytest.mark.parametrize("prior", PRIORS)
def test_a_value_that_does_nothing_keeps_its_prior_cut_to_its_range(prior):
    assert stats.kstest(fit_with_idle(prior).draws["idle"], PRIORS[prior].cdf).statistic < 0.03


@pytest.mark.parametrize("prior", PRIORS)
def test_only_the_value_that_does_nothing_is_called_unlearnt(prior):
    result = fit_with_idle(prior)
    assert "nothing about idle" in told(result) and "nothing about k" not in told(result)
