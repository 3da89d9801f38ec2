"""Turns the names and priors in a scenario's settings into a `ParameterSpace` and a `Likelihood`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import default_priors
from ztui.inference.observing.likelihood import Likelihood, ObservedSeries
from ztui.inference.observing.noise import NOISES
from ztui.inference.priors import TruncatedPrior
from ztui.inference.space import ParameterSpace, Role, Scalar
from ztui.model.errors import InputError, unknown
from ztui.model.model import Model
from ztui.scenario.notations.fitting import Prior, is_reported_share
from ztui.scenario.scenario import Scenario

MAX_FREE = 40
_WEEKDAY_SPREAD = 1.5  # the prior's sd for the logarithm of one day's reports over another's


@dataclass(frozen=True)
class FreeValues:
    space: ParameterSpace
    likelihood: Likelihood
    known: dict[str, float]  # those that are fixed, of the values that a fit supplies
    unasked_shares: tuple[str, ...]  # reported shares that were neither freed nor fixed, and so are fitted


def free_values(scenario: Scenario, data: Observations) -> FreeValues:
    """Resolve the settings `free` and `known`. Raises InputError for a name that nothing has."""
    priors = {prior.name: prior for prior in scenario.fit.free}
    known = {fixed.name: fixed.value for fixed in scenario.fit.known if fixed.name not in priors}
    unasked_shares = tuple(name for name in data.shares if name not in priors and name not in known)
    priors |= {name: Prior(name, "uniform", (0.0, 1.0)) for name in unasked_shares}

    curve_blocks = _curve_blocks(priors, scenario.model, data.shares)
    curve_blocks += _supplied_blocks(scenario, data, priors, known)
    for block in curve_blocks:
        priors.pop(block.name, None)
    for name in sorted(priors):
        if is_reported_share(name, scenario.model):
            raise InputError(f"free: nothing that is observed uses the reported share {name}.")
    series, noise_blocks = _series_and_noise_blocks(data, priors, known)
    space = ParameterSpace((*curve_blocks, *noise_blocks))
    return FreeValues(space, Likelihood(tuple(series)), known, unasked_shares)


def _curve_blocks(priors: dict[str, Prior], model: Model, shares: tuple[str, ...]) -> list[Scalar]:
    names = [name for name in priors if name in model.quantities or name in shares]
    if len(names) > MAX_FREE:
        raise InputError(f"{len(names)} values are free; the limit is {MAX_FREE}. Free fewer.")
    blocks = []
    for name in names:
        if name in model.quantities:
            quantity = model.quantities[name]
            blocks.append(Scalar(name, Role.MODEL, TruncatedPrior.within(priors[name], quantity.low, quantity.high)))
        else:
            blocks.append(Scalar(name, Role.REPORTING, TruncatedPrior.within(priors[name], 0, math.inf)))
    return blocks


def _supplied_blocks(
    scenario: Scenario, data: Observations, priors: dict[str, Prior], known: dict[str, float]
) -> list[Scalar]:
    """Return a block for each value of the weekdays and of the drifts that is not `known`. None counts as free."""
    defaults = {
        Prior(name, "lognormal", (0.0, _WEEKDAY_SPREAD)): Role.REPORTING
        for weekdays in data.weekdays.values()
        for name in weekdays.names
    }
    defaults |= dict.fromkeys(default_priors(scenario, data), Role.DRIFT)
    names = [prior.name for prior in defaults]
    for name in (*priors, *known):
        if name.startswith(("drift_", "pull_", "weekday_")) and name not in (*names, *scenario.model.quantities):
            raise InputError(f"{unknown('value', name, names)} Such values come with --drift and --weekdays.")
    return [
        Scalar(default.name, role, TruncatedPrior.within(priors.get(default.name, default), 0, math.inf))
        for default, role in defaults.items()
        if default.name not in known
    ]


def _series_and_noise_blocks(
    data: Observations, priors: dict[str, Prior], known: dict[str, float]
) -> tuple[list[ObservedSeries], list[Scalar]]:
    """Return each series' part in the likelihood, and a block for each noise scale that is not `known`."""
    noises = [NOISES[kind](trials[rows]) for kind, trials, rows in zip(data.noises, data.trials, data.is_known)]
    scale_names = [
        series.noise_names(data.series) if noise.has_scale else () for series, noise in zip(data.series, noises)
    ]
    given_names = {_series_of(name, scale_names): name for name in (*known, *priors) if name.startswith("noise_")}
    all_series: list[ObservedSeries] = []
    blocks: list[Scalar] = []
    start = 0
    for index, noise in enumerate(noises):
        observed = data.values[index, data.is_known[index]]
        if not observed.size:
            raise InputError(f"the column '{data.series[index].column}' has no values in the rows chosen.")
        part = slice(start, start + len(observed))
        start = part.stop
        name = given_names.get(index, "")
        series = ObservedSeries(noise, observed, part, shortfall=data.shortfall(index, data.t[data.is_known[index]]))
        if name in known or not noise.has_scale:
            all_series.append(replace(series, known_scale=known.get(name, 1.0)))
            continue
        all_series.append(replace(series, scale_index=len(blocks)))
        prior = priors.get(name) or noise.default_prior(scale_names[index][0], observed)
        blocks.append(Scalar(prior.name, Role.NOISE, TruncatedPrior.within(prior, 0, math.inf)))
    return all_series, blocks


def _series_of(name: str, scale_names: list[tuple[str, ...]]) -> int:
    """Return the index of the series whose noise scale has this name.

    Each series has a main name and then others. A main name wins over those, and an exact spelling over a loose one.
    """
    main_names = [names[:1] for names in scale_names]
    other_names = [names[1:] for names in scale_names]
    spellings: list[Callable[[str], str]] = [str, _letters_and_digits]
    for spelling in spellings:
        for candidates in (main_names, other_names):
            for index, names in enumerate(candidates):
                if spelling(name) in map(spelling, names):
                    return index
    raise InputError(unknown("noise scale", name, [names[0] for names in scale_names if names]))


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())
