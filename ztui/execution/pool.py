"""Shares numbered pieces of work among threads, or a cluster. Kernels release the GIL, so threads use every core."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from ztui.execution.dask import cluster_pool
from ztui.scenario.scenario import Resources

T = TypeVar("T")
# Given a range of pieces, it yields the share of them done from time to time, and returns its result.
Task = Callable[[int, int], Generator[float, None, T]]

_CHUNK_SECONDS = 0.05
_POLL_SECONDS = 0.05


def available_cores(proc: Path = Path("/proc/self"), cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The least of what CPU affinity, the container's quota and Slurm's allocation allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    limits += [int(slurm)] if slurm.isdigit() else []
    groups = [Path()]
    with suppress(OSError):
        groups += [Path(line.rpartition(":")[2].lstrip("/")) for line in (proc / "cgroup").read_text().splitlines()]
    for group in {each for path in groups for each in (path, *path.parents)}:
        first_version = cgroups / "cpu" / group
        for files in ([cgroups / group / "cpu.max"], [first_version / f"cpu.cfs_{n}_us" for n in ("quota", "period")]):
            with suppress(OSError, ValueError):  # no such file, or no limit in it
                quota, period = (int(word) for file in files for word in file.read_text().split())
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return max(min(limits), 1)


@dataclass
class Chunk:
    start: int
    stop: int
    share_done: float = 0.0
    is_dropped: bool = False


def complete(task: Task[T], chunk: Chunk) -> tuple[T | None, float]:
    """The task's result for a chunk, and the seconds that it took."""
    started, work = perf_counter(), task(chunk.start, chunk.stop)
    try:
        while not chunk.is_dropped:
            chunk.share_done = next(work)
    except StopIteration as end:
        return end.value, perf_counter() - started
    return None, 0.0


@contextmanager
def _thread_pool(jobs: int) -> Iterator[tuple[Callable[..., Any], int]]:
    pool = ThreadPoolExecutor(jobs)
    try:
        yield pool.submit, jobs
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def spread(
    task: Task[T], count: int, resources: Resources, sizes: tuple[int, int]
) -> Iterator[tuple[float, int, T | None]]:
    """Yield the progress, a chunk's first piece and its result, in order. While it waits, the result is None.

    Chunks grow from the smallest of `sizes` to the largest as long as they finish quickly, so a piece's result must not
    depend on the chunk that it is in.
    """
    size, started = min(sizes), 0
    pending: deque[tuple[Chunk, Any]] = deque()
    pool = (
        cluster_pool(resources.scheduler) if resources.scheduler else _thread_pool(resources.jobs or available_cores())
    )
    chunk_seconds = _CHUNK_SECONDS * (10 if resources.scheduler else 1)
    with pool as (submit, jobs):
        try:
            while pending or started < count:
                while started < count and len(pending) < 2 * jobs:
                    fair = max(-(-(count - started) // jobs), min(sizes))  # so that the cores finish together
                    chunk = Chunk(started, min(started + min(size, fair), count))
                    pending.append((chunk, submit(complete, task, chunk)))
                    started = chunk.stop
                chunk, future = pending[0]
                try:
                    result, seconds = future.result(_POLL_SECONDS)
                except TimeoutError:
                    under_way = sum(each.share_done * (each.stop - each.start) for each, _ in pending)
                    yield min((chunk.start + under_way) / count, 0.999), chunk.start, None
                    continue
                pending.popleft()
                fitting = (chunk.stop - chunk.start) * chunk_seconds / max(seconds, 1e-6)
                size = int(min(max(fitting, min(sizes)), sizes[1]))
                yield min(chunk.stop / count, 0.999), chunk.start, result
        finally:
            for chunk, future in pending:
                chunk.is_dropped = True
                future.cancel()
