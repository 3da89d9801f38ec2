import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from rich.cells import cell_len

from ztui.charts.pages.course import histogram
from ztui.charts.scales import y_scale
from ztui.charts.spec import Axis, Chart, Series
from ztui.charts.terminal.canvas import Canvas
from ztui.charts.terminal.drawing import draw_chart
from ztui.charts.terminal.look import Look, ink
from ztui.io.preferences import CHOICES


def drawn(*series, x=None, y=None, size=(50, 14), glyphs="ascii"):
    canvas = Canvas.blank(*size)
    draw_chart(canvas, Chart(x or Axis(), y or Axis(), series, reads_values=True), Look(glyphs))
    return str(canvas)


@given(
    arrays(float, st.tuples(st.just(2), st.integers(0, 30))),
    st.booleans(),
    st.sampled_from([None, (5.0, 6.0)]),
    st.tuples(st.integers(0, 120), st.integers(0, 40)),
    st.sampled_from(CHOICES["glyphs"]),
    st.sampled_from(["line", "path", "points", "bars"]),
)
@settings(max_examples=300)
def test_any_numbers_at_any_size_fill_the_canvas_exactly(points, log, limits, size, glyphs, style):
    series = Series(*points, "僵尸 [b]", 0, style)
    text = drawn(series, x=Axis(limits=limits), y=Axis(log=log), size=size, glyphs=glyphs)
    assert not size[1] or [cell_len(line) for line in text.split("\n")] == [size[0]] * size[1]


def test_a_line_passes_through_its_ticks():
    rows = drawn(Series(np.array([0.0, 10]), np.array([0.0, 100]), colour=0), size=(55, 12)).split("\n")
    assert rows[0].startswith("100┤") and rows[0].endswith("o")
    assert rows[10].startswith("  0┤o") and "─2─" in rows[11]


def test_one_spike_in_a_million_points_survives():
    y = np.zeros(1_000_000)
    y[654_321] = 100
    assert "o" in drawn(Series(np.arange(1e6), y, colour=0), size=(50, 12)).split("\n")[0]


@pytest.mark.parametrize("gap", [0.0, -1.0, np.nan, np.inf])
def test_a_log_axis_draws_what_it_can(gap):
    text = drawn(Series(np.arange(5.0), np.array([1, 10, gap, 100, 1000]), colour=0), y=Axis(log=True))
    assert "1000┤" in text and all(line[27] != "o" for line in text.split("\n")) and text.count("o") > 10


@pytest.mark.parametrize("glyphs", CHOICES["glyphs"])
def test_where_curves_meet_no_dot_takes_the_others_colour(glyphs):
    x = np.linspace(0, 1, 50)
    curves = Series(x, x, colour=0, style="contour"), Series(x, 0.4 * x + 0.3, colour=1, style="contour")
    both, *alone = (Canvas.blank(50, 14) for _ in range(3))
    for canvas, series in zip((both, *alone), (curves, curves[:1], curves[1:])):
        draw_chart(canvas, Chart(Axis(limits=(0, 1)), Axis(limits=(0, 1)), series), Look(glyphs))
    for colour, own in enumerate(alone):
        is_its = both.front == ink(colour)
        assert (both.glyphs[is_its] == own.glyphs[is_its]).mean() > 0.9


def test_curves_that_coincide_both_show():
    line = np.arange(2.0)
    row = drawn(*(Series(line, 0 * line + 1, colour=colour) for colour in (0, 1)))
    assert row.count("o") > 15 and row.count("#") > 15


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e6), st.integers(5, 50), st.booleans())
@settings(max_examples=200)
def test_y_ticks_are_evenly_spaced(low, width, rows, is_fixed):
    values = np.array([low, low + width])
    scale = y_scale(Axis(limits=(low, low + width) if is_fixed else None), [values], rows)
    assert len({*np.diff([round(cell) for cell, _ in scale.ticks])}) <= 1


@pytest.mark.parametrize("width", [30, 57, 140])
def test_a_histogram_draws_only_the_heights_that_it_has(width):
    heights = np.zeros(40)
    heights[[0, 17, 39]] = 20, 50, 80
    canvas = Canvas.blank(width, 14)
    draw_chart(canvas, Chart(Axis("x"), Axis("y", from_zero=True), (histogram(1, heights),)), Look(glyphs="ascii"))
    assert len(set((canvas.glyphs == "#").sum(axis=0)) - {0}) == 3
