from dataclasses import replace

import numpy as np
from fitting import QUICK_PRIORS
from helpers import equation_in_k, finish, run, scenario_of

from ztui.charts.pages import pages_of
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import Look


def test_miranda_fig2_draws_eq_2():
    (chart,) = pages_of(scenario_of("miranda-fig2"), run("miranda-fig2"))[0].charts
    assert chart.field is None
    for rho, line in zip((0.1, 0.5, 1), chart.series):
        delta, alpha = line.x[np.isfinite(line.x)], line.y[np.isfinite(line.x)]
        misses = np.abs((alpha - 0.2) * (delta - 0.6) - 0.6 * rho * 0.2) / np.hypot(alpha - 0.2, delta - 0.6)
        assert len(delta) > 50 and misses.max() < 0.004  # the distance from the hyperbola: under half a cell


def test_miranda_fig2_names_its_regions():
    (chart,) = pages_of(scenario_of("miranda-fig2"), run("miranda-fig2"))[0].charts
    places = {name: (delta, alpha) for name, delta, alpha in chart.labels}
    for name, (delta, alpha) in places.items():
        assert run("miranda", delta=delta, alpha=alpha, beta=0.2, gamma=0.6, rho=0.1, t_end=5).outcome == name
    assert len(places) == 2


def test_an_ensemble_that_has_come_to_rest_is_drawn_up_to_then():
    (chart,) = pages_of(scenario_of("miranda-fig9"), run("miranda-fig9", seed=1))[0].charts
    assert chart.x.limits[1] < 1800 and "to 3000)" in chart.x.label


def test_a_fit_has_four_pages_and_one_corner_plot():
    fit = run("witkowski-fig2", draws=1000, seed=1, free=QUICK_PRIORS)
    best, corner, residuals, diagnostics = pages_of(scenario_of("witkowski-fig2"), fit)
    assert len(corner.charts) == 6 and len(fit.draws) == 3 and best.charts and "R-hat" in " ".join(diagnostics.text)
    assert residuals.charts


def test_a_sweep_of_an_events_time_has_dates_along_it():
    model = equation_in_k("k", more='parameters.when = 9\nstart = 2025-01-01\n[[events]]\nat = "when"\nset.k = 0')
    scenario = replace(scenario_of(model).with_settings(x="when=2025-02-01:2025-04-01:5", measure="x"), study="sweep")
    draw_charts(canvas := Canvas.blank(56, 18), pages_of(scenario, finish(scenario))[0], Look())
    assert " Mar" in str(canvas)
