"""Saves how far a long job has come, so that the same job goes on from there after it was cut off."""

from __future__ import annotations

import hashlib
import os
import pickle
from collections.abc import Generator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any

from ztui.execution.code_version import code_version
from ztui.io.cache import read_cached, write_cached
from ztui.io.folders import user_folder
from ztui.io.toml.writing import scenario_text
from ztui.results import Waiting
from ztui.scenario.paths import with_paths
from ztui.scenario.scenario import Scenario
from ztui.version import __version__

_SECONDS_BETWEEN = 2.0
_MOST_BYTES = 200_000_000
_MOST_FILES = 10


class Checkpoint:
    """The saved progress of the job that a scenario describes, which has `count` items and about `size` bytes."""

    def __init__(self, scenario: Scenario, count: int, size: int, uses_seed: bool = False) -> None:
        self._uses_seed = uses_seed or scenario.is_random
        self._scenario = scenario
        self._count = count
        self._folder = user_folder("state") / "unfinished"
        self._applies = size <= _MOST_BYTES and not scenario.run.graph.given  # no text tells such graphs apart
        self._due = monotonic() + _SECONDS_BETWEEN
        self._is_saved = False

    @cached_property
    def _path(self) -> Path:
        """Named by all that the result depends on: the scenario, the files as read, the engines, and then the seed."""
        scenario = self._scenario
        text = scenario_text(with_paths(scenario, os.path.abspath).with_settings(seed=0))
        contents = scenario.contents or {}
        digests = [contents[path].digest for path in scenario.named_files.values() if path in contents]
        key = text, digests, __version__, code_version()
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return self._folder / f"{digest}-{scenario.run.seed if self._uses_seed else 0}"

    def resume(self, fresh: Any) -> Generator[Waiting, None, tuple[int, Any]]:
        """Return the number of items that are done and the state that they left; or else 0 and the `fresh` state."""
        with suppress(OSError):
            if not (self._applies and any(self._folder.iterdir())):
                return 0, fresh
            saved = self._read()
            if saved:
                done, state = saved
                self._is_saved = True
                share = done / self._count
                yield Waiting(progress=share, reason=f"Going on from {share:.0%}, where this job was cut off.")
                return done, state
            seeds = self._other_seeds()
            if seeds:
                yield Waiting(reason=f"This job was cut off before. To go on with that, give --seed {min(seeds)}.")
        return 0, fresh

    def _other_seeds(self) -> set[str]:
        """Return the seeds of the checkpoints that differ from this one in nothing else."""
        job, _, seed = self._path.name.rpartition("-")
        return {path.name.rpartition("-")[2] for path in self._folder.glob(f"{job}-*")} - {seed}

    def _read(self) -> tuple[int, Any] | None:
        with suppress(Exception):  # another build's classes fail in any number of ways
            return pickle.loads(read_cached(self._path) or b"")
        return None

    def update(self, done: int, state: Any) -> None:
        """Save the state if that is due, which is seldom enough to cost at most a twentieth of the time."""
        started = monotonic()
        if self._applies and started >= self._due and done < self._count:
            with suppress(OSError):
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_cached(self._path, pickle.dumps((done, state), pickle.HIGHEST_PROTOCOL), _MOST_FILES)
            self._due = monotonic() + max(20 * (monotonic() - started), _SECONDS_BETWEEN)
            self._is_saved = True

    def discard(self) -> None:
        """Delete the saved state, once the job is finished."""
        if self._is_saved:
            with suppress(OSError):
                self._path.unlink()
