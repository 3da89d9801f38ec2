import queue
from dataclasses import replace

from helpers import scenario_of

from ztui.worker.client import Worker
from ztui.worker.messages import Request


def test_a_request_is_taken_as_it_stands_when_posted():
    """The app goes on using the model, which caches values in itself, while the request is on its way."""
    worker, replies, scenario = Worker(), queue.SimpleQueue(), scenario_of("sir", zeta=0.0, beta=0.0)
    try:
        worker.on_reply = replies.put
        worker.post(Request(0, replace(scenario, note=" " * 300_000)))  # it fills the pipe until the worker has started
        worker.submit(scenario)
        scenario.values["S"] = 5.0
        while not ((reply := replies.get(timeout=60)).done and reply.number):
            pass
    finally:
        worker.close()
    assert reply.result["S"][-1] == 999
