"""The threads or the cluster that a scenario is run on."""

from __future__ import annotations

from dataclasses import dataclass

from ztui.model.errors import InputError

MAX_JOBS = 1024


@dataclass(frozen=True)
class Resources:
    """Where the work is done. On like processors it changes no result. It is never in a file."""

    jobs: int = 0  # every core that is ours, by default
    scheduler: str = ""  # the address of a Dask cluster, for sweeps and ensembles

    def __post_init__(self) -> None:
        if not 0 <= self.jobs <= MAX_JOBS:
            raise InputError(f"jobs must be from 1 to {MAX_JOBS}.")
