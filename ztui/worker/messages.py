"""What passes between the app and its worker, as length-prefixed pickles on a pair of private pipes."""

from __future__ import annotations

import pickle
import struct
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ztui.results import Result
    from ztui.scenario.scenario import Scenario

_LENGTH = struct.Struct("<Q")


@dataclass(frozen=True)
class Request:
    """Replaces whatever the worker is doing. Without a scenario, it only stops it.

    One that `is_check` waits until the keys are idle, and is answered only by the final result.
    """

    number: int
    scenario: Scenario | None = None
    is_check: bool = False


@dataclass(frozen=True)
class Pace:
    """How many seconds a run shown as a picture takes from start to end: 0 is as fast as it goes, infinity a pause."""

    seconds: float


@dataclass(frozen=True)
class Reply:
    """A result for the request of that number, or why there is none. `done` ends the request."""

    number: int
    result: Result | None = None
    error: str = ""
    done: bool = False
    checked: Scenario | None = None  # the scenario that was checked, if this answers a check


def encoded(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


def send(pipe: IO[bytes], content: bytes) -> None:
    """Write the bytes from `encoded` to the pipe, after their length."""
    pipe.write(_LENGTH.pack(len(content)))
    pipe.write(content)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """Block for the next message and return it, or None once the other side has gone."""
    header = pipe.read(_LENGTH.size)
    if len(header) < _LENGTH.size:
        return None
    (length,) = _LENGTH.unpack(header)
    content = pipe.read(length)
    return pickle.loads(content) if len(content) == length else None
