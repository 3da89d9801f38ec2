"""Fits each of many places, apart or with what they share. One that fails is named, and the others go on."""

from __future__ import annotations

import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ztui.execution.processes import Mapper, mapper
from ztui.execution.progress import ProgressTimer
from ztui.inference.data.files import data_files
from ztui.inference.data.observations import Observations
from ztui.inference.drift.walk import CommonDrift
from ztui.inference.filtering.posterior import ParticlePosterior
from ztui.inference.posterior import Posterior
from ztui.inference.sharing import place as tasks
from ztui.inference.sharing.joint import Draws, JointFit
from ztui.inference.sharing.place import MAX_PLACES, Place, posterior_of
from ztui.io.tables.reader import places_in
from ztui.model.errors import InputError
from ztui.results import Array, Check, Estimate, Note, Places, Result, Waiting
from ztui.results.places import OfPlace
from ztui.scenario.resources import Resources
from ztui.scenario.scenario import Scenario
from ztui.studies.fitting.one_posterior import cache_key, check_fit, checked_fit, posteriors_of
from ztui.studies.fitting.results import Fitted, completed, estimates_of, fit_from
from ztui.studies.forecasting.rows import with_rows_ahead
from ztui.studies.summaries import places as summaries

T = TypeVar("T")
Onward = Callable[[Posterior, Fitted], Iterator[Result]]  # what is made of a place's fit, such as its forecast

_CENTRE_DRAWS = 2000
_DRAWS_WITH_DRIFT = 64  # of a place's values, each with so many paths
_PATHS = 4
_CHECKED_PLACES = 3
# The latest joint fit by its inputs, so that a forecast can be changed without fitting again.
_cache: deque[tuple[object, JointFit]] = deque(maxlen=1)


def scenarios_of_places(scenario: Scenario) -> tuple[str, dict[str, Scenario]]:
    """Return the column of places, and the scenario of each by its name."""
    file = next(file for file in data_files(scenario) if file.options.by)
    observed = [*file.columns.values(), *(noise.trials for noise in scenario.fit.noise if noise.trials)]
    column, names = places_in(file.path, file.options, observed or scenario.model.curve_names, scenario.contents)
    if "" in names:
        raise InputError(f"some rows have no place in '{column}'. Fill those cells in, or remove the rows.")
    if len(names) > MAX_PLACES:
        raise InputError(f"'{column}' has {len(names):,} places; the limit is {MAX_PLACES:,}. Pick some with --where.")
    return column, {name: scenario.with_settings(place=name) for name in names}


def attempted(work: Callable[[], T]) -> T | InputError:
    try:
        return work()
    except InputError as error:
        return error


def places_from(
    scenario: Scenario, column: str, outcomes: Mapping[str, Result | InputError], joint: JointFit | None = None
) -> Places:
    """Gather each place's result, or why it has none. If bad input stopped them all, that of the first is raised."""
    errors = [outcome for outcome in outcomes.values() if isinstance(outcome, InputError)]
    if len(errors) == len(outcomes):
        raise errors[0]
    results: dict[str, OfPlace] = {}
    failed = {}
    for name, outcome in outcomes.items():
        if isinstance(outcome, OfPlace) and not outcome.failure:
            results[name] = outcome
        else:
            failed[name] = str(outcome) if isinstance(outcome, InputError) else outcome.failure
    shared = _shared_estimates(scenario, joint) if joint and joint.joint else {}
    return Places(
        column=column,
        results=results,
        failed=failed,
        shared=shared,
        checked=sum((result.checked for result in results.values()), Check()),
        notes=tuple(summaries.of_places(results, failed, joint, shared)),
        failure="" if results else f"No place could be fitted. {next(iter(failed.values()))}",
    )


def fit_places(
    scenario: Scenario, check: Callable[[Posterior], object] = lambda _: None, onward: Onward | None = None
) -> Iterator[Result]:
    """Yield progress, the places so far, and last all of them. `check` may refuse a place before any is fitted."""
    if scenario.fit.seasons or (scenario.fit.rivals and scenario.study == "fit"):
        raise InputError("places are fitted by one model over one stretch. Leave out --seasons and --rivals.")
    scenario = scenario.seeded()
    column, scenarios = scenarios_of_places(scenario)
    fit = scenario.fit
    is_joint = bool(fit.shared or fit.pooled or fit.shared_drift) and len(scenarios) > 1
    posteriors = yield from _posteriors(scenarios, is_joint, check)
    outcomes: dict[str, Result | InputError] = {n: one for n, one in posteriors.items() if isinstance(one, InputError)}
    places = {name: _place_of(one) for name, one in posteriors.items() if isinstance(one, Posterior)}
    joint = None
    with mapper(scenario.resources) as mapped:
        if is_joint and places:
            joint = yield from _joint_fit(places, mapped, [cache_key(posterior_of(one)) for one in places.values()])
            outcomes |= dict.fromkeys(places.keys() - joint.positions.keys(), Result(failure=summaries.CANNOT_FOLLOW))
            names = list(joint.positions)
            results = mapped.stream(_from_draws, _calls_with_draws(scenario, joint, onward))
        else:
            names = list(places)
            results = mapped.stream(_by_itself, [(place, onward) for place in places.values()])
        yield from _gathered(results, names, outcomes, partial(places_from, scenario, column), 0.55 if joint else 0.0)
    yield places_from(scenario, column, {name: outcomes[name] for name in scenarios}, joint)


def _gathered(
    results: Iterator[list[Result | InputError]],
    names: list[str],
    outcomes: dict[str, Result | InputError],
    gather: Callable[[dict[str, Result | InputError]], Places],
    start: float,
) -> Iterator[Result]:
    """Add the results to the `outcomes` under these names, and yield what there is from time to time."""
    timer = ProgressTimer()
    done = 0

    def so_far(progress: float) -> Result | None:
        if not any(isinstance(outcome, OfPlace) and not outcome.failure for outcome in outcomes.values()):
            return None
        return replace(gather(outcomes), progress=progress, notes=())

    for step in results:
        for result in step:
            outcomes[names[done]] = result
            done += 1
        progress = min(start + (1 - start) * done / len(names), 0.999)
        yield from timer.report(progress, so_far if step and done % max(len(names) // 8, 1) == 0 else lambda _: None)


def _posteriors(
    scenarios: Mapping[str, Scenario], is_joint: bool, check: Callable[[Posterior], object]
) -> Generator[Waiting, None, dict[str, Posterior | InputError]]:
    """Read each place's data. Places that are fitted together get the same t = 0, and rows up to the same end."""
    posteriors = {}
    for name, scenario in scenarios.items():
        posteriors[name] = attempted(partial(_posterior, scenario))
        yield Waiting()
    sound = [posterior for posterior in posteriors.values() if isinstance(posterior, Posterior)]
    if is_joint and sound:
        posteriors |= _aligned(scenarios, sound)
    for name, posterior in posteriors.items():
        refusal = attempted(partial(check, posterior)) if isinstance(posterior, Posterior) else None
        if isinstance(refusal, InputError):
            posteriors[name] = refusal
    return posteriors


def _posterior(scenario: Scenario) -> Posterior:
    return posteriors_of(scenario)[0]


def _aligned(scenarios: Mapping[str, Scenario], posteriors: list[Posterior]) -> dict[str, Posterior | InputError]:
    if posteriors[0].is_estimated:
        raise InputError("places share values only on the ode engine. Give --engine ode, or fit them apart.")
    first = min(posteriors, key=lambda posterior: _start_of(posterior.data))
    settings = {"origin": first.data.origin, "free": _priors_in_common(first)}
    aligned = {}
    for posterior in posteriors:
        name = posterior.scenario.table.place
        is_alike = posterior.data.origin == first.data.origin and settings["free"] == posterior.scenario["free"]
        aligned[name] = (
            posterior if is_alike else attempted(partial(_posterior, scenarios[name].with_settings(**settings)))
        )
    sound = [posterior.data for posterior in aligned.values() if isinstance(posterior, Posterior)]
    longest = max(sound, key=lambda data: (data.t[-1], len(data.t)), default=first.data)
    return {
        name: attempted(partial(_as_long_as, posterior, longest)) if isinstance(posterior, Posterior) else posterior
        for name, posterior in aligned.items()
    }


def _start_of(data: Observations) -> float:
    return data.calendar.start if data.calendar else float(data.origin)


def _priors_in_common(posterior: Posterior) -> tuple[str, ...]:
    """Return the setting `free`, with this place's default priors for the shared and pooled values that have none."""
    fit = posterior.scenario.fit
    wanted = {*fit.shared, *fit.pooled} - {prior.name for prior in fit.free}
    defaults = [block.prior.free for block in posterior.space.noise.scalars if block.name in wanted]
    follows_data = [str(prior) for prior in defaults if prior.family == "loguniform"]
    return (*posterior.scenario["free"], *follows_data)


def _as_long_as(posterior: Posterior, longest: Observations) -> Posterior:
    """Return the posterior with blank rows up to the last of the `longest` data."""
    data = posterior.data
    missing = longest.t[-1] - data.t[-1]
    if missing > data.spacing / 2 and not data.held_out:
        posterior = Posterior(posterior.scenario, with_rows_ahead(data, missing))
    knots = posterior.data.knots
    is_in_step = len(knots) == len(longest.knots) and np.allclose(knots, longest.knots)
    if posterior.scenario.fit.shared_drift and not is_in_step:
        raise InputError("its rows fall on other days than the other places', so it cannot share their drift.")
    return posterior


def _place_of(posterior: Posterior) -> Place:
    """Return what another process needs of a posterior, which is not the files that it was read from."""
    return Place(
        secrets.token_hex(8), replace(posterior.scenario, contents=None, resources=Resources(1)), posterior.data
    )


def _joint_fit(places: Mapping[str, Place], mapped: Mapper, inputs: object) -> Generator[Waiting, None, JointFit]:
    for cached_inputs, cached in _cache:
        if cached_inputs == inputs:
            return replace(cached, places=places)
    joint = JointFit.of(places)
    yield from joint.run(mapped)
    _cache.append((inputs, joint))
    return joint


def _centre_draws(scenario: Scenario, joint: JointFit) -> Array:
    return joint.centre_draws(_CENTRE_DRAWS, np.random.default_rng(scenario.seed))


def _shared_estimates(scenario: Scenario, joint: JointFit) -> dict[str, Estimate]:
    space = joint.centre.space
    points = space.to_points(_centre_draws(scenario, joint)[:, : space.size])
    return {name: Estimate.of(draws[0], draws[1:]) for name, draws in zip(space.labels, points.T)}


def _calls_with_draws(scenario: Scenario, joint: JointFit, onward: Onward | None) -> Iterator[tuple[object, ...]]:
    if not joint.positions:
        return
    values = _centre_draws(scenario, joint)[: 1 + (_DRAWS_WITH_DRIFT if scenario.fit.drift else _CENTRE_DRAWS)]
    is_shared = np.array([name == scenario.fit.shared_drift for name in scenario.fit.drift])
    size, pull = joint.centre.walk_space.to_points(joint.centre.walk[None])[0] if is_shared.any() else (0.0, 1.0)
    walk = (size * is_shared, np.full(len(is_shared), pull))
    for index, name in enumerate(joint.positions):
        is_checked = scenario.run.check == "all" or (scenario.run.check == "sample" and index < _CHECKED_PLACES)
        yield joint.places[name], joint.draws_of(name, values), walk, joint.has_converged, is_checked, onward


def _by_itself(place: Place, onward: Onward | None) -> Generator[Result, None, Result | InputError]:
    posterior = (ParticlePosterior if place.scenario.is_random else Posterior)(place.scenario, place.data)
    rng = np.random.default_rng(place.scenario.seed).spawn(1)[0]
    return (yield from _outcome(posterior, checked_fit(posterior, rng), onward))


def _from_draws(
    place: Place, draws: Draws, walk: tuple[Array, Array], has_converged: bool, is_checked: bool, onward: Onward | None
) -> Generator[Result, None, Result | InputError]:
    posterior = posterior_of(place)
    if not is_checked:
        posterior = posterior.with_scenario(posterior.scenario.with_settings(check="off"))

    def fit() -> Generator[Result, None, Fitted | None]:
        points, picked = yield from tasks.with_paths(place, *draws, _PATHS)
        if len(set(picked)) < len(draws.coordinates) / 2:
            yield Result(failure=summaries.CANNOT_FOLLOW)
            return None
        best, points = points[0], points[1:]
        result = yield from fit_from(
            posterior, best, points, estimates_of(posterior, best, points, None), has_converged
        )
        common = CommonDrift(draws.commons[picked], *walk) if draws.commons.size else None
        fitted = yield from completed(Fitted(result, best, points, posterior, common=common), ())
        curves = yield from check_fit(fitted)
        notes: list[Note] = [*fitted.result.notes, *curves.notes, *summaries.of_wrong_solver(curves.correction)]
        return replace(fitted, result=replace(fitted.result, checked=curves.checked, notes=tuple(notes)))

    return (yield from _outcome(posterior, fit(), onward))


def _outcome(
    posterior: Posterior, task: Generator[Result, None, Fitted | None], onward: Onward | None
) -> Generator[Result, None, Result | InputError]:
    """Return the last result of a fit and of what follows it, or the error that stopped them."""
    last = Result(failure=summaries.CANNOT_FOLLOW)
    try:
        try:
            while True:
                last = next(task)
                yield last
        except StopIteration as end:
            fitted = end.value
        if fitted is None:
            return last
        last = fitted.result
        for last in onward(posterior, fitted) if onward else ():
            yield last
    except InputError as error:
        return error
    return last
