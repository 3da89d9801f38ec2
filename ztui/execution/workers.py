"""What a pool of threads and a Dask cluster both offer."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple


class Workers(NamedTuple):
    """An open pool, to which calls can be sent."""

    submit: Callable[..., Future[Any]]  # takes a function and its arguments, as an executor's does
    threads: int
    check: Callable[[], None]  # to call while a result is awaited. It raises InputError if none can come.
