import numpy as np
import pytest
from helpers import reference, run, told
from pytest import approx

from ztui.io.targets import load
from ztui.scenario.presets import catalogue

PRESETS = [entry.target for entry in catalogue() if entry.group != "Models"]


def test_every_course_agrees_with_the_reference():
    for name, course in reference()["courses"].items():
        scenario, result = load(name), run(name)
        assert scenario["t_end"] == course["t_end"]
        assert {state: scenario.start()[state] for state in scenario.model.state_names} == course["initial"]
        for row in course["rows"]:
            index = np.abs(result["t"] - row["t"]).argmin()
            for column, expected in row.items():
                assert result[column][index] == approx(expected, rel=2e-5, abs=1e-11), (name, row["t"], column)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_explains_itself(name):
    scenario = load(name)
    assert scenario.title != name and scenario.source and scenario.note


@pytest.mark.parametrize("name", [name for name in PRESETS if load(name).twin])
def test_a_twin_points_back(name):
    assert load(load(name).twin).twin == name


@pytest.mark.parametrize("name", [name for name in PRESETS if name.endswith("-drawn")])
def test_a_preset_as_drawn_has_a_twin(name):
    assert load(name).twin


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        # DOP853 at a tolerance of 1e-12 puts these two crossings at 2.75052 and 5.67120.
        ("munz-fig3", "Zombies overtake Susceptible at t = 2.751 days"),
        ("munz-fig5-drawn", "Zombies overtake Susceptible at t = 5.671"),
        ("munz-fig10-drawn", "Attack 4 times"),
        ("witkowski-fig6-early", "The living win. "),
        ("witkowski-fig6-late", "The zombies win. "),
        ("miranda-fig3", "Apocalypse. Zc = undefined"),
        ("miranda-fig4a", "Competition. Zc = 0.1."),
        ("miranda-fig4b", "Competition. Zc = 10."),
        ("miranda-fig5a", "Apocalypse"),
        ("miranda-fig6b", "Supremacy"),
    ],
)
def test_the_log_sums_up_the_run(name, phrase):
    assert phrase in told(run(name))
