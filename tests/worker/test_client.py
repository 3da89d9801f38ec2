import queue
from dataclasses import replace

import pytest
from helpers import scenario_of

from ztui.io.folders import user_folder
from ztui.worker.client import Worker
from ztui.worker.messages import Request


def test_a_request_is_taken_as_it_stands_when_posted():
    """The app goes on using the model, which caches values in itself, while the request is on its way."""
    worker = Worker()
    replies = queue.SimpleQueue()
    scenario = scenario_of("sir", zeta=0.0, beta=0.0)
    try:
        worker.on_reply = replies.put
        worker.post(Request(0, replace(scenario, note=" " * 300_000)))  # it fills the pipe until the worker has started
        worker.submit(scenario)
        scenario.values["S"] = 5.0
        reply = replies.get(timeout=60)
        while not (reply.done and reply.number):
            reply = replies.get(timeout=60)
    finally:
        worker.close()
    assert reply.result["S"][-1] == 999


@pytest.fixture
def talking_worker(tmp_path, monkeypatch):
    """A worker's interpreter writes one line to standard error as it starts, and exits."""
    (tmp_path / "sitecustomize.py").write_text("import os\nos.write(2, b'from the worker\\n')\nos._exit(0)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


def run_a_worker_to_its_end():
    worker = Worker()
    try:
        assert worker.process.wait(timeout=60) == 0
    finally:
        worker.close()


def test_with_debugging_on_each_workers_standard_error_is_added_to_a_log(talking_worker, monkeypatch):
    monkeypatch.setenv("ZTUI_DEBUG", "1")
    run_a_worker_to_its_end()
    run_a_worker_to_its_end()
    assert (user_folder("state") / "debug.log").read_text() == "from the worker\n" * 2


def test_with_debugging_off_a_workers_standard_error_is_discarded(talking_worker, monkeypatch, capfd):
    monkeypatch.delenv("ZTUI_DEBUG", raising=False)
    run_a_worker_to_its_end()
    assert not (user_folder("state") / "debug.log").exists()
    assert not capfd.readouterr().err


def test_a_worker_starts_even_if_the_debug_log_cannot_be_written(talking_worker, monkeypatch, capfd):
    monkeypatch.setenv("ZTUI_DEBUG", "1")
    (user_folder("state") / "debug.log").mkdir(parents=True)
    run_a_worker_to_its_end()
    assert not capfd.readouterr().err
