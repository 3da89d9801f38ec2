import pytest
from helpers import scenario_of

from ztui.model.errors import InputError


@pytest.mark.parametrize("value", ["nan", "inf", "1e999", "", "1/0", "0,5", float("nan"), True])
def test_a_value_that_is_no_finite_number_is_refused(value):
    with pytest.raises(InputError, match="beta: "):
        scenario_of("sir", beta=value)
