import numpy as np
import pytest
from helpers import equation, events, run, told
from pytest import approx


@pytest.mark.parametrize("engine", ["ode", "euler"])
def test_events_fire_once_and_in_order(engine):
    sets = ['at = 0\nset.x = "x + 1"', 'at = 0.3\nset.x = "x * 2"', 'at = 0.3\nset.x = "x + 3"', 'at = 1\nset.x = "-x"']
    result = run(equation("0", more=events(*sets)), engine=engine, dt=0.07, t_end=1, points=11)
    assert list(result["t"]) == [n / 10 for n in range(11)]
    assert list(result["x"]) == [1, 1, 1, 5, 5, 5, 5, 5, 5, 5, -5]


def test_a_row_at_a_repeated_events_time_is_the_state_after_it():
    result = run(equation("0", more=events('every = 0.1\nset.x = "nth"')), t_end=0.7, points=8)
    assert list(result["x"]) == list(range(8))


def test_one_events_assignments_all_read_the_values_before():
    result = run("states = { a = 1, b = 2 }\n" + events('at = 1\nset = { a = "b", b = "a" }'), t_end=2)
    assert (result["a"][-1], result["b"][-1]) == (2, 1)


def test_a_condition_fires_each_time_it_turns_true():
    result = run(equation("x", 1, events('when = "x > 2"\nset.x = 1')), t_end=3)
    assert result.event_times == approx(np.log(2) * np.arange(1, 5), rel=1e-8)


def test_a_condition_true_from_the_start_waits_and_says_so():
    waiting = run(equation("0", 5, events('when = "x > 2"\nset.x = 1')))
    assert waiting["x"][-1] == 5 and "at_start" in told(waiting)


def test_a_condition_true_from_the_start_fires_if_asked():
    assert run(equation("0", 5, events('when = "x > 2"\nat_start = true\nset.x = 1')))["x"][0] == 1


def test_derived_values_follow_parameters_that_events_set():
    more = 'parameters.k = 1\nderived = { twice = "2 * k", odd = "1 / (k - 1)" }\n' + events("at = 1\nset.k = 3")
    result = run(equation("k", more=more), t_end=2, points=3)
    assert list(result["twice"]) == [2, 6, 6] and list(result["odd"]) == [np.inf, 0.5, 0.5]
    assert result["x"] == approx([0, 1, 4])


def test_until_ends_the_run_on_the_crossing():
    result = run(equation("-x", 1), until="x < 0.5", t_end=10, points=101)
    assert result["t"][-2:] == approx([0.6, np.log(2)]) and result["x"][-1] == approx(0.5)


def test_until_that_holds_from_the_start_ends_the_run_at_once():
    assert list(run(equation("-x", 1), until="x < 2")["t"]) == [0]


def test_events_that_set_each_other_off_end_with_a_message():
    loop = events('when = "x > 0"\nset.x = -1', 'when = "x < 0"\nset.x = 1', "at = 1\nset.x = 1")
    assert "setting each other off" in run(equation("0", more=loop)).failure
