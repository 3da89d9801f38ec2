"""A job reads its files once, and knows them by their content."""

import hashlib
import os
from pathlib import Path

import pytest
from helpers import told

import ztui
from ztui.execution import checkpoint, pool, progress

FIT = {"data": "d.csv", "free": "beta=uniform(0,1e-3)", "method": "least-squares", "seed": 1}
RING = "".join(f"{node},{(node + 1) % 30}\n" for node in range(30))
STAR = "".join(f"{node},{0 if node else 1}\n" for node in range(30)).ljust(len(RING), "\n")


def rewrite(name, text):
    """With the same size and date, as a copy from a server may have."""
    status = os.stat(name)
    assert len(text) == status.st_size
    Path(name).write_text(text)
    os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))


def counts(last):
    return f"t,I\n0,1\n5,3\n10,7\n15,{last}\n"


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "monotonic", lambda: 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    monkeypatch.setattr(pool, "_CHUNK_SECONDS", 0)
    Path("d.csv").write_text(counts(19))


@pytest.mark.parametrize("study", [ztui.fit, ztui.forecast])
def test_a_saved_scenario_gives_its_numbers_again_or_says_that_the_data_differ(study):
    result = study("sir", **FIT)
    rewrite("d.csv", counts(91))
    Path("out").mkdir()
    ztui.save("out/a.csv", result)
    assert hashlib.sha256(counts(19).encode()).hexdigest() in Path("out/a.ztui.toml").read_text()
    assert "d.csv has changed since this scenario was saved" in told(ztui.run("out/a.ztui.toml"))
    Path("e.csv").write_text(counts(20))
    assert "has changed" not in told(ztui.run("out/a.ztui.toml", data="e.csv"))
    rewrite("d.csv", counts(19))
    assert ztui.run("out/a.ztui.toml").summary()["estimates"] == result.summary()["estimates"]
    assert "has changed" not in told(ztui.run("out/a.ztui.toml"))


def test_a_sweep_whose_data_change_as_it_runs_does_not_resume_with_its_old_cells():
    job = {"x": "beta=1e-4:1e-3:3000", "measure": "error", "data": "d.csv", "jobs": 1}

    def revise_and_stop(result):
        rewrite("d.csv", counts(91))
        if result.progress > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ztui.sweep("sir", watch=revise_and_stop, **job)
    assert [*Path(".state").glob("ztui/unfinished/*")]
    assert ztui.sweep("sir", **job).values.tolist() == ztui.sweep("sir", **job).values.tolist()


def test_an_ensemble_keeps_the_graph_that_it_began_with():
    job = {"graph": "g.csv", "S": 29, "beta": 0.05, "runs": 12, "seed": 1, "points": 5, "jobs": 1}
    Path("g.csv").write_text(RING)
    on_ring = ztui.simulate("sir", **job)["R_mean"].tolist()

    def revise(result):
        if result.progress:
            rewrite("g.csv", STAR)

    assert ztui.simulate("sir", watch=revise, **job)["R_mean"].tolist() == on_ring
    assert ztui.simulate("sir", **job)["R_mean"].tolist() != on_ring
