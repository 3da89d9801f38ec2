import pytest
from fuzzing import PIECES, accepted
from hypothesis import given
from hypothesis import strategies as st

from ztui.model.expressions import evaluate, written
from ztui.model.parser import parse


@given(st.lists(PIECES, max_size=12).map("".join))
def test_any_text_is_refused_or_keeps_its_value_when_written(text):
    values = {"S": 2.0, "Z": -0.5, "t": 0.0}
    if (expression := accepted(parse, text, tuple(values))) is not None:
        assert evaluate(parse(written(expression)), values) == pytest.approx(evaluate(expression, values), nan_ok=True)
