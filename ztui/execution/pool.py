"""Runs numbered items in chunks, on threads or a cluster. Kernels release the GIL, so threads use every core."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import TypeVar

from ztui.execution.dask import cluster_pool
from ztui.execution.workers import Workers
from ztui.scenario.resources import Resources

T = TypeVar("T")
# Given the start and stop of a range of items, it yields the fraction done from time to time, and returns its result.
Task = Callable[[int, int], Generator[float, None, T]]

_CHUNK_SECONDS = 0.05
_POLL_SECONDS = 0.05


def available_cores(proc: Path = Path("/proc/self"), cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """Return the number of cores that CPU affinity, the container's quota and Slurm's allocation all allow."""
    limits = [_affinity(), *_cgroup_quotas(proc, cgroups)]
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    if slurm.isdigit():
        limits.append(int(slurm))
    return max(min(limits), 1)


def _affinity() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cgroup_quotas(proc: Path, cgroups: Path) -> list[int]:
    """Return the quotas, in cores, of this process's control groups and of all their parents."""
    groups = {Path()}
    with suppress(OSError):
        for line in (proc / "cgroup").read_text().splitlines():
            group = Path(line.rpartition(":")[2].lstrip("/"))
            groups.update((group, *group.parents))
    quotas = []
    for group in groups:
        v1_files = [cgroups / "cpu" / group / name for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")]
        v2_files = [cgroups / group / "cpu.max"]
        for files in (v2_files, v1_files):
            with suppress(OSError, ValueError):  # no such file, or no limit in it
                quota, period = (int(word) for file in files for word in file.read_text().split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas


@dataclass
class Chunk:
    """A range of items, through which a thread reports its progress and learns that it is cancelled."""

    start: int
    stop: int
    fraction_done: float = 0.0
    is_cancelled: bool = False

    @property
    def size(self) -> int:
        return self.stop - self.start


def run_chunk(task: Task[T], chunk: Chunk) -> tuple[T | None, float]:
    """Return the task's result for a chunk and the seconds that it took; or None and 0 if it was cancelled."""
    started = perf_counter()
    work = task(chunk.start, chunk.stop)
    try:
        while not chunk.is_cancelled:
            chunk.fraction_done = next(work)
    except StopIteration as end:
        return end.value, perf_counter() - started
    return None, 0.0


@contextmanager
def _thread_pool(threads: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield Workers(pool.submit, threads, check=lambda: None)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def pool_of(resources: Resources) -> AbstractContextManager[Workers]:
    """Return the threads or the cluster that the resources name, to be opened once for many calls of `map_on`."""
    if resources.scheduler:
        return cluster_pool(resources.scheduler)
    return _thread_pool(resources.jobs or available_cores())


def map_chunks(
    task: Task[T], count: int, resources: Resources, sizes: tuple[int, int], first: int = 0
) -> Iterator[tuple[float, int, T | None]]:
    """Run `task` over the items `first` to `count`, and yield (progress, a chunk's first item, its result) in order.

    While a chunk is awaited, the result is None. Chunks grow within `sizes` (smallest, largest) as long as they finish
    quickly, so an item's result must not depend on the chunk that it is in.
    """
    with pool_of(resources) as workers:
        yield from map_on(workers, task, count, sizes, first, _CHUNK_SECONDS * (10 if resources.scheduler else 1))


def map_on(
    workers: Workers,
    task: Task[T],
    count: int,
    sizes: tuple[int, int],
    first: int = 0,
    chunk_seconds: float = _CHUNK_SECONDS,
) -> Iterator[tuple[float, int, T | None]]:
    """Do as `map_chunks` does, on workers that are open already. A chunk should take about `chunk_seconds`."""
    smallest = min(sizes)
    _, largest = sizes
    size = smallest
    submitted = first
    pending: deque[tuple[Chunk, Future[tuple[T | None, float]]]] = deque()
    try:
        while pending or submitted < count:
            while submitted < count and len(pending) < 2 * workers.threads:
                # No more than an even share of what is left, so that the cores finish together.
                even_split = max(math.ceil((count - submitted) / workers.threads), smallest)
                chunk = Chunk(submitted, min(submitted + min(size, even_split), count))
                pending.append((chunk, workers.submit(run_chunk, task, chunk)))
                submitted = chunk.stop
            chunk, future = pending[0]
            try:
                result, seconds = future.result(_POLL_SECONDS)
            except TimeoutError:
                workers.check()
                under_way = sum(running.fraction_done * running.size for running, _ in pending)
                yield min((chunk.start + under_way) / count, 0.999), chunk.start, None
                continue
            pending.popleft()
            ideal_size = chunk.size * chunk_seconds / max(seconds, 1e-6)
            size = int(min(max(ideal_size, smallest), largest))
            yield min(chunk.stop / count, 0.999), chunk.start, result
    finally:
        for chunk, future in pending:
            chunk.is_cancelled = True
            future.cancel()
