import pytest
from helpers import outbreak, scenario_of

from ztui.charts.flow_diagram import flow_diagram
from ztui.charts.terminal.ascii import to_ascii
from ztui.scenario.presets import catalogue

MODELS = [entry.target for entry in catalogue() if entry.group == "Models" and entry.target != "miranda-agents"]


def test_a_loop_a_birth_and_a_death_are_drawn_in_ascii_too():
    model = scenario_of(outbreak("S -> I : 1\nI -> S : 1\n-> S : 1\nI -> : 1", "S I")).model
    assert to_ascii("\n".join(flow_diagram(model, ["catch", "cure", "born", "die"], 40))).split("\n") == [
        " +----- cure -----+",
        " | | born         |",
        " v v              |",
        "+---+   catch   +-+-+",
        "| S |---------->| I |",
        "+---+           +-+-+",
        "                  |",
        "                  v die",
    ]


@pytest.mark.parametrize("width", [45, 57, 100])
@pytest.mark.parametrize("name", MODELS)
def test_every_state_and_label_shows_within_the_width(name, width):
    model = scenario_of(name).model
    labels = [f"rate{letter}" for letter, _ in zip("ABCDEFGHIJKL", model.flows)]
    lines = flow_diagram(model, labels, width)
    text = "\n".join(lines)
    assert all(text.count(label) == 1 for label in labels) and all(f"│ {each} │" in text for each in model.state_names)
    assert max(map(len, lines)) <= width
