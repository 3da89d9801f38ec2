from pathlib import Path

import pytest
from fuzzing import PIECES, accepted, mutated
from helpers import run, scenario_of, told
from hypothesis import given

from ztui.io.edge_lists import edges_of
from ztui.io.targets import load
from ztui.model.errors import InputError

TRIANGLE = {("a", "b"): 1, ("b", "c"): 2.5, ("a", "c"): 4}
LISTS = {
    "source,target,weight\na,b,1\nb,c,2.5\nc,a,4\n": TRIANGLE,
    "a b 1\nb c 2.5\nc a 4\n": TRIANGLE,
    "# Contacts\n# From\tTo\n1\t2\n2\t3\n": {("1", "2"): 1, ("2", "3"): 1},
    "Our study\n\nwho;whom;duration\na;b;1\nb;c;2,5\nc;a;4\n": TRIANGLE,
    "day,from,to,minutes\n1,a,b,1\n1,b,c,2.5\n2,c,a,3\n3,a,c,1\n": TRIANGLE,
    "Ann Lee,Bo\r\nBo,Cy\r\n": {("Ann Lee", "Bo"): 1, ("Bo", "Cy"): 1},
    "node1,node2\nnode2,node3\n": {("node1", "node2"): 1, ("node2", "node3"): 1},
    "Our study,,\n,,\nfrom,to,weight\na,b,1\nb,c,2.5\nc,a,4\nTotal,,7.5\n": TRIANGLE,
    "a b {'weight': 1}\nb c {'weight': 2.5}\nc a {'weight': 4}\n": TRIANGLE,
    "pupil,friend\nAl,Bo\nBo,Cy\nCy,Al\n": {("Al", "Bo"): 1, ("Bo", "Cy"): 1, ("Al", "Cy"): 1},
    "t,i,j\n20,1,2.0\n40,2,3.0\n": {("1", "2"): 1, ("2", "3"): 1},
    ",0,1\n0,5,6\n1,6,7\n": {("5", "6"): 1, ("6", "7"): 1},
    "case_id,case_age,contact_id,contact_age\n1,31,2,32\n2,32,3,31\n": {("1", "2"): 1, ("2", "3"): 1},
    "from_age,to_age,from_id,to_id\n31,32,1,2\n32,31,2,3\n": {("1", "2"): 1, ("2", "3"): 1},
    "x,y\n1,2\n3,\n": {("1", "2"): 1},
}


def read(text):
    Path("g.csv").write_bytes(text.encode("utf-8", "replace"))
    return edges_of(scenario_of("sir", graph="g.csv"))


@pytest.mark.parametrize("text", LISTS)
def test_an_edge_list_is_read_as_it_was_typed(text):
    edges = read(text)
    pairs = [tuple(sorted(pair)) for pair in edges.names_of(edges.ends).T.tolist()]
    assert dict(zip(pairs, [1] * len(pairs) if edges.weights is None else edges.weights)) == LISTS[text]
    assert edges.nodes == 3


def test_loops_and_repeats_are_counted_in_the_runs_notes():
    read("from,to\na,b\nb,a\na,b\nc,c\nb,c\n")
    notes = told(run("sir", engine="network", graph="g.csv", S=2))
    assert "1 self-loop" in notes and "2 repeated edges" in notes and "3 nodes and 2 edges" in notes


@pytest.mark.parametrize("weight", ["-1", ""])
def test_a_bad_weight_is_named_with_its_line(weight):
    with pytest.raises(InputError, match=r"g\.csv, line 3: a weight"):
        read(f"from,to,weight\na,b,1\nb,c,{weight}\n")


def test_an_edge_list_is_found_beside_its_scenario():
    Path("study").mkdir()
    Path("study/g.csv").write_text("a,b\nb,c\n")
    Path("study/s.toml").write_text('model = "sir"\nengine = "network"\ngraph = "g.csv"')
    assert edges_of(load("study/s.toml")).nodes == 3


@given(mutated(list(LISTS), PIECES))
def test_fuzz_an_edge_list_is_refused_or_is_a_simple_graph(text):
    if edges := accepted(read, text):
        assert (edges.ends[0] < edges.ends[1]).all() and edges.ends.max(initial=-1) < edges.nodes


@given(mutated(["small-world(degree=4, rewire=0.1)", "households(4, 6)", "regular"], PIECES))
def test_fuzz_a_graphs_description_is_refused_or_reads_back(text):
    if scenario := accepted(lambda: scenario_of("sir", graph=text)):
        assert scenario.with_settings(graph=scenario["graph"]).run.graph == scenario.run.graph
