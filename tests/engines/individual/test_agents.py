"""Layers, individuals who differ and tracing, against closed forms and a plain simulator."""

import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import slow_town
from helpers import ends, events, finish, outbreak, run, scenario_of, sweep, told
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import ztui
from ztui.io.targets import model_bytes
from ztui.model.errors import InputError
from ztui.scenario.resources import Resources


def sir(nodes, first, leaving="after fixed(1)", **parameters):
    return outbreak(
        f"S -> I : beta * S * I / {nodes}\nI -> R : {leaving}", f"S={nodes - first} I*={first} R", **parameters
    )


@pytest.mark.parametrize("sd", [0, 1.5])
def test_the_final_size_is_that_of_bond_percolation(sd):
    model = sir(100_000, 100, beta=3) + f'individuals.infectiousness = "gamma(mean=1, sd={sd})"'
    result = run(model, graph="regular(degree=6)", seed=1)
    passes = 1 - ((1 + 0.5 * sd**2) ** (-1 / sd**2) if sd else np.exp(-0.5))  # along one edge, whose rate is 3 / 6
    escapes = brentq(lambda u: 1 - passes + passes * 0.999 * u**5 - u, 0, 1)
    assert result["S"][-1] / 1e5 == pytest.approx(0.999 * escapes**6, abs=0.012)


def test_susceptibility_that_varies_gives_the_final_size_of_frailty_models():
    model = (
        sir(40_000, 40, beta=3)
        + 'individuals.susceptibility = "gamma(mean=1, sd=1)"\nlayers.all = "cliques(size=40000)"'
    )
    share = brentq(lambda z: 1 - 0.999 / (1 + 3 * z) - z, 0.01, 1)
    assert run(model, seed=1)["R"][-1] / 40_000 == pytest.approx(share, abs=0.012)


def test_the_sizes_of_household_outbreaks():
    # One case in each of 20,000 homes, as the head of it.
    model = """
    flows = ["S[g] -> I[g] : 0.5 * 3 * S[g] * I / 80000", "I[g] -> R[g] : I[g]"]
    groups.g = ["first", "other"]
    states.S = { by = "g", initial = [0, 60000] }
    states.I = { by = "g", initial = [20000, 0], infected = true }
    states.R = { by = "g", initial = 0 }
    layers.home = { graph = "cliques(size=4)", head = "first" }
    """
    table = run(model, transmissions=True, seed=1).transmissions
    home = {}
    for source, target in zip(table["source"], table["target"]):
        home[target] = home[source] if source else target
    _, sizes = np.unique(list(home.values()), return_counts=True)
    assert stats.chisquare(np.bincount(sizes)[1:], 20_000 * np.array([0.4, 0.15, 14 / 90, 26.5 / 90])).pvalue > 0.001


def test_superspreading_has_its_chance_of_dying_out():
    model = (
        sir(1500, 1, beta=1.5)
        + 'individuals.infectiousness = "gamma(mean=1, sd=sqrt(2))"\nlayers.all = "cliques(size=1500)"'
    )
    result = run(model, runs=2500, points=2, seed=1)
    assert result.final_sizes.died_out_early == pytest.approx(0.7675919, abs=0.027)


def test_r_its_dispersion_and_the_generation_interval_are_measured():
    flows = "S -> E : 0.5 * S * I / 3e5\nE -> I : after gamma(mean=3, sd=1)\nI -> R : after fixed(4)"
    model = outbreak(flows, "S=299900 E*=100 I* R") + 'individuals.infectiousness = "gamma(mean=1, sd=2)"'
    found = run(model + '\nlayers.all = "cliques(size=3e5)"', t_end=50, runs=6, points=2, seed=1).contagion
    assert found.first_cases == 18_000
    assert found.R_interval[0] - 0.04 < 2 < found.R_interval[1] + 0.06  # a few of the susceptible are gone
    assert found.dispersion == pytest.approx(0.25, rel=0.06)
    assert (found.generation_interval, found.generation_sd) == pytest.approx((5, (1 + 16 / 12) ** 0.5), rel=0.03)
    drawn = np.sort(stats.nbinom(0.25, 0.25 / 2.25).rvs(200_000, random_state=1))[::-1]
    assert found.share_causing_80 == pytest.approx((drawn.cumsum() < 0.8 * drawn.sum()).mean(), rel=0.06)


def test_tracing_in_pairs_has_its_closed_form():
    # Each case is paired with a partner, who is infected at the rate 0.6 until the case is detected or recovers.
    model = """
    flows = ["S[g] -> E[g] : 0.6 * S[g] * I / 60000", "test: I[g] -> D : 0.5 * I[g]", "I[g] -> R : 0.25 * I[g]",
             "E[g] -> R : after fixed(2)"]
    groups.g = ["case", "partner"]
    layers.pair = { graph = "cliques(size=2)", head = "case" }
    [states]
    S = { by = "g", initial = [0, 30000] }
    I = { by = "g", initial = [30000, 0], infected = true }
    E = { by = "g", initial = 0, infected = true }
    Q = { by = "g", initial = 0 }
    F = 0
    D = 0
    R = 0
    [[tracing]]
    on = "test"
    reach = 0.8
    after = 0.5
    move = { S = "Q", E = "F" }
    """
    result = run(model, seed=1, columns="Q[partner],F,incidence(F)")
    spared = 0.8 * 0.5 / (0.75 + 0.6)
    # Infected at some time, and found before the two days are over: the test must come within 1.5 of that.
    caught = 0.8 * 0.6 / (0.75 + 0.6) * 0.5 / 0.75 * (1 - np.exp(-0.75 * 1.5))
    assert [result["Q[partner]"][-1] / 30_000, result["F"][-1] / 30_000] == pytest.approx([spared, caught], abs=0.008)
    assert result["incidence(F)"].sum() == result["F"][-1]
    assert result.contagion.found == result["Q[partner]"][-1] + result["F"][-1]


@pytest.mark.parametrize("forcing", ["1", "(1 + 0.8 * sin(t / 2))", "if(t > 12, 0.3, 1)", "if(sin(t / 3) > 0, 1, 0.2)"])
def test_a_dense_graph_follows_the_ode_with_the_same_waits(forcing):
    flows = (
        "S -> E : 0.8 * {} * S * I / N\nE -> I : after gamma(mean=3, sd=1)\nI -> R : 0.7 after gamma(mean=4, sd=2)\n"
    )
    flows += "I -> : 0.3 after exponential(mean=2)\nN = S + E + I + R"
    states = "S=196000 E*=4000 I* R"
    ode = run(outbreak(flows.format(forcing), states), t_end=60, points=31)
    weighted = (
        outbreak(flows.format(1), states) + f'layers.all = {{ graph = "cliques(size=2e5)", weight = "{forcing}" }}'
    )
    agents = run(weighted, t_end=60, points=31, seed=1)
    for name in "SIR":
        assert agents[name] == pytest.approx(ode[name], abs=2000)


TOWN = """
flows = [
  "S -> E : beta * S * I / nodes", "E -> I : after gamma(mean=1, sd=0.5)", "test: I -> D : detected after fixed(0.7)",
  "I -> R : 1 - detected after lognormal(0.8, 0.5)", "I -> R : 0.1 * I + kill * S * I / nodes", "D -> R : after 3",
  "Q -> S : after 3",
]
graph = "edges.csv"
parameters = { beta = 1, kill = 1, detected = 0.5, nodes = 9, first = 1, sd = 1, closes = 1 }
individuals = { infectiousness = "gamma(mean=1, sd=sd)", susceptibility = "uniform(0.2, 1.8)" }
layers = { home = {}, school = { weight = "t < closes" }, work = {} }
[states]
S = "nodes - first"
E = { initial = 0, infected = true }
I = { initial = "first", infected = true }
D = { initial = 0, infected = true }
Q = 0
R = 0
[[tracing]]
on = "test"
reach = { home = 1, school = 1, work = 1 }
after = "uniform(0, 1)"
move = { S = "Q", E = "D", I = "D" }
capacity = 1
"""
LAYERS = ("home", "school", "work")


@pytest.mark.parametrize("seed", range(4))
def test_a_generated_town_agrees_with_a_plain_simulator(seed):
    rng = random.Random(seed)
    nodes = rng.randint(10, 16)
    pairs = [(a, b) for a in range(nodes) for b in range(a)]
    edges = [(*pair, layer, rng.choice([0.5, 1, 3])) for layer in LAYERS for pair in rng.sample(pairs, nodes)]
    rows = [*(f"{node},,," for node in range(nodes)), *(",".join(map(str, edge)) for edge in edges)]
    Path("edges.csv").write_text("\n".join(["from,to,layer,weight", *rows]))
    values = {"nodes": nodes, "first": rng.randint(2, 4), "beta": rng.uniform(2, 5), "kill": rng.uniform(0, 0.5)}
    values |= {"detected": rng.uniform(0.3, 0.9), "sd": rng.uniform(0.3, 1.5), "closes": rng.uniform(1, 4)}
    weights, reach = ({layer: rng.uniform(0.2, 1) for layer in LAYERS} for _ in range(2))
    town = values | {"edges": edges, "weights": weights, "reach": reach, "capacity": rng.randint(1, 2), "end": 6.05}
    plain = [slow_town.outbreak(town, rng) for _ in range(2000)]
    values |= {f"{layer}_weight": weights[layer] for layer in LAYERS} | {
        f"reach_{layer}": reach[layer] for layer in LAYERS
    }
    result = run(TOWN, runs=2000, t_end=6.05, points=2, seed=seed, tracing_capacity=town["capacity"], **values)
    found = {name: result[f"{name}_mean"][-1] for name in "SEIDQR"} | {"moved": result.contagion.found}
    found |= {layer: result.contagion.by_layer[layer].mean() * 6.05 for layer in LAYERS}
    for name, mean in found.items():
        counts = [one[name] for one in plain]
        assert mean == pytest.approx(np.mean(counts), abs=4 * np.std(counts) * (2 / 2000) ** 0.5), name


AGES = """
flows = ["S[age] -> I[age] : 2 * S[age] * I / 3000", "I[age] -> R[age] : after 2"]
groups.age = ["child", "adult"]
states.S = { by = "age", initial = [990, 1990] }
states.I = { by = "age", initial = 10, infected = true }
states.R = { by = "age", initial = 0 }
[layers]
home = "cliques(size=[0.2, 0.3, 0.3, 0.2])"
school = { graph = "cliques(size=gamma(mean=20, sd=4))", among = "child" }
work = { graph = "small-world(degree=6)", among = "adult" }
"""


def test_each_layer_is_among_its_own_and_the_log_gives_their_shares():
    result = run(AGES, transmissions=True, seed=1)
    table = result.transmissions
    age_of = dict(zip(table["target"], table["state"]))
    for layer, ages in {"school": {"I[child]"}, "work": {"I[adult]"}, "home": {"I[child]", "I[adult]"}}.items():
        is_in = table["layer"] == layer
        assert {age_of[node] for node in (*table["source"][is_in], *table["target"][is_in])} == ages
        assert result.contagion.layers[layer] == pytest.approx(is_in.sum() / (len(is_in) - 20))
        assert f"{layer} {result.contagion.layers[layer]:.0%}" in told(result)
    assert result.contagion.mean_degree == pytest.approx((0.6 + 1.8 + 2.4) / 2.5 + 19.8 / 3 + 4, rel=0.05)


def test_closing_a_layer_leaves_the_others_as_they_were():
    closed = run(AGES, school_weight=0, seed=1)
    without = AGES.replace('school = { graph = "cliques(size=gamma(mean=20, sd=4))", among = "child" }', "")
    same = run(without, mean_degree=closed.contagion.mean_degree, seed=1)
    assert (same["R"] == closed["R"]).all()
    assert run(without, seed=1)["R"][-1] > 1.2 * closed["R"][-1]  # its edges are then stronger
    by_event = run(AGES + events("at = 0\nset = { school_weight = 0 }"), seed=1)
    assert (by_event["R"] == closed["R"]).all()


def test_the_rate_on_an_edge_can_be_held_on_a_plain_graph_too():
    model = sir(20_000, 100, "I", beta=3)
    held = run(model, engine="network", graph="regular(degree=6)", mean_degree=12, seed=1)
    halved = run(model, engine="network", graph="regular(degree=6)", beta=1.5, seed=1)
    assert (held["R"] == halved["R"]).all()
    compared = run("sir", engine="network", compare="graph=random(degree=5)", seed=1)
    assert "To hold that rate fixed, set --mean-degree" in told(compared)


def test_variants_share_their_graphs_and_random_numbers():
    later = events("at = 6\nset = { school_weight = 'open' }")
    result = run(AGES.replace("[layers]", "parameters.open = 1\n[layers]") + later, compare="open=0", seed=1)
    is_before = result["t"] <= 6
    assert (result["I"][is_before] == result.compared[0]["I"][is_before]).all()
    assert result["R"][-1] != result.compared[0]["R"][-1]
    cells = sweep(AGES, x="home_weight=1:1.000001:3", measure="R", runs=2, seed=1).values
    assert cells.min() == cells.max()


def test_a_run_is_the_same_however_the_work_is_divided(monkeypatch):
    scenario = scenario_of(
        AGES.replace('"child" }', '"child", weight = "1 + sin(t)" }'), runs=6, each=True, seed=1, t_end=20
    )
    whole = finish(replace(scenario, resources=Resources(1)))
    monkeypatch.setattr("ztui.engines.network.agents.engine.STEPS_PER_SLICE", 37)
    monkeypatch.setattr("ztui.engines.network.agents.engine._LOG_LINES", 5)
    sliced = finish(replace(scenario, resources=Resources(2)))
    assert (whole.runs == sliced.runs).all()
    assert len(set(ends(whole, "R"))) > 1


def test_a_layer_that_opens_and_closes_often_stays_exact():
    model = (
        sir(20_000, 10_000, "after 1000", beta=0.1)
        + 'layers.pair = { graph = "cliques(size=2)", weight = "mod(t, 1) < 0.25" }'
    )
    escaped = run(model, t_end=40, seed=1)["S"][-1] / 10_000
    assert escaped == pytest.approx(0.5 + 0.5 * np.exp(-quad(lambda t: 0.1 * 0.25, 0, 40)[0]), abs=0.015)


def test_the_capacity_of_tracing_is_by_unit_of_time():
    model = outbreak("test: I -> D : I\nS -> I : 0 * S * I", "S=1000 I*=1000 D Q")
    model += 'layers.home = "cliques(size=4)"\n[[tracing]]\non = "test"\nreach = 1\nmove = { S = "Q" }\ncapacity = 2.5'
    result = run(model, t_end=4, seed=1)
    assert (result.contagion.traced, result.contagion.untraced) == (10, result["D"][-1] - 10)
    assert "past its capacity for 99" in told(result)


def test_only_the_network_traces_and_the_others_say_what_they_leave_out():
    for engine in ("ode", "gillespie", "binomial"):
        with pytest.raises(InputError, match=f"the {engine} engine has no contacts to trace"):
            run("zombie-hunt", engine=engine)
    assert "The ode engine leaves out [layers]" in told(run(AGES, engine="ode"))
    assert "equilibria leave out layers" in told(ztui.analyse("zombie-hunt"))


def test_files_give_the_layers_and_the_groups():
    Path("nodes.csv").write_text("age,name\nchild,Ann\nChild,Bo\nadult,Cy\nadult,Di\n")
    Path("edges.csv").write_text("layer,from,to\nhome,Ann,Cy\nschool,Ann,Bo\nhome,Bo,Ann\n")
    Path("friends.csv").write_text("from,to\nCy,Di\n")
    model = AGES.partition("[layers]")[0].replace("[990, 1990]", "[1, 2]").replace("initial = 10", "initial = [1, 0]")
    model = (
        model.replace("2 * S", "1e6 * S") + 'graph = "edges.csv"\nnodes = "nodes.csv"\nlayers.friends = "friends.csv"'
    )
    Path("m.toml").write_text(model)
    result = ztui.simulate("m.toml", transmissions=True, seed=1)
    table = result.transmissions
    assert dict(zip(table["target"], table["state"])) == {
        "Ann": "I[child]",
        "Bo": "I[child]",
        "Cy": "I[adult]",
        "Di": "I[adult]",
    }
    assert dict(zip(table["target"], table["layer"]))["Di"] == "friends"
    assert result.contagion.mean_degree == 2
    for nodes, message in {
        "name,age\nAnn,child\nCy,adult\nDi,adult\nEd,child\n": "edges.csv, line 3: the node 'Bo' is not in",
        "name,age\nAnn,child\nBo,chlid\n": "nodes.csv, line 3: .*Did you mean 'child'",
        "name,age\nAnn,child\nAnn,child\n": "nodes.csv, line 3: the node 'Ann' has two rows",
        "name,age\nAnn,child\nBo,adult\nCy,adult\nDi,adult\n": "starts with 2 in child, and the file of nodes has 1",
        "name,height\nAnn,1\nBo,2\n": "no column gives the nodes' age",
    }.items():
        Path("nodes.csv").write_text(nodes)
        with pytest.raises(InputError, match=message):
            ztui.simulate("m.toml")


@pytest.mark.parametrize("name", ["town", "tracing", "superspreading", "zombie-hunt"])
def test_a_model_of_agents_is_saved_whole(name):
    scenario = ztui.load(name)
    Path("m.toml").write_bytes(model_bytes(scenario, ".toml"))
    saved = ztui.load("m.toml").model
    assert (saved.agents, saved.parameters) == (scenario.model.agents, scenario.model.parameters)


TRACED = '[[tracing]]\non = "test"\nreach = 0.5\nmove = { S = "R" }\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AGES.replace('among = "child"', 'among = "kids"'), "line 9: unknown member 'kids'"),
        (AGES.replace("0.3, 0.2]", "0.3]"), "line 8: .*add up to 0.8"),
        (AGES.replace("small-world(degree=6)", "smallworld(6)"), "line 10: unknown generator"),
        (AGES.replace("degree=6", "size=6"), "line 10: small-world has no argument 'size'"),
        (AGES.replace('among = "adult"', "weight = -1"), "line 10: the weight of work must be at least 0"),
        (AGES.replace("gamma(mean=20, sd=4)", "0"), "line 9: the cliques of school need a mean size of at least 1"),
        (AGES + '[individuals]\ninfectiousness = "normal(1, 1)"', "line 12: .*often be negative"),
        (AGES + "[individuals]\ninfectivity = 2", "line 12: unknown key 'infectivity'"),
        (AGES + TRACED, "line 12: no flow has a name. Tracing starts on a flow that is named"),
        (
            AGES.replace('"I[age] ->', '"test: I[age] ->') + TRACED.replace("0.5", "{ hom = 1 }"),
            "line 13: unknown layer 'hom'",
        ),
        (AGES.replace('"I[age] ->', '"test: I[age] ->') + TRACED.replace("0.5", "80"), "must be from 0 to 1, not 80"),
        (AGES.replace('"I[age] ->', '"test: I[age] ->') + TRACED.replace('"R"', '"Q"'), "line 14: unknown state 'Q'"),
        (AGES + "".join(f'more{n} = "random"\n' for n in range(40)), "the limit is 32"),
    ],
    ids=range(13),
)
def test_a_bad_part_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        scenario_of(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (AGES.replace("degree=6", "degree=5000"), "in the layer work, among 2,000 individuals the degree is at most"),
        (AGES + "bus = { weight = 1 }", "the layer bus has no graph"),
        (AGES.replace("[990, 1990]", "[990, 1e7]"), "from 1 to 5,000,000"),
        (AGES + 'club = { graph = "cliques(size=2)", head = "child" }', "only 1,000 of child to head them"),
    ],
    ids=range(4),
)
def test_a_layer_that_cannot_be_made_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        run(text)


def test_a_parameter_that_only_has_the_name_of_a_layers_weight_is_named():
    declared = AGES.replace("[layers]", "parameters = { school_weight = 0, work_weight = 0 }\n[layers]")
    result = run(declared.replace('among = "adult"', 'among = "adult", weight = 0.5'), seed=1)
    assert result.contagion.layers["school"] == 0
    assert "work_weight has no effect" in told(result) and "school_weight has" not in told(result)


@pytest.mark.parametrize("title", ["People of the village\n\n", "People of the village,\n,\n", "Age,\n", "sep=,\n"])
def test_files_may_have_titles_and_empty_columns_and_a_layer_spelt_in_two_ways_is_named(title):
    Path("nodes.csv").write_text(f"{title}name,age\nAnn,child\nBo,child\nCy,adult\n")
    Path("edges.csv").write_text("from,,to,layer\nAnn,,Cy,Work\nAnn,,Bo,work\n")
    model = AGES.partition("[layers]")[0].replace("[990, 1990]", "1").replace("initial = 10", "initial = [1, 0]")
    result = run(model, engine="network", graph="edges.csv", nodes="nodes.csv", seed=1)
    assert "layers 'Work' and 'work' are taken as different ones" in told(result)
