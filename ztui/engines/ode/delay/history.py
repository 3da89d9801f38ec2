"""A run's past, for delays: what each delay is of, as a quartic over each of the solver's latest steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ztui.compiler.jit import helper
from ztui.results import Array

SAMPLES = 5  # evenly spaced over a step, its ends included
SMOOTH = 6  # derivatives; a jump in a higher one does not trouble a method of order 5


class History(NamedTuple):
    """A ring of pieces: piece n is at n modulo their number. For a batch, each array has a first axis of runs."""

    starts: Array  # [piece]
    lengths: Array  # [piece]
    jumps: Array  # [piece]: the lowest derivative that may jump at its start, or SMOOTH
    samples: Array  # [piece, delay, sample]
    made: Array  # [1]: how many pieces there have been
    lags: Array  # [delay]
    first: Array  # [delay]: the value before t = 0
    cursors: Array  # [delay]: the first piece whose jump may still lie ahead of the delay


def empty_history(lags: Array, first: Array, size: int) -> History:
    """`lags` and `first` are [run, delay]."""
    runs, delays = lags.shape
    starts, lengths, jumps = np.zeros((3, runs, size))
    counts = np.zeros((runs, 1), np.int64), lags.copy(), first.copy(), np.zeros((runs, delays), np.int64)
    return History(starts, lengths, jumps, np.zeros((runs, size, delays, SAMPLES)), *counts)


def doubled(history: History) -> History:
    """With twice the room. Two copies side by side keep every piece at its number modulo the new size."""
    starts, lengths, jumps, samples = (np.concatenate([each, each], axis=1) for each in history[:4])
    return history._replace(starts=starts, lengths=lengths, jumps=jumps, samples=samples)


@helper
def history_of(all_runs: History, run: int) -> History:
    starts, lengths, jumps, samples, made, lags, first, cursors = all_runs
    return History(starts[run], lengths[run], jumps[run], samples[run], made[run], lags[run], first[run], cursors[run])


@helper
def quartic(samples: Array, share: float) -> float:
    """Through the five samples of a step, at a share of its length, in Newton's forward form."""
    x = 4 * share
    a, b, c, d, e = samples[0], samples[1], samples[2], samples[3], samples[4]
    second = c - 2 * b + a
    third = d - 3 * c + 3 * b - a
    fourth = e - 4 * d + 6 * c - 4 * b + a
    return a + x * (b - a + (x - 1) / 2 * (second + (x - 2) / 3 * (third + (x - 3) / 4 * fourth)))


@helper
def look_back(history: History, pieces: int, t: float, inside: float, y: Array) -> None:
    """Put each delay's value at time t in the last entries of `y`, from the first so many `pieces`.

    `inside` is a time just within the step, which tells on which side of a jump an end of the step lies.
    """
    size, offset = len(history.starts), len(y) - len(history.lags)
    for delay in range(len(history.lags)):
        lag = history.lags[delay]
        if inside - lag < 0 or not pieces:
            y[offset + delay] = history.first[delay]
            continue
        low, high = max(pieces - size, 0), pieces - 1
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if history.starts[middle % size] <= inside - lag else (low, middle - 1)
        share = (t - lag - history.starts[low % size]) / history.lengths[low % size]
        y[offset + delay] = quartic(history.samples[low % size, delay], min(share, 1.001))


@helper
def next_breakpoint(history: History, t: float, smoothing: int) -> tuple[float, float]:
    """The first time after t at which a jump comes round again through a delay, and the derivative that jumps then."""
    size, when, jump = len(history.starts), np.inf, float(SMOOTH)
    for delay in range(len(history.lags)):
        lag = history.lags[delay]
        piece = max(history.cursors[delay], history.made[0] - size)
        while piece < history.made[0] and (
            history.jumps[piece % size] + smoothing >= SMOOTH or history.starts[piece % size] + lag <= t
        ):
            piece += 1
        history.cursors[delay] = piece
        if piece < history.made[0] and history.starts[piece % size] + lag < when:
            when = history.starts[piece % size] + lag
            jump = history.jumps[piece % size] + smoothing
    return when, jump


@helper
def is_full(history: History, t: float, end: float) -> bool:
    """Whether the next piece would take the place of one that a delay has yet to read."""
    count, size = history.made[0], len(history.starts)
    if count >= size:
        for lag in history.lags:
            if history.starts[(count + 1) % size] >= t - lag and history.starts[count % size] + lag <= end:
                return True
    return False
