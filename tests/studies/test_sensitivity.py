import json
from functools import cache

from helpers import equation_in_k, printed, study
from pytest import approx


@cache
def effects_on_r0():
    return json.loads(printed("analyse", "munz-fig7-drawn", "--set", "delta=0", "--sensitivity", "R0", "--json"))[
        "sensitivity"
    ]


def test_the_sensitivities_of_r0_are_its_elasticities():
    expected = {"beta": 1, "alpha": -2.505 / 2.515, "rho": 0.05 / 1.05, "kappa": -0.05 / 1.05, "sigma": -0.01 / 2.515}
    assert {name: value for name, value in effects_on_r0().items() if abs(value) > 1e-9} == approx(expected, rel=1e-5)


def test_the_largest_effects_come_first():
    assert list(effects_on_r0())[:2] == ["beta", "alpha"]


def test_the_sensitivity_of_a_final_state_is_its_elasticity():
    assert study("sensitivity", equation_in_k("-k * x", 5), t_end=3, sensitivity="x").values == approx([-3], rel=1e-5)
