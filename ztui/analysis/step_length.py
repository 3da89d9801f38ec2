"""Chooses the step of `euler` and `binomial`, and says when one that was given is too long.

A step's error is found by taking shorter ones: Richardson's estimate, on the mean of the binomial draws.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ztui.analysis.mistakes import values_at
from ztui.engines.batch import row_times
from ztui.engines.launch import check_engine_limits, check_scenario, launch, system_of
from ztui.engines.ode.euler import MAX_PAST_VALUES, Euler
from ztui.engines.stochastic.binomial_mean import BinomialMean
from ztui.execution.progress import waiting_on
from ztui.model.text import rounded
from ztui.results import Array, Check, Note, Result, Waiting
from ztui.results.notes import NoteKind, Worded
from ztui.scenario.scenario import Scenario

_TOO_FAR_OFF = 0.02
_CLOSE = 0.005  # what a step that ztui chooses must reach, if one can
_FINER = 4.3  # times, for the step that another is held to. It is not whole, so that the two see different times.
_ROWS = 1001
_QUICK_WORK = 5e6  # steps times terms
_MOST_WORK = 5e8

Finished = TypeVar("Finished", bound=Result)


@dataclass(frozen=True)
class StepChoice:
    """The step that a study will take, how accurate that is, and what the log should say of it."""

    scenario: Scenario  # with its `dt`, if its engine has one
    checked: Check = field(default_factory=Check)
    notes: tuple[Note, ...] = ()

    def stated_in(self, result: Finished) -> Finished:
        """Return the result with the step and its check, and with the notes too once it is complete."""
        if not self.scenario.engine.uses("dt"):
            return result
        step_notes = () if result.progress < 1 else self.notes
        notes = (*result.notes, *step_notes)
        if any(note.is_warning for note in step_notes):  # a long step may be the cause of the other warnings
            notes = (*step_notes, *result.notes)
        return replace(result, dt=self.scenario.run.dt, checked=self.checked, notes=notes)


class _TriedStep(NamedTuple):
    dt: float
    error: float  # as a share


def choose_step(scenario: Scenario, varied: Mapping[str, Array]) -> Generator[Waiting, None, StepChoice]:
    """Try the scenario's step. If it is too long, shorten it, or warn of it where the user gave it.

    The trial is of one run for each value of the `varied` names; or with none, of one run.
    """
    if not scenario.engine.uses("dt"):
        return StepChoice(scenario)
    check_scenario(scenario)
    check_engine_limits(scenario, Euler)
    trial = _Trial(scenario, varied)
    usual = scenario.run.step_length
    stepped = scenario.with_settings(dt=usual)
    if usual < trial.quick_step:  # a step that is shorter than one that will do needs no trial of its own
        errors = yield from trial.errors(trial.quick_step)
        if errors.max() <= _TOO_FAR_OFF:
            return StepChoice(stepped, Check(len(errors), float(errors.max() * usual / trial.quick_step)))
    errors = yield from trial.errors(max(usual, trial.least_step))
    error = float(errors.max() * min(usual / trial.least_step, 1))
    checked = Check(len(errors), error if math.isfinite(error) else None, error <= _TOO_FAR_OFF)
    if checked.is_trusted:
        return StepChoice(stepped, checked)

    shorter = yield from trial.shorter_step(usual, error)
    worded_error = _worded_error(error, values_at(varied, int(errors.argmax())))
    if shorter and not scenario.run.dt:
        template = "dt is {dt:g}, since with the usual {usual:g} the curves would be {error}."
        note = Note.detail(NoteKind.STEP_LENGTH, template, dt=shorter.dt, usual=usual, error=worded_error)
        return StepChoice(scenario.with_settings(dt=shorter.dt), Check(len(errors), shorter.error), (note,))
    return StepChoice(stepped, checked, (_too_long(scenario, worded_error, shorter),))


def _worded_error(error: float, worst_values: str) -> Worded:
    words = f"about {rounded(100 * error, 2)}% off" if error < 1 else "far off"
    if worst_values:
        words += f" where {worst_values}"
    return Worded(error if math.isfinite(error) else None, words)


def _too_long(scenario: Scenario, error: Worded, shorter: _TriedStep | None) -> Note:
    dt = scenario.run.step_length
    problem = "dt = {dt:g} is too long: the curves are {error}. "
    if shorter:
        template = problem + "dt = {shorter:g} would do."
        return Note.warning(NoteKind.STEP_LENGTH, template, dt=dt, error=error, shorter=shorter.dt)
    template = problem + "No step that was tried would do, so use the {engine} engine."
    exact_engine = "gillespie" if scenario.is_random else "ode"
    return Note.warning(NoteKind.STEP_LENGTH, template, dt=dt, error=error, engine=exact_engine)


class _Trial:
    """Measures the error of a step on deterministic runs.

    Attributes:
        quick_step: The shortest step whose trial takes no noticeable time.
        least_step: The shortest step that may be tried.
    """

    def __init__(self, scenario: Scenario, varied: Mapping[str, Array]) -> None:
        self._engine = BinomialMean if scenario.is_random else Euler
        self._scenario = scenario.with_settings(engine="euler")
        self._varied = varied
        self._count = max(map(len, varied.values()), default=1)
        self._times = row_times(scenario.run.t_end, _ROWS)
        system = system_of(self._scenario)
        work = system.rates.size + 10 * len(system.model.states)
        self.quick_step = scenario.run.t_end * work / _QUICK_WORK
        most_steps = min(_MOST_WORK / work, MAX_PAST_VALUES / _FINER / (self._count * len(system.delays) + 1e-9))
        self.least_step = scenario.run.t_end / max(most_steps, 1e4)

    def _rows(self, dt: float) -> Generator[Waiting, None, Array]:
        """Return the runs' states with this step, as [run, row, state]."""
        scenario = self._scenario.with_settings(dt=dt)
        engine = launch(scenario, self._engine, self._times, np.arange(self._count), self._varied)
        yield from waiting_on(engine.advance_to())
        return engine.batch.own_rows

    def errors(self, dt: float) -> Generator[Waiting, None, Array]:
        """Return the share by which each run's curves are off with this step, in height or in time.

        A run that fails at about the same time with either step is taken to fail for a reason of its own.
        """
        coarse = yield from self._rows(dt)
        fine = yield from self._rows(dt / _FINER)
        with np.errstate(all="ignore"):
            slopes = np.abs(np.diff(fine, axis=1)) / self._times[1]
            padded = np.pad(slopes, ((0, 0), (1, 1), (0, 0)))
            largest = np.fmax.reduce(np.abs(fine), axis=1, keepdims=True, initial=0)
            largest += 1e-9 * largest.max(axis=2, keepdims=True) + 1e-300
            sizes = largest + self._times[:, None] * np.fmax(padded[:, 1:], padded[:, :-1])
            errors = np.fmax.reduce(np.abs(coarse - fine) / sizes, axis=(1, 2), initial=0) / (1 - 1 / _FINER)
        coarse_solved = np.isfinite(coarse).all(axis=2).sum(axis=1)  # rows
        fine_solved = np.isfinite(fine).all(axis=2).sum(axis=1)
        fails_alike = (fine_solved < _ROWS) & (np.abs(coarse_solved - fine_solved) <= 0.1 * fine_solved)
        return np.where(coarse_solved == _ROWS, errors, np.where(fails_alike, 0, np.inf))

    def shorter_step(self, dt: float, error: float) -> Generator[Waiting, None, _TriedStep | None]:
        """Return the longest round step that is close, or else the shortest that is not too far off, or else None."""
        acceptable = None
        while error > _CLOSE and dt > self.least_step:
            factor = min(max(_CLOSE / error, 0.1), 0.99)
            dt = _round_below(max(dt * factor, self.least_step))
            errors = yield from self.errors(dt)
            error = float(errors.max())
            if error <= _TOO_FAR_OFF:
                acceptable = _TriedStep(dt, error)
        return acceptable


def _round_below(step: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    exponent = math.floor(math.log10(step) + 1e-9)
    digit = max(digit for digit in (1, 2, 5) if digit <= step / 10.0**exponent + 1e-6)
    return float(f"{digit}e{exponent}")
