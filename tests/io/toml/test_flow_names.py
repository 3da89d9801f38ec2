import pytest
from helpers import outbreak, scenario_of

import ztui
from ztui.cli import main
from ztui.model.errors import InputError

NAMED = outbreak("bite: S -> I : S * I\ncure: I -> S : I\nbirth: -> I : I / 2", "S=2 I*=1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('new_infections = ["bites"]\n' + NAMED, "line 1: unknown flow 'bites'. Did you mean 'bite'"),
        ('new_infections = ["cure"]\n' + NAMED, "'cure' adds to no state marked infected"),
        ('new_infections = "bite"\n' + NAMED, "a list"),
        ("new_infections = [1]\n" + NAMED, "text in quotes"),
        (NAMED.replace("cure:", "S:"), "'S' is a state"),
    ],
)
def test_a_wrong_name_is_refused_at_its_line(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


@pytest.mark.parametrize("copy", ["copy.toml", "copy.xml"])
def test_names_and_the_period_survive_a_conversion(copy, tmp_path):
    (tmp_path / "m.toml").write_text('period = 7\nnew_infections = ["bite", "birth"]\n' + NAMED)
    assert main(["convert", "m.toml", copy]) == 0
    assert [flow.name for flow in ztui.load(copy).model.flows] == ["bite", "cure", "birth"]
    assert (ztui.analyse(copy).R0, ztui.load(copy)["period"]) == (pytest.approx(3.5), 7)
