"""What an engine is given, and what it says with ZTUI_DEBUG."""

import pickle
from pathlib import Path

import pytest
from helpers import equation, run, scenario_of

from ztui.engines.launch import spec_of

STIFF = equation("1e7 * (cos(t) - x)", 0)


def test_a_spec_reads_its_graph_after_it_is_pickled():
    Path("g.csv").write_text("source,target\na,b\nb,c\n")
    spec = spec_of(scenario_of("sir", engine="network", graph="g.csv"))
    assert pickle.loads(pickle.dumps(spec)).network.read_edges().nodes == 3


def test_the_debug_log_names_the_engine_and_each_method_and_says_why_a_run_moved(monkeypatch, capsys):
    monkeypatch.setenv("ZTUI_DEBUG", "1")
    run(STIFF, t_end=3)
    log = capsys.readouterr().err
    assert "engine ode (Lanes): 1 run to t = 3" in log
    assert "ODE method: Taylor" in log
    assert "to RODAS" in log
    assert "the model is stiff there" in log


@pytest.mark.parametrize("setting", ["", "0"])
def test_nothing_is_logged_unless_asked_for(monkeypatch, capsys, setting):
    monkeypatch.setenv("ZTUI_DEBUG", setting)
    run(STIFF, t_end=3)
    assert not capsys.readouterr().err
