"""Tunes Python's garbage collector, in the processes that are ztui's own."""

import atexit
import gc


def collect_seldom() -> None:
    """A large model is millions of small objects in no cycle. To search them often takes a third of the time."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)  # nor are they searched on the way out
