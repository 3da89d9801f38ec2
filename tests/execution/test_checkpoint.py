"""A job that is cut off goes on from where it was."""

import os
from pathlib import Path

import pytest

import ztui
from ztui.execution import checkpoint, pool, progress
from ztui.io.export import json_chunks

JOBS = {
    "sweep": {"study": "sweep", "x": "beta=1e-4:1e-3:200", "y": "zeta=0.05:0.5:100", "measure": "peak(I)"},
    "ensemble": {"engine": "gillespie", "runs": 300, "seed": 1, "points": 11},
    "network": {"engine": "network", "runs": 20, "seed": 1, "points": 11, "each": True},
}


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "monotonic", lambda: 0)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    monkeypatch.setattr(pool, "_CHUNK_SECONDS", 0)


def kept():
    return [*Path(os.environ["XDG_STATE_HOME"]).glob("ztui/unfinished/*")]


def run(job, watch=None, target="sir", **changes):
    values = JOBS[job] | changes
    return (ztui.sweep if values.pop("study", "") else ztui.simulate)(target, watch=watch, jobs=1, **values)


def cut_off(job, **changes):
    def stop(result):
        if result.progress > 0.5 and kept():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(job, stop, **changes)


def watched(job, **changes):
    """The result as JSON, and what was said on the way."""
    seen = []
    result = run(job, seen.append, **changes)
    return b"".join(json_chunks(result.summary())), " ".join(getattr(update, "reason", "") for update in seen)


@pytest.mark.parametrize("job", JOBS)
def test_a_resumed_job_gives_the_result_of_an_unbroken_one(job):
    whole, _ = watched(job)
    cut_off(job)
    resumed, said = watched(job)
    assert resumed == whole and "Going on from" in said and not kept()


def test_another_value_starts_afresh():
    cut_off("sweep")
    assert "Going on" not in watched("sweep", I=2)[1]


def test_another_seed_starts_afresh_and_names_the_first():
    cut_off("ensemble")
    said = watched("ensemble", seed=2)[1]
    assert "Going on" not in said and "give --seed 1." in said


def test_a_changed_file_starts_afresh():
    Path("edges.csv").write_text("from,to\n" + "".join(f"{i},{i + 1}\n" for i in range(999)))
    cut_off("network", graph="edges.csv")
    Path("edges.csv").write_text("from,to\n" + "".join(f"0,{i + 1}\n" for i in range(999)))
    assert "Going on" not in watched("network", graph="edges.csv")[1]


def test_a_damaged_checkpoint_starts_afresh():
    whole, _ = watched("ensemble")
    cut_off("ensemble")
    kept()[0].write_bytes(kept()[0].read_bytes()[:-1])
    assert watched("ensemble")[0] == whole
