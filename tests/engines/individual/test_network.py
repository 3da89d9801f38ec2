import itertools
import random
from dataclasses import replace
from pathlib import Path

import networkx
import numpy as np
import pytest
from helpers import analyse, ends, events, finish, outbreak, run, scenario_of, sweep, told
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.linalg import expm

import ztui
from ztui.engines.network.generators import generate
from ztui.model.errors import InputError
from ztui.scenario.notations.graph import GENERATORS, Graph
from ztui.scenario.resources import Resources

SIR = "S -> I : beta * S * I / N\nI -> R : I"
NETWORK = {"engine": "network", "seed": 1, "points": 5, "with_ode": False}


def sir(nodes, beta, first=1, more=""):
    return outbreak(SIR, f"S={nodes - first} I*={first} R V", beta=beta, N=nodes) + more


def on_network(model, **values):
    return run(model, **NETWORK | values)


def test_a_large_outbreak_has_the_size_that_percolation_gives():
    result = on_network(sir(100_000, 3, 20), graph="random(degree=10)", runs=6, t_end=40)
    assert result["R_mean"][-1] / 100_000 == pytest.approx(0.8638, abs=0.002)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_final_sizes_on_a_weighted_graph_are_those_of_eon():
    import EoN

    graph, rng = networkx.barabasi_albert_graph(60, 2, seed=1), random.Random(1)
    networkx.set_edge_attributes(graph, {edge: rng.choice([0.2, 1, 4]) for edge in graph.edges}, "weight")
    along_an_edge = 4 / (2 * graph.size("weight") / 60)
    theirs = [
        EoN.fast_SIR(
            graph, along_an_edge, 1, [index % 60], transmission_weight="weight", rng=np.random.default_rng(index)
        )[3][-1]
        for index in range(1500)
    ]
    ours = ends(on_network(sir(60, 4), graph=graph, runs=3000, each=True, t_end=60), "R")
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01


def test_zombies_on_a_small_graph_follow_their_master_equation():
    """Both ends of an edge can change, the rates vary in time, and the edges have weights."""
    weights = np.array([[0, 1, 3, 0], [1, 0, 0.5, 0], [3, 0.5, 0, 2], [0, 0, 2, 0]])
    along, states = 4 * weights / weights.sum(axis=1).mean(), list(itertools.product("SZR", repeat=4))
    generator = np.zeros((81, 81))
    for (row, state), node in itertools.product(enumerate(states), range(4)):
        near = {kind: along[node] @ [other == kind for other in state] for kind in "SZ"}
        new, rate = {"S": ("Z", 0.5 * near["Z"]), "Z": ("R", 0.3 * near["S"] + 0.2 * near["Z"]), "R": ("S", 0.4)}[
            state[node]
        ]
        generator[row, [states.index((*state[:node], new, *state[node + 1 :])), row]] += rate, -rate
    start = np.array([sorted(state) == [*"SSSZ"] for state in states]) / 4
    chances = start @ expm(generator * (1.5 + 1 - np.cos(1.5)))  # the integral of the factor on every rate
    expected = np.bincount([state.count("Z") for state in states], chances)
    rates = "S -> Z : f * 0.5 * S * Z\nZ -> R : f * Z * (0.3 * S + 0.2 * Z)\nR -> S : f * 0.4 * R\nf = 1 + sin(t)"
    result = on_network(outbreak(rates, "S=3 Z*=1 R"), graph=sparse.csr_array(weights), runs=3000, each=True, t_end=1.5)
    assert stats.chisquare(np.bincount(ends(result, "Z").astype(int), minlength=5), 3000 * expected).pvalue > 0.01


AGES = """
groups.age = ["young", "old"]
flows = [
  "S[age] -> I[age] + cases : S[age] * sum(C[age, b] * I[b] / N[b] for b in age)",
  "I[age] -> R[age] : 0.6 * I[age]",
  "I[old] -> : 0.5 * I[old]",
]
states.S = { by = "age", initial = [1100, 760] }
states.I = { by = "age", initial = [100, 40] }
states.R = { by = "age", initial = 0 }
states.cases = 0
parameters.C = { by = ["age", "age"], value = [[2, 0.3], [0.5, 1]] }
derived.N = { by = "age", value = "S[age] + I[age] + R[age]" }
"""


def test_a_dense_graph_gives_the_ode_with_groups_deaths_and_an_event():
    model = AGES + events('at = 1\nset = { "S[age]" = "S[age] / 2", "R[age]" = "R[age] + S[age] / 2" }')
    ode, result = run(model, t_end=4, points=5), on_network(model, graph="random(degree=500)", runs=20, t_end=4)
    for name in ("S[young]", "S[old]", "I[young]", "R[old]", "cases"):
        assert result[f"{name}_mean"] == pytest.approx(ode[name], abs=4 * result[f"{name}_sd"].max() / 20**0.5 + 4)


def test_a_grid_given_as_edges_gives_the_lattice():
    edges = networkx.grid_2d_graph(12, 12, periodic=True).edges
    Path("grid.csv").write_text("from,to\n" + "".join(f"{a[0]}-{a[1]},{b[0]}-{b[1]}\n" for a, b in edges))
    common = {"S": 143, "t_end": 4, "runs": 2000, "each": True}
    lattice = run("szr", engine="lattice", size=12, beta=1, alpha=0.4, seed=2, points=5, **common)
    network = on_network("szr", graph="grid.csv", beta=4 / 144, alpha=1.6 / 144, **common)
    assert all(stats.ks_2samp(ends(lattice, name), ends(network, name)).pvalue > 0.01 for name in "ZR")


VACCINE = events('at = 0\nset = { S = "S - 1", V = "V + 1" }')


def test_vaccinating_the_best_connected_takes_the_hub_of_a_star():
    model, star = sir(21, 1e4, more=VACCINE), networkx.star_graph(20)
    targeted, at_random = (
        ends(on_network(model, graph=star, targeting=whom, runs=600, each=True, t_end=30), "R")
        for whom in ("best-connected", "random")
    )
    # The hub is spared unless it is the first case; at random it is spared once in twenty times more.
    assert np.mean(targeted == 1) == pytest.approx(20 / 21, abs=0.03)
    assert np.mean(at_random == 1) == pytest.approx(1 / 21, abs=0.03)


def test_an_event_that_adds_cases_keeps_the_nodes_and_says_so():
    result = on_network(sir(100, 0, more=events('at = 1\nset = { I = "I + 5" }')), t_end=4)
    assert (result["S"][-1], set(result["S"] + result["I"] + result["R"])) == (94, {100}) and "taken from S" in told(
        result
    )


def test_who_infected_whom_follows_the_edges_and_the_counts():
    graph = networkx.relabel_nodes(networkx.karate_club_graph(), lambda node: f"n{node}")
    result = on_network(sir(34, 9, 2), graph=graph, transmissions=True, runs=20, t_end=50)
    table = result.table()
    assert list(table) == ["run", "t", "source", "target", "state"] and len(table["t"]) == round(
        20 * result["R_mean"][-1]
    )
    infected = set()
    for number, t, source, target, _ in zip(*table.values()):
        assert (graph.has_edge(source, target) and (number, source) in infected) if t else source == ""
        infected.add((number, target))
    caused = [np.sum((table["run"] == number) & (table["source"] == node)) for number, node in infected]
    assert np.bincount(caused).tolist() == result.secondary_cases.tolist()


def test_runs_do_not_depend_on_the_division_of_work_or_on_the_rows():
    scenario = scenario_of(sir(300, 4, 3, VACCINE), **NETWORK, graph="scale-free", runs=40, each=True, t_end=4)
    one, many = (finish(replace(scenario, resources=Resources(jobs))).runs for jobs in (1, 3))
    finer = finish(scenario.with_settings(points=9)).runs[:, ::2]
    assert np.array_equal(one, many) and np.array_equal(one, finer)


def test_the_degree_can_be_swept_across_the_threshold():
    """On a regular graph an outbreak can take off once (degree - 1) times the chance along an edge passes 1."""
    values = {"graph": "regular", "runs": 4, "t_end": 200, "x": "degree=2:8:4", "measure": "R / N"}
    sizes = sweep(sir(4000, 1.6, 20), **NETWORK, **values).values[0]
    assert sizes[0] < 0.03 and sizes[1] < 0.1 and sizes[3] > 0.2


def test_a_graph_from_python_is_saved_with_its_run():
    graph = networkx.path_graph(9)
    graph.add_node("alone")
    result = ztui.simulate("sir", engine="network", graph=graph, S=9, beta=0.05, transmissions=True)
    ztui.save("out.csv", result)
    assert {k: v.tolist() for k, v in ztui.run("out.ztui.toml").table().items()} == {
        k: v.tolist() for k, v in result.table().items()
    }


@given(st.sampled_from(list(GENERATORS)), st.integers(1, 40), st.integers(0, 39), st.integers(0, 99))
def test_every_generator_gives_a_simple_graph(generator, nodes, degree, seed):
    graph = Graph.made_by(generator).with_arguments({"degree": degree % nodes, "rewire": 0.5})
    if not graph.why_impossible(nodes):
        edges = generate(graph, nodes, np.random.default_rng(seed))
        assert len({frozenset(pair) for pair in edges.T.tolist() if pair[0] != pair[1]}) == edges.shape[1]
        assert edges.max(initial=0) < nodes
        assert generator != "regular" or set(np.bincount(edges.ravel(), minlength=nodes)) == {degree % nodes}


@pytest.mark.parametrize(
    ("generator", "clustering", "variance"),
    [
        ("random", 0, 6),
        ("regular", 0, 0),
        ("small-world", 0.6 * 0.9**3, 0.57),
        ("households", 3 / ((36 + 3 - 6) / 2), 3),
    ],
)
def test_a_generators_graph_has_its_known_shape(generator, clustering, variance):
    edges = generate(Graph.made_by(generator).with_arguments({"degree": 6}), 8000, np.random.default_rng(0))
    degrees = np.bincount(edges.ravel(), minlength=8000)
    assert (degrees.mean(), degrees.var()) == pytest.approx((6, variance), rel=0.06)
    assert networkx.transitivity(networkx.Graph(edges.T.tolist())) == pytest.approx(clustering, abs=0.015)


def test_a_scale_free_graph_has_the_degrees_of_preferential_attachment():
    degrees = np.bincount(generate(Graph.made_by("scale-free"), 50_000, np.random.default_rng(0)).ravel())
    for least in (4, 10, 30):
        assert np.mean(degrees >= least) == pytest.approx(3 * 4 / (least * (least + 1)), rel=0.1)


@pytest.mark.parametrize(
    "flow",
    ["S -> I : S * I^2", "S -> I : S * I / (1 + I)", "-> S : 2", "I -> 2 I : I", "S + I -> R : S * I", "S -> I : 3"],
)
def test_a_flow_that_no_network_can_run_is_named(flow):
    with pytest.raises(InputError, match=r"the network cannot run .*gillespie, binomial or ode"):
        on_network(outbreak(f"{flow}\nI -> R : I", "S=99 I*=1 R"))


def test_births_may_stand_in_a_model_while_they_are_zero():
    assert on_network("munz-fig3")["Z"][0] == 1
    assert "births must be 0" in told(sweep("munz-fig3", **NETWORK, x="Pi=0:1:2", measure="Z"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"graph": "random(degree=1000)"}, "at most 999"),
        ({"graph": "regular(degree=3)", "S": 998}, "odd number"),
        ({"graph": "small-world(degree=5)"}, "an even degree"),
        ({"graph": "households(size=6, degree=4)"}, "at least 5"),
        ({"graph": "randm(degree=4)"}, "Did you mean 'random'"),
        ({"graph": "random(size=4)"}, "no argument 'size'"),
        ({"graph": "ring"}, "is no file"),
        ({"S": 1e7}, "from 1 to 5,000,000"),
        ({"S": 1e6, "degree": 100}, "the limit is 25,000,000"),
        ({"graph": networkx.path_graph(30)}, "has 30 nodes, and the model starts with 1,000 individuals. Set S to 29"),
    ],
)
def test_an_impossible_graph_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        on_network("sir", **values)


def test_r0_is_said_to_be_the_odes():
    for result in (analyse("sir", engine="network"), sweep("sir", **NETWORK, x="degree=2:4:2", measure="R0")):
        assert "not the network's" in told(result)
