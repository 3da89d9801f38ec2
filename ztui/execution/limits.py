"""How much memory a study may ask for."""

from __future__ import annotations

from ztui.model.errors import InputError

MAX_NUMBERS = 100_000_000  # in one result: 800 MB
_CHUNK_BYTES = 10_000_000


def check_size(numbers: int, what: str) -> None:
    """Refuse a result of too many numbers. `what` names the thing to ask for fewer of."""
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"the result would hold {numbers:,} numbers; the limit is {MAX_NUMBERS:,}. Ask for fewer {what}."
        )


def runs_per_chunk(bytes_per_run: int) -> int:
    """Return how many runs of this size fit in one chunk of work: at least one."""
    return max(_CHUNK_BYTES // (bytes_per_run + 100), 1)
