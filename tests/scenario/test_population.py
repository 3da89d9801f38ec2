import pytest
from helpers import finish, outbreak, scenario_of

from ztui.scenario.population import population_of, with_population

RECOVERY = "\nI -> R : gamma * I"


@pytest.mark.parametrize(
    "source",
    [
        outbreak("S -> I : beta * S * I" + RECOVERY, "S=999 I*=1 R", beta=0.0005, gamma=0.25),
        outbreak("S -> I : beta * S * I / N" + RECOVERY, "S=999 I*=1 R", beta=0.5, gamma=0.25, N=1000),
        outbreak("S -> I : beta * S * I / (S + I + R)" + RECOVERY, "S=999 I*=1 R", beta=0.5, gamma=0.25),
    ],
)
def test_another_population_keeps_r0_and_the_final_size(source):
    scenario = with_population(scenario_of(source, t_end=400), 5e6)
    assert population_of(scenario) == pytest.approx(5e6) and scenario.start()["I"] == 1
    assert finish(scenario)["R"][-1] / 5e6 == pytest.approx(0.79681, rel=1e-4)  # the root of z = 1 - exp(-2 z)
