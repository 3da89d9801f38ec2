from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from fitting import DECAY, T, fitted, write
from helpers import CASES, run, scenario_of
from hypothesis import given
from hypothesis import strategies as st

import ztui
from ztui.charts.pages import pages_of
from ztui.charts.panels import in_panels
from ztui.charts.scales import Scale, y_scale
from ztui.charts.spec import Axis, Chart, Series
from ztui.charts.terminal.bands import Bands
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.corner import Pair
from ztui.charts.terminal.drawing import Cursor
from ztui.charts.terminal.layout import draw_charts
from ztui.charts.terminal.look import PAPER, PLAIN, Look

HOSPITAL = CASES / "hospital.toml"


def first_page(target, **values):
    result = ztui.run(target, **values)
    return pages_of(result.scenario, result)[0]


def drawn(page, size=(54, 17), cursor=None, glyphs="braille"):
    canvas = Canvas.blank(*size)
    draw_charts(canvas, page, Look(glyphs), cursor)
    return str(canvas).split("\n")


def test_beds_and_rt_have_panels_that_share_the_axis_and_the_cursor():
    page = first_page(HOSPITAL)
    (chart,) = page.charts
    assert [panel.y.quantity for panel in chart.panels] == ["Susceptible", "Infectious", "In hospital", "Rt"]
    lines = drawn(page, (120, 40), Cursor(20.0), "ascii")
    plot_lines = [line for line in lines if "┤" in line]
    assert len({line.index("┤") for line in plot_lines}) == 1 and sum("└" in line for line in lines) == 1
    assert len({line.rindex("│") for line in plot_lines if "│" in line}) == 1
    assert "cursor at 2024-10-25" in lines[-1] and any(line.lstrip().startswith("1┤...") for line in lines)


def test_panels_can_be_turned_off_and_a_log_axis_needs_none_for_size():
    assert not first_page(HOSPITAL, panels=False).charts[0].below
    assert [panel.y.quantity for panel in first_page(HOSPITAL, log=True).charts[0].below] == ["Rt"]


@given(st.lists(st.floats(-30, 30) | st.just(-np.inf), min_size=1, max_size=8))
def test_every_curve_is_in_one_panel_and_only_the_last_size_may_lie_flat(exponents):
    t = np.array([0.0, 1.0])
    curves = tuple(Series(t, t * 10.0**exponent, curve=f"X{index}") for index, exponent in enumerate(exponents))
    panels = in_panels(Chart(Axis(), Axis(), curves), scenario_of("sir").model).panels
    assert sorted(series.curve for panel in panels for series in panel.series) == [series.curve for series in curves]
    for panel in panels[:2]:
        peaks = [series.y[1] for series in panel.series if series.y[1]]
        assert min(peaks, default=0) >= 0.05 * max(peaks, default=0)


@given(st.floats(0, 1), st.floats(1, 500), st.integers(2, 12))
def test_a_short_panel_shows_all_of_rt_and_its_level(low, high, rows):
    scale = y_scale(Axis(level=1.0), [np.array([low, high, 1.0])], rows)
    assert all(-0.5 <= scale.position(value) <= rows - 0.5 for value in (low, high, 1.0))


def test_a_saved_figure_has_the_panels_and_names_its_axes_and_sources():
    ztui.save("beds.svg", ztui.run(HOSPITAL))
    figure = Path("beds.svg").read_text()
    assert figure.count('id="axes_') == 4
    assert all(f">{text}<" in figure for text in ("In hospital", "Rt", "Date", "Model: hospital.toml"))
    Path("d.csv").write_text("t,place,n\n1,Ohio,1\n2,Ohio,3\n3,Ohio,2\n1,Utah,0\n")
    ztui.save("fit.svg", ztui.fit("sir", data="d.csv", observe="I=n", where="place=Ohio", noise="poisson"))
    assert "Data: d.csv, place=Ohio" in Path("fit.svg").read_text()


@given(st.floats(0, 4), st.floats(5.1, 9))
def test_a_bands_area_is_right_to_an_eighth_of_a_cell(lower, upper):
    canvas = Canvas.blank(2, 10)
    band = Series(np.array([0.0, 1.0]), np.full(2, lower), style="band", upper=np.full(2, upper))
    bands = Bands([band], Scale(0, 1, 2, False), Scale(0, 9, 10, False), canvas, Look())
    bands.fill()
    bands.refine_edges()
    eighths = 0
    for glyph, front, back in zip(canvas.glyphs[:, 0], canvas.front[:, 0], canvas.back[:, 0]):
        height = " ▁▂▃▄▅▆▇".index(glyph)
        eighths += height * (front not in (PLAIN, PAPER)) + (8 - height) * (back != PLAIN)
    assert eighths / 8 == pytest.approx(upper - lower, abs=0.126)


def test_a_counts_band_stops_at_zero_though_its_noise_is_normal():
    counts = np.round(100 * np.exp(-0.6 * T)) + np.resize([4, 0], len(T))
    write(t=T, n=counts)
    result = fitted(DECAY, observe="X=n", free="k=uniform(0.1,2)", method="least-squares")
    (chart,) = pages_of(scenario_of(DECAY), result)[0].charts
    assert result.series[0].noise_low.min() < 0
    assert min(series.y.min() for series in chart.series if series.style == "band") == 0


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_arrows_reach_every_pair_and_no_value_meets_itself(count):
    reached = {Pair(0, 1)}
    for _ in range(2 * count):
        reached |= {pair.moved(*step, count) for pair in reached for step in ((1, 0), (-1, 0), (0, 1), (0, -1))}
    assert {frozenset(pair) for pair in reached} == {frozenset(pair) for pair in permutations(range(count), 2)}


def test_sensitivitys_bars_keep_apart_and_leave_the_first_row_clear():
    result = ztui.analyse("munz-fig3", sensitivity="peak(Z)")
    lines = drawn(pages_of(result.scenario, result)[0])
    rows = [index for index, line in enumerate(lines) if "┤" in line]
    assert len(rows) == 5 and rows[0] > 0 and min(np.diff(rows)) > 1 and "Bite rate┤" in lines[rows[0]]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_networks_picture_has_the_infections_that_are_saved(seed):
    plain = run("network-small", seed=seed, I=3, t_end=20)
    logged = run("network-small", seed=seed, I=3, t_end=20, transmissions=True)
    table = logged.transmissions
    saved = {(int(source), int(target)) for source, target in zip(table["source"], table["target"]) if str(source)}
    picture = pages_of(scenario_of("network-small"), plain)[0].picture
    assert set(map(tuple, picture.infections.T.tolist())) == saved
    assert {frozenset(pair) for pair in picture.infections.T.tolist()} <= set(map(frozenset, plain.edges.T.tolist()))
    assert picture.is_current.sum() <= plain["I"][-1] <= picture.is_current.sum() + 3


def test_a_lattice_takes_the_panes_height():
    page = first_page("lattice-below", size=16, t_end=1)
    assert all(line[0] != " " for line in drawn(replace(page, charts=()), (54, 16), glyphs="ascii"))


@given(st.floats(-1e3, 0), st.floats(1e-3, 1e6), st.integers(2, 30))
def test_an_axis_always_has_two_ticks(low, high, rows):
    assert len(y_scale(Axis(from_zero=True), [np.array([low, high])], rows).ticks) > 1
