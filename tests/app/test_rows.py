import pytest
from hypothesis import given
from hypothesis import strategies as st

from ztui.app.form.turning import turned


@given(st.floats(1e-12, 1e12), st.integers(1, 40), st.sampled_from([1, -1]))
def test_turning_there_and_back_returns_home(home, steps, direction):
    value = home
    for amount in [direction] * steps + [-direction] * steps:
        before = value
        value = turned(value, amount, home, home / 1000)
        assert (value - before) * amount > 0
    assert value == pytest.approx(home, rel=1e-8)
