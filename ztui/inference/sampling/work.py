"""Estimates the share of a sampler's work that is done. The unit is a move, which takes each particle's likelihood."""

from __future__ import annotations

import math

_USUAL_STAGES = 3
_MOST_STAGES_AHEAD = 15
_MODES = 4  # moves that the search for modes is worth, and as many for the results at the end
_MODES_IF_ESTIMATED = 0.5  # the modes are the ODE's, which is far quicker than a particle filter
_SLOW_THINNING = 4  # where a stage needs several moves


class Work:
    """What is left is judged from how fast the temperature falls, and from how many moves each stage has needed."""

    def __init__(self, chain_length: int, is_estimated: bool) -> None:
        self._draws = chain_length + 1
        self._at_either_end = _MODES_IF_ESTIMATED if is_estimated else _MODES
        self._done = self._at_either_end
        self._inverse_temperature = 0.0
        self._stages_ahead = float(_USUAL_STAGES)
        self._moves_per_stage = 4 if is_estimated else 1
        self._moves_in_stage = 0
        self._end_of_chains: float | None = None
        self._shown = 0.0

    def begin_stage(self, inverse_temperature: float) -> None:
        before = self._inverse_temperature
        if before:
            self._moves_per_stage = self._moves_in_stage
        growth = max(inverse_temperature / before, 1.01) if before else 10
        self._stages_ahead = min(math.ceil(-math.log(inverse_temperature, growth)), _MOST_STAGES_AHEAD)
        self._inverse_temperature = inverse_temperature
        self._moves_in_stage = 0

    def begin_chains(self, thinning: int) -> None:
        """Chains that are thinned may have to be run again, thinned twice as much."""
        self._end_of_chains = self._done + self._draws * thinning * (1 if thinning == 1 else 2)

    def count_move(self) -> None:
        self._done += 1
        self._moves_in_stage += 1

    @property
    def progress(self) -> float:
        """From 0 to 0.95, which leaves a share for the check. It stands still while the work grows."""
        if self._end_of_chains is None:
            per_stage = max(self._moves_per_stage, self._moves_in_stage)
            chains = self._draws * (1 if per_stage == 1 else _SLOW_THINNING)
            left = (self._stages_ahead + 1) * per_stage - self._moves_in_stage + chains
        else:
            left = self._end_of_chains - self._done
        self._shown = max(self._shown, 0.95 * self._done / (self._done + left + self._at_either_end))
        return self._shown
