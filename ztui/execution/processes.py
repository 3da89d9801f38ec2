"""Runs many calls of a task on processes or a cluster. It is for work in Python, which threads cannot share.

Run as a module, it is one such process: it reads pickled calls from standard input, and answers on standard output.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from time import monotonic
from typing import Any

from ztui.execution.dask import cluster_pool
from ztui.execution.pool import available_cores
from ztui.execution.workers import Workers
from ztui.model.errors import InputError
from ztui.results import Waiting
from ztui.scenario.resources import Resources

Task = Callable[..., Generator[Any, None, Any]]  # at the top of a module, so that it can be pickled

_POLL_SECONDS = 0.05
_SECONDS_ALONE = 1.0  # of work before other processes are started, which takes about as long


def finished(task: Task, arguments: Sequence[object]) -> Any:
    """Run a task to its end, and return its result."""
    work = task(*arguments)
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


class Mapper:
    """Maps tasks over calls. It starts in this process, and takes others only for a job that proves long."""

    def __init__(self, resources: Resources, pools: ExitStack, is_long: bool) -> None:
        self._resources = resources
        self._pools = pools
        self._workers: Workers | None = None
        self._alone_until = monotonic() + (0 if is_long else _SECONDS_ALONE)

    def __call__(
        self, task: Task, calls: Sequence[Sequence[object]], start: float = 0.0, end: float = 1.0
    ) -> Generator[Waiting, None, list[Any]]:
        """Return the task's result for each call's arguments. Its progress runs from `start` to `end`."""
        results: list[Any] = []
        for step in self.stream(task, calls):
            results += step
            yield Waiting(progress=min(start + (end - start) * len(results) / len(calls), 0.999))
        return results

    def stream(self, task: Task, calls: Iterable[Sequence[object]]) -> Iterator[list[Any]]:
        """Yield the results in order, each in a list. An empty list is yielded from time to time while it waits."""
        pending: deque[Future[Any]] = deque()
        for arguments in calls:
            workers = self._open_workers()
            if workers is None:
                yield from _alone(task(*arguments))
                continue
            pending.append(workers.submit(finished, task, arguments))
            if len(pending) > 2 * workers.threads:
                yield from _awaited(pending.popleft(), workers)
        while pending and self._workers:
            yield from _awaited(pending.popleft(), self._workers)

    def _open_workers(self) -> Workers | None:
        jobs = self._resources.jobs or available_cores()
        if self._workers is None and self._resources.scheduler:
            self._workers = self._pools.enter_context(cluster_pool(self._resources.scheduler))
        elif self._workers is None and jobs > 1 and monotonic() > self._alone_until:
            self._workers = self._pools.enter_context(_process_pool(jobs))
        return self._workers


@contextmanager
def mapper(resources: Resources, is_long: bool = False) -> Iterator[Mapper]:
    """Yield a `Mapper`, and afterwards end the processes that it started. One that `is_long` starts them at once."""
    with ExitStack() as pools:
        yield Mapper(resources, pools, is_long)


def _alone(work: Generator[Any, None, Any]) -> Iterator[list[Any]]:
    due = monotonic() + _POLL_SECONDS
    try:
        while True:
            next(work)
            if monotonic() > due:
                yield []
                due = monotonic() + _POLL_SECONDS
    except StopIteration as end:
        yield [end.value]


def _awaited(future: Future[Any], workers: Workers) -> Iterator[list[Any]]:
    while True:
        try:
            yield [future.result(_POLL_SECONDS)]
            return
        except TimeoutError:
            workers.check()
            yield []


@contextmanager
def _process_pool(count: int) -> Iterator[Workers]:
    """They are started by `subprocess`, since `multiprocessing` would run a user's script again in each."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command = [sys.executable, "-P", "-m", __name__]
    pipe, nothing = subprocess.PIPE, subprocess.DEVNULL
    processes = [
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=nothing, env=environment, start_new_session=True)
        for _ in range(count)
    ]
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
    for process in processes:
        idle.put(process)

    def exchange(call: bytes) -> Any:
        process = idle.get()
        assert process.stdin and process.stdout
        try:
            process.stdin.write(call)
            process.stdin.flush()
            result, error = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise InputError("a process of this job was ended, perhaps for lack of memory. Try fewer --jobs.") from None
        finally:
            idle.put(process)
        if error:
            raise error
        return result

    threads = ThreadPoolExecutor(count)
    try:
        # Pickled here and not in a thread, since a model caches values as it is used.
        yield Workers(lambda *call: threads.submit(exchange, pickle.dumps(call)), count, check=lambda: None)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in processes:
            process.kill()
        threads.shutdown()
        for process in processes:
            process.communicate()


def _serve() -> None:
    """Answer calls until standard input ends, as it does when the parent is gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing a library prints gets among the answers
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, *arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = pickle.dumps((function(*arguments), None))
        except Exception as error:
            answer = pickle.dumps((None, error))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    _serve()
