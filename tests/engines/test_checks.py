"""A scenario is held to what its engine has declared. Each refusal is reached through a run, as a user reaches it."""

import pytest
from helpers import equation, events, run, scenario_of

from ztui.engines.launch import check_scenario
from ztui.io.targets import load
from ztui.model.errors import InputError
from ztui.scenario.presets import catalogue

FLOW = 'flows = ["X -> Y : k * X"]\nstates = { X = 9, Y = 0 }\nparameters.k = 1\n'
HALVES = FLOW.replace("-> Y", "-> 0.5 Y")
CULL = FLOW + events("at = 1\nset.X = 0")
ON_FLOWS, ON_EQUATIONS = ["gillespie", "lattice"], ["ode", "euler"]


def assert_refused(message, source, **values):
    with pytest.raises(InputError, match=message):
        run(source, **values)


@pytest.mark.parametrize("engine", ON_EQUATIONS + ON_FLOWS)
def test_a_model_with_rules_of_its_own_runs_on_no_other_engine(engine):
    assert_refused("no other engine", "miranda-agents", engine=engine)


def test_a_model_that_only_prefers_an_engine_runs_on_another():
    check_scenario(scenario_of('engine = "gillespie"\n' + FLOW, engine="ode"))


@pytest.mark.parametrize("engine", ON_FLOWS)
def test_an_engine_that_needs_flows_names_the_state_with_an_equation(engine):
    assert_refused(f"{engine} needs flows.*none for x", equation("-x", 1), engine=engine)


@pytest.mark.parametrize("engine", ON_FLOWS)
def test_an_engine_that_needs_flows_refuses_a_model_with_none(engine):
    assert_refused(
        "none for this model", "states.x = 1\nparameters.k = 1\n" + events("at = 1\nset.k = 2"), engine=engine
    )


@pytest.mark.parametrize("engine", ON_FLOWS)
def test_an_engine_that_counts_refuses_part_of_an_individual(engine):
    assert_refused("whole individuals, and 'X -> 0.5 Y", HALVES, engine=engine)


@pytest.mark.parametrize("engine", ON_FLOWS)
@pytest.mark.parametrize("start", [-1, 2e15])
def test_an_engine_that_counts_refuses_a_start_that_is_no_count(engine, start):
    signed = FLOW.replace("X = 9", "X = { initial = 9, min = -inf }")
    assert_refused("X counts individuals here", signed, engine=engine, X=start)


@pytest.mark.parametrize("engine", ON_EQUATIONS)
@pytest.mark.parametrize(
    "source", [equation("-x", 1), equation("-x", 2e15), HALVES], ids=["equation", "huge", "halves"]
)
def test_an_engine_that_does_not_count_has_none_of_those_limits(engine, source):
    check_scenario(scenario_of(source, engine=engine))


def test_an_event_cannot_set_a_state_on_the_lattice():
    assert_refused("but not the state X", CULL, engine="lattice")


def test_an_event_can_set_a_parameter_on_the_lattice():
    check_scenario(scenario_of(FLOW + events("at = 1\nset.k = 0"), engine="lattice"))


@pytest.mark.parametrize("engine", [*ON_EQUATIONS, "gillespie"])
def test_an_event_can_set_a_state_elsewhere(engine):
    check_scenario(scenario_of(CULL, engine=engine))


@pytest.mark.parametrize(("kind", "k", "message"), [("at", 0, "at least 0"), ("every", 1, "above 0")])
def test_an_events_time_is_checked_with_the_values_that_were_set(kind, k, message):
    source = FLOW.replace("k = 1", "k = 2") + events(f'{kind} = "k - 1"\nset.X = 0')
    assert_refused(f"'{kind}' must be {message}", source, k=k)


def test_endless_events_are_refused_at_once():
    assert_refused("Make it rarer", equation("1", more=events("every = 1e-9\nset.x = 0")))


@pytest.mark.parametrize("name", [entry.target for entry in catalogue()])
def test_every_preset_suits_its_engine(name):
    check_scenario(load(name))
