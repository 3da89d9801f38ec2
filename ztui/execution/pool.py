"""Runs numbered items in chunks, on threads or a cluster. Kernels release the GIL, so threads use every core."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

from ztui.execution.dask import cluster_pool
from ztui.scenario.scenario import Resources

T = TypeVar("T")
# Given the start and stop of a range of items, it yields the fraction done from time to time, and returns its result.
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
        cgroup_v1 = cgroups / "cpu" / group
        for files in ([cgroups / group / "cpu.max"], [cgroup_v1 / f"cpu.cfs_{n}_us" for n in ("quota", "period")]):
            with suppress(OSError, ValueError):  # no such file, or no limit in it
                quota, period = (int(word) for file in files for word in file.read_text().split())
                limits += [math.ceil(quota / period)] if quota > 0 else []
    return max(min(limits), 1)


@dataclass
class Chunk:
    """A range of items, through which a thread reports its progress and learns that it is cancelled."""

    start: int
    stop: int
    fraction_done: float = 0.0
    is_cancelled: bool = False


def run_chunk(task: Task[T], chunk: Chunk) -> tuple[T | None, float]:
    """The task's result for a chunk, and the seconds that it took."""
    started, work = perf_counter(), task(chunk.start, chunk.stop)
    try:
        while not chunk.is_cancelled:
            chunk.fraction_done = next(work)
    except StopIteration as end:
        return end.value, perf_counter() - started
    return None, 0.0


@contextmanager
def _thread_pool(jobs: int) -> Iterator[tuple[Callable[..., Any], int, Callable[[], None]]]:
    pool = ThreadPoolExecutor(jobs)
    try:
        yield pool.submit, jobs, lambda: None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def map_chunks(
    task: Task[T], count: int, resources: Resources, sizes: tuple[int, int], first: int = 0
) -> Iterator[tuple[float, int, T | None]]:
    """Run `task` over the items `first` to `count`, and yield (progress, a chunk's first item, its result) in order.

    While a chunk is awaited, the result is None. Chunks grow within `sizes` (smallest, largest) as long as they finish
    quickly, so an item's result must not depend on the chunk that it is in.
    """
    size, submitted = min(sizes), first
    pending: deque[tuple[Chunk, Future[tuple[T | None, float]]]] = deque()
    pool = (
        cluster_pool(resources.scheduler) if resources.scheduler else _thread_pool(resources.jobs or available_cores())
    )
    chunk_seconds = _CHUNK_SECONDS * (10 if resources.scheduler else 1)
    with pool as (submit, jobs, check):
        try:
            while pending or submitted < count:
                while submitted < count and len(pending) < 2 * jobs:
                    even_split = max(-(-(count - submitted) // jobs), min(sizes))  # so that the cores finish together
                    chunk = Chunk(submitted, min(submitted + min(size, even_split), count))
                    pending.append((chunk, submit(run_chunk, task, chunk)))
                    submitted = chunk.stop
                chunk, future = pending[0]
                try:
                    result, seconds = future.result(_POLL_SECONDS)
                except TimeoutError:
                    check()
                    under_way = sum(each.fraction_done * (each.stop - each.start) for each, _ in pending)
                    yield min((chunk.start + under_way) / count, 0.999), chunk.start, None
                    continue
                pending.popleft()
                ideal_size = (chunk.stop - chunk.start) * chunk_seconds / max(seconds, 1e-6)
                size = int(min(max(ideal_size, min(sizes)), sizes[1]))
                yield min(chunk.stop / count, 0.999), chunk.start, result
        finally:
            for chunk, future in pending:
                chunk.is_cancelled = True
                future.cancel()
