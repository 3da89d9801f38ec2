import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, run, scenario_of, told
from hypothesis import given
from hypothesis import strategies as st

import ztui
from ztui.app.pins import comparison, pin_of
from ztui.charts.pages.fit import estimate_lines
from ztui.model.errors import InputError
from ztui.model.expressions import Number
from ztui.results import NoteKind, Rank
from ztui.scenario.interventions import Intervention, added_interventions

HOSPITAL = CASES / "hospital.toml"


def with_lockdown(scenario, start, end, factor, target="beta"):
    intervention = Intervention.of(scenario.model, "at", Number(start), target, factor)
    return intervention.until(end, scenario.all_events).added_to(scenario)


@pytest.mark.parametrize(
    ("study", "values"),
    [
        ("simulate", {}),
        ("simulate", {"engine": "binomial", "runs": 3, "seed": 1, "show": "I"}),
        ("sweep", {"x": "beta=0.4:0.5:3", "measure": "peak_time(I)"}),
        ("sensitivity", {"sensitivity": "peak_time(I)"}),
        ("analyse", {}),
    ],
)
def test_each_study_begins_with_an_answer_and_gives_no_time_but_as_a_date(study, values):
    result = ztui.run(replace(ztui.load(HOSPITAL, **values), study=study))
    ranks = [list(Rank).index(note.rank) for note in result.notes]
    assert result.notes[0].rank is Rank.ANSWER and ranks == sorted(ranks)
    assert "t = " not in told(result)
    assert study == "analyse" or re.search(r"202[45]-\d\d-\d\d", told(result))


def test_the_date_of_the_peak_is_that_of_the_highest_row():
    result = ztui.run(HOSPITAL, points=4801)
    assert result.notes[0].text.endswith(f"on {result.table()['date'][result['I'].argmax()][:10]}.")


@pytest.mark.parametrize("start", [20, 20.1, 33.39])
def test_rt_falls_below_one_when_a_lockdown_begins_and_not_before(start):
    result = ztui.run(with_lockdown(ztui.load(HOSPITAL), start, 90, 0.1))
    (crossing,) = [note for note in result.notes if note.text.startswith("Rt falls")]
    assert crossing.values["t"] == pytest.approx(start, abs=1e-9)


def test_a_crossing_of_two_states_that_are_nearly_gone_is_not_told():
    states = "states = { S = 1000, I = { initial = 1, infected = true }, R = 0 }"
    result = run(f'flows = ["S -> R : S", "I -> R : 0.9 * I"]\n{states}', t_end=100)
    assert result["I"][-1] > result["S"][-1] > 0
    assert NoteKind.CROSSING not in [note.kind for note in result.notes]
    assert "S almost 0, I almost 0 and R 1001" in told(result)


def test_a_fitted_time_and_a_compared_peak_are_dates():
    scenario = with_lockdown(ztui.load(HOSPITAL, show="I"), 60, 90, 0.7)
    truth = ztui.run(scenario, points=41)
    ztui.save("d.csv", truth)
    fit = ztui.fit(
        scenario, data="d.csv", time="date", observe="I=I", free="beta_time=uniform(50,70)", method="least-squares"
    )
    assert re.search(r"beta_time +2024-12-0[34]", "\n".join(estimate_lines(fit.scenario, fit)))
    later = ztui.run(scenario, beta_time=65)
    table = comparison([pin_of(name, one.scenario, one) for name, one in (("a", truth), ("b", later))], scenario.model)
    assert ["beta_time", "2024-12-04", "2024-12-09"] in table
    assert all(cell.startswith("2025-") for row in table if row[0] == "  on" for cell in row[1:])


WINDOWS = st.tuples(st.floats(0.1, 9), st.floats(0.1, 9), st.sampled_from([0.0, 0.3, 2.0]))


@given(WINDOWS, WINDOWS)
def test_lockdowns_that_overlap_multiply_while_they_last(first, second):
    original = scenario_of('states.x = 0\nparameters.beta = 1.5\nequations.x = "beta"', t_end=10)
    scenario = with_lockdown(with_lockdown(original, *first), *second)
    times = np.unique([0, 10, *first[:2], *second[:2]])
    middles = (times[1:] + times[:-1]) / 2
    factors = [np.where((start < middles) & (middles < end), factor, 1) for start, end, factor in (first, second)]
    assert ztui.run(scenario)["x"][-1] == pytest.approx(1.5 * np.diff(times) @ np.prod(factors, axis=0), rel=1e-8)
    assert [len(one.parameters) for one in added_interventions(scenario.model, original.model)] == [3, 3]


def test_an_end_is_refused_where_the_model_sets_the_value_outright():
    with pytest.raises(InputError, match="sets distancing too"):
        with_lockdown(ztui.load("vaccine-rollout"), 10, 20, 0.5, "distancing")
