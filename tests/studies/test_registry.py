from importlib import import_module
from inspect import isgeneratorfunction

import pytest

from ztui.scenario.settings import SECTIONS, SETTINGS
from ztui.scenario.studies import STUDIES


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_is_a_generator_in_the_module_of_its_name(name):
    assert isgeneratorfunction(getattr(import_module(f"ztui.studies.{name}"), name))


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_study_names_only_settings_that_exist(study):
    assert {*study.settings, *filter(None, [study.chosen_by])} <= set(SETTINGS) and set(study.tables) <= set(SECTIONS)
