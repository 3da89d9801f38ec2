"""What holds for more than one of the engines that count individuals."""

import pytest
from helpers import run
from hypothesis import given
from hypothesis import strategies as st


@given(st.integers(0, 2**53), st.sampled_from(["gillespie", "lattice"]), st.floats(0, 2))
def test_a_closed_population_keeps_its_total(seed, engine, alpha):
    result = run("shaun", engine=engine, seed=seed, alpha=alpha, S=252, Z=4, size=16, points=9)
    assert set(sum(result[name] for name in "SEZR")) == {256}


@pytest.mark.parametrize(
    ("engine", "name", "t_end"), [("gillespie", "munz-quarantine", 3), ("agents", "miranda-agents", 5000)]
)
def test_a_run_does_not_depend_on_how_often_it_is_looked_at(engine, name, t_end):
    """With a row between every two events, the general kernel takes them all; with none, the burst takes most."""
    few, many = (run(name, engine=engine, seed=3, rho=1, Z=30, t_end=t_end, points=n).rows for n in (2, 200_001))
    assert [column[-1] for column in few.values()] == [column[-1] for column in many.values()]
    assert len(set(many["Z"])) > 3
