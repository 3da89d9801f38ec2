import numpy as np
from helpers import run, scenario_of

from ztui.charts.pages import pages_of


def test_miranda_fig2_draws_eq_2():
    (chart,) = pages_of(scenario_of("miranda-fig2"), run("miranda-fig2"))[0].charts
    assert chart.field is None
    for rho, line in zip((0.1, 0.5, 1), chart.series):
        delta, alpha = line.x[np.isfinite(line.x)], line.y[np.isfinite(line.x)]
        misses = np.abs((alpha - 0.2) * (delta - 0.6) - 0.6 * rho * 0.2) / np.hypot(alpha - 0.2, delta - 0.6)
        assert len(delta) > 50 and misses.max() < 0.004  # the distance from the hyperbola: under half a cell
