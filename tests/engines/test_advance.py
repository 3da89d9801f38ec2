"""Every engine can stop at a time, hand over its state, and go on from there."""

import weakref

import numpy as np
import pytest
from helpers import events, scenario_of

from ztui.engines.launch import engine_of, launch
from ztui.io.targets import load
from ztui.scenario.engines import ENGINES

DECAY = 'flows = ["A -> B : k * A"]\nstates = { A = 400, B = 0 }\nparameters.k = 0.1\nt_end = 10\n'
# Each engine as a batch, and the ODE's as one run too. Miranda Filho's runs only its own model.
CASES = [*((name, True) for name in ENGINES), ("ode", False)]
DETERMINISTIC = [(name, batch) for name, batch in CASES if not ENGINES[name].is_stochastic]
STOCHASTIC = [name for name, spec in ENGINES.items() if spec.is_stochastic]


def started(engine, batch=True, runs=3, more="", first=0):
    source = "miranda-agents" if ENGINES[engine].has_own_rules else DECAY + more
    scenario = scenario_of(source, engine=engine, seed=1, t_end=10, dt=2**-12, size=20, step="generation")
    numbers = first + np.arange(runs if batch else 1)
    return launch(scenario, engine_of(scenario), np.linspace(0, 10, 11), numbers, is_displayed=not batch)


def advanced(engine, t=np.inf):
    for _ in engine.advance_to(t):
        pass
    return engine.state()


@pytest.mark.parametrize(("name", "batch"), CASES)
def test_runs_stop_at_the_time_asked_for(name, batch):
    assert (advanced(started(name, batch), 4).t == 4).all()


@pytest.mark.parametrize(("name", "batch"), DETERMINISTIC)
def test_stops_leave_the_solution_as_it_was(name, batch):
    engine = started(name, batch)
    for t in (0.5, 4, 4, 7.25, 10):
        assert advanced(engine, t).y[0] == pytest.approx(400 * np.exp(-0.1 * t), rel=1e-4)
    assert engine.batch.rows[0, :, 0] == pytest.approx(400 * np.exp(-0.1 * np.arange(11)), rel=1e-4)


@pytest.mark.parametrize(("name", "batch"), CASES)
def test_another_engine_takes_over_a_state_whole(name, batch):
    state, other = advanced(started(name, batch), 4), started(name, batch, first=100)
    other.restart(state)
    for field, array in vars(advanced(other, 4)).items():
        np.testing.assert_array_equal(array, getattr(state, field), err_msg=field)


@pytest.mark.parametrize(("name", "batch"), DETERMINISTIC)
def test_a_restart_keeps_what_events_did_and_fires_the_rest(name, batch):
    more = events('at = 2\nset = { k = "2 * k" }', 'every = 3\nset = { A = "A / 2" }')
    other = started(name, batch, more=more)
    other.restart(advanced(started(name, batch, more=more), 4))
    assert advanced(other).y[0] == pytest.approx(400 * np.exp(-0.2 - 1.6) / 8, rel=1e-4)


@pytest.mark.parametrize(("name", "batch"), DETERMINISTIC)
def test_a_finished_engine_can_go_back_to_an_earlier_state(name, batch):
    engine = started(name, batch)
    state, end = advanced(engine, 4), advanced(engine)
    engine.restart(state)
    assert advanced(engine).y == pytest.approx(end.y, rel=1e-6)


@pytest.mark.parametrize("name", ["gillespie", "lattice"])
def test_copies_of_one_run_go_on_independently_by_the_models_law(name):
    engine = started(name, runs=400)
    state = advanced(engine, 4).take(np.zeros(400, int))
    engine.restart(state)
    alive, p = state.y[0, 0], np.exp(-0.6)
    left = advanced(engine).y[0]
    assert left.mean() == pytest.approx(alive * p, abs=4 * np.sqrt(alive * p * (1 - p) / 400))
    assert left.var() == pytest.approx(alive * p * (1 - p), rel=0.3)


@pytest.mark.parametrize("name", STOCHASTIC)
def test_a_restart_is_reproducible(name):
    state, ends = advanced(started(name), 4), []
    for first in (100, 100, 200):
        engine = started(name, first=first)
        engine.restart(state)
        ends.append(advanced(engine).y)
    assert (ends[0] == ends[1]).all() and (ends[0] != ends[2]).any()


def test_a_finished_network_is_freed_without_a_search_for_cycles():
    scenario = load("network-zombies").seeded()
    engine = launch(scenario, engine_of(scenario), np.zeros(1), np.arange(1))
    engine.run_to()
    reference = weakref.ref(engine)
    del engine
    assert reference() is None
