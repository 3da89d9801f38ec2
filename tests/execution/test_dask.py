"""A real Dask cluster on loopback."""

import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from threading import Thread

import distributed
import numpy as np
import pytest
from driving import PATIENCE, using

import ztui
from ztui.cli import main
from ztui.execution import dask, pool
from ztui.scenario.resources import Resources

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
GRID = {"x": "beta=0.1:5:300", "y": "alpha=0.1:5:200", "measure": "peak(Z)"}
ENSEMBLE = ["run", "szr", "--engine", "gillespie", "--runs", "3000", "--seed", "4"]
# Not None in sys.modules, whose error names a submodule, and which Python 3.15 then fails to log.
WITHOUT_ZTUI = """
import sys

class Finder:
    def find_spec(name, *_):
        if name == "ztui":
            raise ModuleNotFoundError("No module named 'ztui'", name=name)

sys.meta_path.insert(0, Finder)
"""


@contextmanager
def started(*arguments, stderr=subprocess.DEVNULL):
    process = subprocess.Popen([*DASK, *arguments, *LOCAL], stderr=stderr, text=True)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def scheduler():
    """Its address and its process."""
    with started("scheduler", "--port", "0", stderr=subprocess.PIPE) as process:
        matches = (re.search(r"Scheduler at:\s*(\S+)", line) for line in process.stderr)
        address = next(match[1] for match in matches if match)
        Thread(target=process.stderr.read, daemon=True).start()  # or its log would fill the pipe
        yield address, process


@contextmanager
def worker(address, *flags):
    """The process of one more worker, once it has joined."""
    with distributed.Client(address, set_as_default=False) as client:
        count = len(client.nthreads()) + 1
    with started("worker", address, "--no-nanny", "--nthreads", "1", *flags) as process:
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=PATIENCE)
        yield process


@pytest.fixture(scope="module")
def address():
    """Of a cluster with one worker, which a test must leave as it found it."""
    with scheduler() as (address, _), worker(address):
        yield address


def killing(process):
    def watch(result):
        if 0 < result.progress < 1 and process.poll() is None:
            process.kill()

    return watch


def test_a_sweep_gives_the_same_bits_though_a_worker_is_killed(address):
    with worker(address) as doomed:
        there = ztui.sweep("night", scheduler=address, watch=killing(doomed), **GRID)
        assert doomed.poll() is not None
    assert np.array_equal(there.values, ztui.sweep("night", **GRID).values)


def test_an_ensemble_gives_the_same_bits(address):
    assert main([*ENSEMBLE, "-o", "here.csv"]) == main([*ENSEMBLE, "-o", "there.csv", "--scheduler", address]) == 0
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()


def test_an_ensemble_gives_the_same_bits_though_a_worker_is_killed(address):
    settings = {"engine": "gillespie", "runs": 20_000, "seed": 4}
    with worker(address) as doomed:
        ztui.save("there.csv", ztui.run("szr", scheduler=address, watch=killing(doomed), **settings))
        assert doomed.poll() is not None
    ztui.save("here.csv", ztui.run("szr", **settings))
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()


def test_a_result_that_takes_longer_to_arrive_than_one_wait_does_arrive(address, monkeypatch):
    def task(start, stop):
        yield 0.0
        return np.arange(1_000_000) * stop

    monkeypatch.setattr(pool, "_POLL_SECONDS", 0.001)
    waits = islice(pool.map_chunks(task, 2, Resources(scheduler=address), (1, 1)), 20_000)
    assert [result[-1] for _, _, result in waits if result is not None] == [999_999, 1_999_998]


def test_the_address_is_not_saved_with_a_result(address):
    assert main([*ENSEMBLE, "-o", "there.csv", "--scheduler", address]) == 0
    assert "127.0.0.1" not in Path("there.ztui.toml").read_text()


async def test_the_app_sweeps_on_a_cluster(address):
    async with using(ztui.load("miranda-fig7", scheduler=address)) as user:
        await user.sees("done", "is least, -1")


@pytest.mark.parametrize(
    "preload",
    [
        "import ztui.version; ztui.version.__version__ = '0.0.1'",
        "import sys; sys.modules['ztui.execution.dask'] = None",
        WITHOUT_ZTUI,
    ],
    ids=["another version", "another layout", "no ztui"],
)
def test_one_worker_without_this_version_is_refused_clearly(address, preload, capsys):
    with worker(address, "--preload", preload):
        assert main(["run", "miranda-fig7", "--scheduler", address]) == 2
    assert f"each of its workers need ztui {ztui.__version__}. Install it there." in capsys.readouterr().err


def test_a_scheduler_that_dies_is_one_message():
    with scheduler() as (address, doomed), worker(address), pytest.raises(ztui.InputError, match="dropped the job"):
        ztui.sweep("night", scheduler=address, watch=killing(doomed), **GRID | {"x": "beta=0.1:5:9000"})


@pytest.mark.parametrize("listens", [False, True])
def test_an_address_that_does_not_answer_is_refused(listens, capsys, monkeypatch):
    monkeypatch.setattr(dask, "_SECONDS_TO_CONNECT", 0.2)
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


def test_the_loss_of_the_last_worker_is_named(monkeypatch):
    monkeypatch.setattr(dask, "_SECONDS_FOR_A_WORKER", 1)
    with scheduler() as (address, _), worker(address) as doomed, pytest.raises(ztui.InputError, match="last worker"):
        ztui.sweep("night", scheduler=address, watch=killing(doomed), **GRID | {"x": "beta=0.1:5:9000"})


def test_another_python_is_named(address, capsys):
    with worker(
        address,
        "--preload",
        "import sys; from distributed import versions as v; v.get_system_info = lambda: {'python': '3.9.1.final.0'}",
    ):
        assert main(["run", "miranda-fig7", "--scheduler", address]) == 2
    assert "runs Python 3.9, and this is 3." in capsys.readouterr().err


def test_places_give_the_same_bits(address):
    counts = np.random.default_rng(0).poisson(np.outer([20, 60, 200], 1.1 ** np.arange(12)))
    rows = (f"{place},{7 * week},{count}\n" for (place, week), count in np.ndenumerate(counts))
    Path("d.csv").write_text("place,t,value\n" + "".join(rows))
    settings = {"data": "d.csv", "by": "place", "seed": 1}
    ztui.save("here.csv", ztui.forecast("weekly-counts", jobs=1, **settings))
    ztui.save("there.csv", ztui.forecast("weekly-counts", scheduler=address, **settings))
    assert Path("here.csv").read_bytes() == Path("there.csv").read_bytes()
