"""Cores, the kernel cache, and a real Dask cluster on loopback."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path
from threading import Thread

import distributed
import numpy as np
import pytest
from driving import using

import ztui
from ztui.cli import main
from ztui.compiler import jit as kernels
from ztui.execution.pool import available_cores


def test_the_default_is_the_least_of_affinity_quota_and_allocation(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    Path("cgroup").write_text("0::/users/me\n")
    Path("users/me").mkdir(parents=True)
    Path("users/me/cpu.max").write_text("max 100000\n")
    assert available_cores(Path(), Path()) == 64
    Path("users/cpu.max").write_text("750000 100000\n")
    assert available_cores(Path(), Path()) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert available_cores(Path(), Path()) == 3


def test_processors_that_share_a_home_do_not_share_kernels(monkeypatch):
    ours = kernels.cache_folder.__wrapped__()
    monkeypatch.setattr(kernels.llvm, "get_host_cpu_name", lambda: "another")
    assert kernels.cache_folder.__wrapped__() != ours


@pytest.fixture
def cluster():
    """The scheduler's address, and the processes of its two workers."""
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", *local], stderr=subprocess.PIPE, text=True)]
    try:
        address = next(found[1] for line in processes[0].stderr if (found := re.search(r"Scheduler at:\s*(\S+)", line)))
        Thread(target=processes[0].stderr.read, daemon=True).start()  # or its log would fill the pipe
        worker = [*dask, "worker", address, "--no-nanny", "--nthreads", "1", *local]
        processes += [subprocess.Popen(worker, stderr=subprocess.DEVNULL) for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


async def test_a_cluster_gives_the_same_bits_though_a_worker_is_killed(cluster):
    address, (scheduler, doomed, _) = cluster

    def killing(process):
        def watch(result):
            if 0 < result.progress < 1 and process.poll() is None:
                process.kill()

        return watch

    grid = {"x": "beta=0.1:5:300", "y": "alpha=0.1:5:200", "measure": "peak(Z)"}
    there = ztui.sweep("night", scheduler=address, watch=killing(doomed), **grid)
    assert doomed.poll() is not None
    assert np.array_equal(there.values, ztui.sweep("night", **grid).values)

    command = "run szr --engine gillespie --runs 3000 --seed 4 -o"
    assert main([*command.split(), "here.csv"]) == main([*command.split(), "there.csv", "--scheduler", address]) == 0
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()
    assert "127.0.0.1" not in Path("there.ztui.toml").read_text()

    async with using(ztui.load("miranda-fig7", scheduler=address)) as user:
        await user.sees("done", "is least, -1")

    with pytest.raises(ztui.InputError, match="dropped the job"):
        ztui.sweep("night", scheduler=address, watch=killing(scheduler), **grid | {"x": "beta=0.1:5:9000"})


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer(listens, capsys):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        assert main(["run", "miranda-fig7", "--scheduler", f"tcp://127.0.0.1:{mute.getsockname()[1]}"]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_without_the_flag_no_socket_is_made():
    script = "import sys, ztui; sys.addaudithook(lambda event, _: event.startswith('socket.') and print(event)); "
    script += "ztui.run('miranda-fig7'); print('distributed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
