"""Silences a library's warnings for a moment, safely on any thread."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def ignoring_warnings(module: str = "", message: str = "") -> Iterator[None]:
    """Ignore the warnings whose module and message start with these patterns.

    `warnings.catch_warnings` swaps the whole list of filters, so two threads can leave the process ignoring all. This
    adds one filter and takes it out again.
    """
    entry = ("ignore", re.compile(message), Warning, re.compile(module), 0)
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the user has reset the filters meanwhile
            filters.remove(entry)
