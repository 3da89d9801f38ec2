import numpy as np
import pytest
from pytest import approx

from ztui.analysis.statistics import RunningSummary


@pytest.fixture(scope="module", params=[(1000, 0), (300_000, 0.002)], ids=str)
def summarised(request):
    """Every run's values, their running summary, and the error allowed in a quantile's rank."""
    count, rank_error = request.param
    values = np.random.default_rng(1).lognormal(size=(count, 3))
    values[: count // 20] *= 1.5  # the first blocks are not typical
    summary = RunningSummary(3, count)
    for part in np.array_split(values, 37):
        summary.add(part)
    return values, summary.statistics(), rank_error


def test_the_running_mean_and_sd_agree_with_keeping_every_run(summarised):
    values, figures, _ = summarised
    assert figures["mean"] == approx(values.mean(axis=0)) and figures["sd"] == approx(values.std(axis=0, ddof=1))


@pytest.mark.parametrize(("name", "share"), [("q05", 0.05), ("q50", 0.5), ("q95", 0.95)])
def test_a_running_quantile_agrees_with_keeping_every_run(summarised, name, share):
    values, figures, rank_error = summarised
    low, high = np.quantile(values, [share - rank_error, share + rank_error], axis=0)
    assert (low - 1e-12 <= figures[name]).all() and (figures[name] <= high + 1e-12).all()
