from dataclasses import replace

import pytest
from helpers import scenario_of

from ztui.io.targets import load
from ztui.io.toml.writing import scenario_text
from ztui.scenario.presets import catalogue
from ztui.scenario.settings import SETTINGS


@pytest.mark.parametrize("name", [entry.target for entry in catalogue()])
def test_a_written_scenario_reads_back_the_same(name):
    scenario = replace(load(name), title='quote " and \x1b \x7f \U0001f9df')
    again = scenario_of(scenario_text(scenario))
    for part in ("model", "values", "events", "data", "study", "title"):
        assert getattr(again, part) == getattr(scenario, part)
    assert all(again[setting] == scenario[setting] for setting in SETTINGS)
