"""Turns the setting `uncertain` into draws: reads tables of them, makes the fits it names, and checks ranges."""

from __future__ import annotations

import os
from collections.abc import Generator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ztui.analysis.draws import Draws, Factor
from ztui.inference.priors import TruncatedPrior
from ztui.io.files import read_once
from ztui.io.targets import load
from ztui.model.errors import InputError, Problem
from ztui.model.model import Quantity
from ztui.model.random_values import BY_THEIR_ENDS
from ztui.model.text import listed, rounded, shorten
from ztui.results import Array, Fit, Note, NoteKind, Waiting, Worded
from ztui.scenario.notations.fitting import Prior, is_observation_parameter
from ztui.scenario.notations.uncertainty import Uncertain
from ztui.scenario.scenario import Scenario

_MOST_OUTSIDE = 0.1  # of a distribution's tails that may be cut off
_LEAST_MENTIONED = 1e-4
_FIT_SEED = 1  # so that a fit which gives draws is made once, whatever the study's seed
_MOST_FITS = 4
_fits: dict[str, tuple[Scenario, Fit]] = {}


def draws_of(scenario: Scenario, count: int) -> Generator[Waiting, None, Draws]:
    """Return `count` draws of a seeded scenario's uncertain values. Of two entries for one name, the later holds."""
    model = scenario.model
    factors: dict[object, Factor] = {}
    fixed: dict[str, float] = {}
    tables: dict[str, dict[str, Array]] = {}  # by source, where "" is the lists
    notes: list[Note] = []
    for entry in scenario.uncertainty.uncertain:
        if entry.distribution and entry.distribution.family == "fixed":
            (fixed[entry.name],) = entry.distribution.arguments
            model.quantities[entry.name].check(fixed[entry.name])
            continue
        if entry.distribution:
            distribution = _within_range(entry, model.quantities[entry.name], notes)
            factors.pop(entry.name, None)
            factors[entry.name] = Factor(entry.name, distribution)
            continue
        columns = {entry.name: np.array(entry.draws)}
        if entry.source:
            columns = _chosen(entry, (yield from _table_of(scenario, entry, notes)), scenario, notes)
        for name, column in columns.items():
            _check_draws(entry, model.quantities[name], column)
        table = tables.setdefault(entry.source, {})
        table |= columns
        if len({len(column) for column in table.values()}) > 1:
            raise InputError(f"uncertain: the lists of {listed(table)} go together, so they must be equally long.")
        factors["table", entry.source] = Factor(", ".join(table), table=_by_first_column(table))
    return Draws(tuple(factors.values()), scenario.seed, count, fixed, notes=tuple(dict.fromkeys(notes)))


def _by_first_column(table: Mapping[str, Array]) -> dict[str, Array]:
    """Sort the rows, so that evenly spread coordinates pick evenly spread draws."""
    order = np.argsort(next(iter(table.values())), kind="stable")
    return {name: column[order] for name, column in table.items()}


def _allowed_range(quantity: Quantity) -> str:
    if np.isfinite(quantity.low) and np.isfinite(quantity.high):
        return f"from {rounded(quantity.low)} to {rounded(quantity.high)}"
    return f"at least {rounded(quantity.low)}" if np.isfinite(quantity.low) else f"at most {rounded(quantity.high)}"


def _within_range(entry: Uncertain, quantity: Quantity, notes: list[Note]) -> TruncatedPrior:
    """Cut a small tail off at the value's bounds, and say so. Refuse a distribution that goes further out."""
    assert entry.distribution
    prior = Prior(entry.name, entry.distribution.family, entry.distribution.arguments)
    whole = TruncatedPrior.within(prior, -np.inf, np.inf)
    below, up_to_high = whole.cdf(np.clip([quantity.low, quantity.high], whole.low, whole.high))
    outside = float(below + 1 - up_to_high)
    share = Worded(outside, f"{rounded(100 * outside, 2)}%")
    has_end_outside = prior.family in BY_THEIR_ENDS and (whole.low < quantity.low or whole.high > quantity.high)
    if has_end_outside or outside > _MOST_OUTSIDE:
        raise InputError(
            f"uncertain: {entry.name} must be {_allowed_range(quantity)}, and {share.words} of {entry.distribution} is "
            "outside that. Narrow it, or take a distribution that stays inside, such as lognormal, beta or triangular."
        )
    if outside > _LEAST_MENTIONED:
        template = "{name} must be {allowed}, so the {share} of {distribution} outside that is cut off."
        values = {"name": entry.name, "allowed": _allowed_range(quantity), "distribution": str(entry.distribution)}
        notes.append(Note.warning(NoteKind.UNCERTAINTY, template, share=share, **values))
    return TruncatedPrior.within(prior, quantity.low, quantity.high)


def _check_draws(entry: Uncertain, quantity: Quantity, column: Array) -> None:
    is_allowed = (column >= quantity.low) & (column <= quantity.high) & np.isfinite(column)
    if is_allowed.all():
        return
    number = int(is_allowed.argmin())
    fault = "is missing. Fill it in, or take out its row"
    if np.isfinite(column[number]):
        fault = f"is {rounded(column[number])}, and it must be {_allowed_range(quantity)}"
    raise InputError(Problem(f"draw {number + 1:,} of {quantity.name} {fault}.", entry.source))


def _chosen(entry: Uncertain, table: Mapping[str, Array], scenario: Scenario, notes: list[Note]) -> dict[str, Array]:
    """Return the column that the entry names, or else all that are values of the model."""
    model = scenario.model
    present = shorten(listed(table), 200) or "none"
    if entry.name:
        if entry.name not in table:
            raise InputError(Problem(f"it has no draws of {entry.name}. Its columns are {present}.", entry.source))
        return {entry.name: table[entry.name]}
    columns = {name: column for name, column in table.items() if name in model.quantities}
    if not columns:
        wanted = shorten(listed(model.adjustable, "or"), 200)
        message = f"no column is named after a value of the model. It has {present}, and needs {wanted}."
        raise InputError(Problem(message, entry.source))
    times = [name for name in table if name not in columns and name.casefold() in ("t", "time", "date", "day", "week")]
    if times:
        message = f"with the column {times[0]}, these look like data and not draws. Fit them first, or name a column"
        raise InputError(Problem(f"{message}, as in {next(iter(columns))}=FILE.", entry.source))
    others = [name for name in table if name not in columns and not is_observation_parameter(name, model)]
    others = [name for name in others if name != "R0"]
    source = os.path.basename(entry.source)
    if others:
        template = "The model has no {names:or}, so those draws of {source} are not used."
        notes.append(Note.warning(NoteKind.UNCERTAINTY, template, names=others[:10], source=source))
    given = [name for name in columns if name in scenario.given_names]
    if given:
        template = "The value given for {names} is not used, since {source} has draws of it."
        notes.append(Note.warning(NoteKind.UNUSED_INPUT, template, names=given[:10], source=source))
    if any(name.startswith("drift_") and name not in columns for name in table):
        template = (
            "The fit behind {source} let a value drift. Its draws hold the value's usual level, and not its path."
        )
        notes.append(Note.warning(NoteKind.UNCERTAINTY, template, source=source))
    return columns


def _table_of(scenario: Scenario, entry: Uncertain, notes: list[Note]) -> Generator[Waiting, None, Mapping[str, Array]]:
    if entry.path and Path(entry.path).suffix.lower() != ".toml":
        from ztui.io.tables.draws import read_draws  # the reader's libraries are not needed otherwise

        path = Path(entry.path).expanduser()
        return read_draws(path, read_once(path, scenario.contents).content, scenario.model.quantities)
    fit = yield from _fit_of(entry.source, scenario)
    if not fit.converged:
        template = "The fit of {source} has not converged, so its draws may mislead. Run it by itself to see why."
        notes.append(Note.warning(NoteKind.NOT_CONVERGED, template, source=os.path.basename(entry.source)))
    return fit.draws


def _fit_of(target: str, scenario: Scenario) -> Generator[Waiting, None, Fit]:
    from ztui.studies.fit import fit

    fitted = load(target)
    seed = _FIT_SEED if fitted.run.seed is None else fitted.run.seed
    fitted = replace(fitted.with_settings(seed=seed), study="fit", resources=scenario.resources)
    if target in _fits and _fits[target][0] == fitted and not fitted.named_files:
        return _fits[target][1]
    if not fitted.fit.free:
        raise InputError(f"uncertain: {target} fits nothing, so it has no draws. Name a scenario with free values.")
    for result in fit(fitted):  # noqa: B007
        yield Waiting(reason=f"Fitting {os.path.basename(target)}, for its draws.")
    if not isinstance(result, Fit) or not result.draws:
        reason = result.failure or "Only one fit by MCMC has them."
        raise InputError(f"uncertain: the fit of {target} gives no draws. {reason}")
    if len(_fits) >= _MOST_FITS:
        _fits.clear()
    _fits[target] = fitted, result
    return result
