"""The leave-one-out score against ArviZ and a closed form, and the comparison of rival models by it."""

from pathlib import Path

import numpy as np
import pytest
from fitting import LINE, T, fitted, write
from helpers import study, told
from scipy import stats

import ztui
from ztui.inference.loo import loo_of


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_the_scores_and_their_difference_are_those_of_arviz(seed):
    arviz = pytest.importorskip("arviz")
    rng = np.random.default_rng(seed)
    observed = rng.standard_t(2, 25)
    ours, theirs = [], []
    for scale in (1, 2):
        means = rng.normal(observed.mean(), 0.4, (1000 * (seed + 1), 1))
        log_densities = stats.norm.logpdf(observed, means, scale)
        ours.append(loo_of(log_densities, observed))
        data = arviz.from_dict({"mean": means.T}, log_likelihood={"y": log_densities[None]})
        theirs.append(arviz.loo(data, pointwise=True, reff=1))
        assert ours[-1].pointwise == pytest.approx(theirs[-1].loo_i.values, abs=1e-9)
        assert ours[-1].pareto_k == pytest.approx(theirs[-1].pareto_k.values, abs=1e-9)
        assert (ours[-1].se, ours[-1].p_loo) == pytest.approx((theirs[-1].se, theirs[-1].p_loo))
    worse = arviz.compare(dict(zip("ab", theirs))).iloc[1]
    difference = ours[0].difference_from(ours[1])
    assert (abs(difference.elpd), difference.se) == pytest.approx((worse["elpd_diff"], worse["dse"]))


def test_a_lines_score_is_that_of_fitting_it_again_without_each_value():
    y = 2 * T + np.random.default_rng(3).normal(size=len(T))
    write(t=T, x=y)
    loo = fitted(LINE, free="k=uniform(-50,50)", known="noise_x=1").summary()["loo"]
    others = T @ T - T**2
    exact = stats.norm.logpdf(y, T * (T @ y - T * y) / others, np.sqrt(1 + T**2 / others))
    assert loo["pointwise"] == pytest.approx(exact, abs=0.03) and loo["elpd_loo"] == pytest.approx(
        exact.sum(), abs=0.06
    )
    assert fitted(LINE, free="k=uniform(-50,50)", method="least-squares").summary()["loo"] is None


def test_the_data_favour_the_model_that_made_them():
    write(t=T, x=0.3 * T**2 + np.random.default_rng(3).normal(size=len(T)))
    Path("square.toml").write_text('format = 1\nname = "Square"\n' + LINE.replace('"k"', '"k * t"'))
    Path("alike.toml").write_text('format = 1\nname = "Alike"\n' + LINE.replace('"k"', '"k * t^1.01"'))
    fit = fitted('name = "Line"\n' + LINE, free="k=uniform(0,9)", rivals="square.toml", draws=1000)
    assert fit.notes[0].text == "The data favour Square."
    assert fit.summary()["rivals"]["Square"]["estimates"]["k"]["median"] == pytest.approx(0.6, rel=0.03)
    fit = fitted('name = "Line"\n' + LINE, free="k=uniform(0,9)", rivals="square.toml; alike.toml", draws=1000)
    assert "cannot choose" in fit.notes[0].text and "Line" not in fit.notes[0].text
    with pytest.raises(ztui.InputError, match="give --method mcmc"):
        fitted(LINE, rivals="square.toml", method="least-squares")


def test_nights_counts_cannot_choose_among_the_three_models():
    fit = study("fit", "rivals-night", seed=1, draws=2000)
    assert list(fit.rivals) == ["Shaun of the Dead", "Munz: basic outbreak"] and "cannot choose" in told(fit)
    assert "delta" not in fit.rivals["Shaun of the Dead"].estimates
