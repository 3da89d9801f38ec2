import os
from pathlib import Path

import pytest

from ztui.execution.pool import available_cores


@pytest.fixture
def cores(monkeypatch):
    """Counts the cores of a machine that has 64, with no quota and outside Slurm."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    Path("cgroup").write_text("0::/users/me\n")
    Path("users/me").mkdir(parents=True)
    Path("users/me/cpu.max").write_text("max 100000\n")
    return lambda: available_cores(Path(), Path())


def test_without_a_limit_every_core_of_the_affinity_is_used(cores):
    assert cores() == 64


def test_the_quota_of_a_parent_group_limits_the_cores(cores):
    Path("users/cpu.max").write_text("750000 100000\n")
    assert cores() == 8


def test_a_slurm_allocation_below_the_quota_limits_the_cores(cores, monkeypatch):
    Path("users/cpu.max").write_text("750000 100000\n")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert cores() == 3
