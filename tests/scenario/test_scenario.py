import pytest
from helpers import scenario_of

from ztui.model.errors import InputError
from ztui.scenario.notations.basic import SweepAxis


@pytest.mark.parametrize("value", ["nan", "inf", "1e999", "", "1/0", "0,5", float("nan"), True])
def test_a_value_that_is_no_finite_number_is_refused(value):
    with pytest.raises(InputError, match="beta: "):
        scenario_of("sir", beta=value)


def test_a_setting_is_parsed_in_its_section_and_plain_by_name():
    scenario = scenario_of("sir", x="beta=1:2:5:log", free="zeta=uniform(0, 1)", t_end="30")
    assert (scenario.sweep.x, scenario.fit.free[0].arguments) == (SweepAxis("beta", 1, 2, 5, True), (0, 1))
    assert (scenario["x"], scenario["free"], scenario["t_end"]) == ("beta=1:2:5:log", ("zeta=uniform(0, 1)",), 30)
