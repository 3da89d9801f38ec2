"""What the log says of a textbook's models, beside the numbers."""

import math
from dataclasses import replace

import pytest
from helpers import analyse, outbreak, scenario_of, sweep, told

from ztui.studies.running import run_study

BITES = "S -> I : 0.3 * S * V / 1000\nI -> S : 0.05 * I\n-> U : 200\nU -> : 0.1 * U\nV -> : 0.1 * V\n"
ROSS = BITES + "U -> V : k * U * I / 1000"
LATENT = BITES + "U -> L : k * U * I / 1000\nL -> V : 0.1 * L"
SIR = outbreak("-> S : (1 - p) * 0.02\nS -> I : 260 * S * I\nI -> : 52 * I\nS -> : 0.02 * S", "S=1 I*=1e-4", p=0.5)


@pytest.mark.parametrize(
    ("flows", "more", "alternates"),
    [
        (ROSS, "", True),
        (LATENT, " L*=0", True),
        (ROSS + "\nS -> I : 0.01 * S * I / 1000", "", False),
    ],
    ids=["Ross and Macdonald", "a latent vector", "by contact too"],
)
def test_r0_of_hosts_and_vectors_is_said_to_be_for_one_passage(flows, more, alternates):
    model = outbreak(flows, f"S=999 I*=1 U=2000 V*=0{more}", k=0.1)
    for result in (analyse(model), sweep(model, x="k=0.1:1:3", measure="R0")):
        assert ("round trip" in told(result)) == alternates


def test_the_period_of_damped_oscillations_and_the_critical_coverage_are_told():
    number = 260 * 0.5 / 52
    period = 2 * math.pi / math.sqrt(0.02 * 52 * (number - 1) - (0.02 * number / 2) ** 2)
    log = told(analyse(SIR, threshold="p=0:1"))
    assert f"have a period of {period:.4g}" in log and "a branch point at 0.8 (where R0 = 1)" in log


def test_a_sweep_of_eigenvalues_names_its_state():
    assert "those of the state without infection" in told(sweep(SIR, x="p=0:1:3", measure="eigenvalues"))


def test_a_large_models_r0_is_said_before_its_equilibria_are_sought():
    text = """groups.g = 20
    flows = ["S[g] -> I[g] : S[g] * I / 1000", "I[g] -> : I[g]"]
    states = { S = { by = "g", initial = 150 }, I = { by = "g", initial = 0, infected = true } }"""
    first = next(run_study(replace(scenario_of(text), study="analyse")))
    assert first.reason == "R0 = 3. Looking for equilibria."
