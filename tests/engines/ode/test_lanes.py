"""The batch solver against closed forms."""

import numpy as np
import pytest
from helpers import equation_in_k, sweep, swept
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx


@given(st.floats(0, 8))
def test_a_stiff_cell_follows_its_closed_form(exponent):
    k = 10**exponent
    table = swept(equation_in_k("k * (cos(t) - x)", 0), f"k={k}:{2 * k}:2", "x", t_end=3).table()
    k = table["k"]
    assert table["value"] == approx((k**2 * (np.cos(3) - np.exp(-3 * k)) + k * np.sin(3)) / (k**2 + 1), rel=1e-5)


def test_the_batch_keeps_relative_accuracy_at_1e_minus_84():
    years = sweep("kumari", x="beta=0.35:0.36:2", measure="peak_time(Z * (t > 36500)) / 365", t_end=300 * 365).values
    assert years[0, 0] == approx(224.08, abs=0.02)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (equation_in_k("if(t >= 50 and t < 50.01, 100 * k, 0)"), [1, 2]),
        (equation_in_k("if(abs(t - 50.005) < 0.005, 100 * k, 0)"), [1, 2]),
        (equation_in_k("k", more='[[events]]\nwhen = "x > 300"\nset.x = 0'), [100, 200]),
        (equation_in_k("0", more='[[events]]\nevery = "100 * k"\nset.x = "x + 1"'), [10, 5]),
    ],
)
def test_the_batch_stops_at_switches_and_events(model, expected):
    assert swept(model, "k=1:2:2", "x", t_end=1000).values[0] == approx(expected, rel=1e-5)
