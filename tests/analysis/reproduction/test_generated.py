"""Generated models against an oracle that follows one infected individual, and shares nothing with ztui."""

from dataclasses import dataclass

import numpy as np
from helpers import outbreak, scenario_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from ztui.analysis.reproduction.number import basic_numbers

RATE = st.floats(0.05, 2)
SLOW = st.sampled_from([0, 0]) | st.floats(1e-5, 0.1)


@dataclass
class Disease:
    sizes: list  # of the patches
    contacts: list  # contacts[i][j] infects patch i from patch j
    stages: list  # each is its rate of leaving, and how infectious it is
    births: str  # none, constant, or balanced: as many as die
    death: float
    waning: float
    vaccination: float
    leak: float
    immune: float  # the shares at the start
    infected: float
    by_frequency: bool
    vectors: bool
    as_equations: bool

    @property
    def mu(self):
        return self.death * (self.births != "none")


@st.composite
def diseases(draw):
    patches = draw(st.integers(1, 3))
    latent = [(rate, 0) for rate in draw(st.lists(RATE, max_size=2))]
    return Disease(
        draw(st.lists(st.floats(1, 1e7), min_size=patches, max_size=patches)),
        [[draw(RATE) for _ in range(patches)] for _ in range(patches)],
        latent + draw(st.lists(st.tuples(RATE, RATE), min_size=1, max_size=2)),
        draw(st.sampled_from(["none", "constant", "balanced"])),
        draw(st.floats(1e-5, 0.05)),
        draw(SLOW),
        draw(SLOW),
        draw(st.sampled_from([0, 0.2])),
        draw(st.sampled_from([0, 0.5, 0.9])),
        draw(st.sampled_from([0, 1e-4, 0.09])),
        *(draw(st.booleans()) for _ in range(3)),
    )


def text_of(d):
    flows, derived, states = [], [], []
    patches = range(len(d.sizes))
    for i, size in enumerate(d.sizes):
        chain = [f"I{i}_{k}" for k in range(len(d.stages))]
        people = [f"S{i}", f"V{i}", *chain, f"R{i}"]
        states += [f"S{i}={size * (1 - d.immune - d.infected)}", f"V{i}", f"R{i}={size * d.immune}"]
        states += [f"{name}*={size * d.infected / len(chain)}" for name in chain]
        load = " + ".join(f"{weight} * {name}" for name, (_, weight) in zip(chain, d.stages) if weight)
        among = f"N{i}" if d.by_frequency else size
        derived += [f"N{i} = {' + '.join(people)}", f"load{i} = ({load}) / {among}"]
        force = " + ".join(f"{d.contacts[i][j]} * {f'W{j} / 50' if d.vectors else f'load{j}'}" for j in patches)
        derived += [f"force{i} = {force}"]
        flows += [(f"S{i}", chain[0], f"force{i} * S{i}"), (f"V{i}", chain[0], f"(1 - {1 - d.leak}) * force{i} * V{i}")]
        flows += [(a, b, f"{rate} * {a}") for a, b, (rate, _) in zip(chain, [*chain[1:], f"R{i}"], d.stages)]
        flows += [(f"S{i}", f"V{i}", f"phi * S{i}"), (f"V{i}", f"S{i}", f"w * V{i}"), (f"R{i}", f"S{i}", f"w * R{i}")]
        if d.births != "none":
            flows += [("", f"S{i}", f"mu * {f'N{i}' if d.births == 'balanced' else 2 * size}")]
            flows += [(name, "", f"mu * {name}") for name in people]
        if d.vectors:
            states += [f"M{i}=3", f"W{i}*=1"]
            flows += [("", f"M{i}", "10"), (f"M{i}", f"W{i}", f"0.3 * load{i} * M{i}")]
            flows += [(name, "", f"0.1 * {name}") for name in (f"M{i}", f"W{i}")]
    lines = [f"{source} -> {target} : {rate}" for source, target, rate in flows]
    if d.as_equations:
        names = [state.partition("=")[0].rstrip("*") for state in states]
        lines = [
            f"{name}' = " + " ".join(f"{'-' if a == name else '+'} {rate}" for a, b, rate in flows if name in (a, b))
            for name in names
        ]
    return outbreak("\n".join(lines + derived), " ".join(states), mu=d.mu, w=d.waning, phi=d.vaccination)


def oracle(d):
    sizes = np.array(d.sizes)
    total = sizes * (2 if d.births == "constant" else 1)
    renewal = d.mu + d.waning
    if renewal:
        vaccinated = d.vaccination / (d.vaccination + renewal)
        susceptible = total * (1 - vaccinated + d.leak * vaccinated)
    else:  # the immune stay so, and the rest are all vaccinated in the end, unless that would leave nobody to infect
        susceptible = total * (1 - d.immune) * (d.leak if d.vaccination and d.leak else 1)
    alive, infectiousness = 1.0, 0.0
    for rate, weight in d.stages:
        infectiousness += alive * weight / (rate + d.mu)
        alive *= rate / (rate + d.mu)
    matrix = susceptible[:, None] * np.array(d.contacts) * infectiousness / (total if d.by_frequency else sizes)
    if d.vectors:
        vectors = 100 * bool(renewal or d.leak or not d.vaccination)  # they are left, though no host is
        return np.sqrt(np.abs(np.linalg.eigvals(matrix * 0.3 * vectors / 0.1 / 50)).max())
    return np.abs(np.linalg.eigvals(matrix)).max()


@given(diseases())
@settings(max_examples=max(settings().max_examples, 60))
def test_fuzz_r0_is_the_oracles(disease):
    assert basic_numbers(scenario_of(text_of(disease)), {}, 1).numbers[0] == approx(oracle(disease), rel=1e-7)


def test_rounding_in_balanced_births_does_not_move_the_population():
    disease = Disease([1.0], [[1.0]], [(1.0, 1.0)], "balanced", 0.01953125, 0.0625, 1e-5, 0, 0, 0, False, True, False)
    assert basic_numbers(scenario_of(text_of(disease)), {}, 1).numbers[0] == approx(oracle(disease), rel=1e-10)
