"""Edits of the session that take from a result, or that change the question which a view asks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ztui.app.form.spreads import following, spread_of, usual_spread, with_spread
from ztui.app.pins import is_pin_of, pin_of, pinned_part
from ztui.app.session import Session
from ztui.app.views import CHART, FIT, PLAN, STABILITY, best_values, default_range, with_best_fit
from ztui.app.workspace import MAX_PINS, Workspace
from ztui.model.errors import InputError
from ztui.model.text import exact, listed
from ztui.results import Note, Pin, Plan, Rank
from ztui.scenario.interventions import Intervention
from ztui.scenario.notations.basic import Variant
from ztui.scenario.notations.uncertainty import Uncertain
from ztui.scenario.scenario import Scenario
from ztui.scenario.schedules import point_names, schedules_of, with_plan
from ztui.scenario.usage import why_unused

_CARRIED_DRAWS = 512


def open_as_run(session: Session, values: Mapping[str, float]) -> None:
    """Show the Chart view with these values, such as those of a sweep's cell."""
    with session.errors_in_log():  # an equilibrium may lie outside a state's bounds
        if session.workspace.view is PLAN:
            session.set_view(CHART, with_plan(session.scenario, values).with_certain(values))
        else:
            session.set_view(CHART, session.scenario.with_values(values).with_certain(values))


def toggle_diagram(session: Session, name: str) -> None:
    """Draw the bifurcation diagram along the named value, or close it if it is on show.

    With no name, the value is that of the last diagram, or else the first parameter.
    """
    scenario = session.scenario
    span = scenario.analyse.threshold
    is_same_value = span and name in ("", span.name)
    if is_same_value and session.workspace.shows_diagram:
        session.set_view(STABILITY, scenario.with_settings(threshold=""))
        return
    if not is_same_value:
        span = default_range(scenario, name)
    session.set_view(STABILITY, scenario.with_settings(threshold=str(span or ""), at=()))


def toggle_intervention(session: Session, intervention: Intervention) -> None:
    """Add the intervention, or remove it if it is there. Adding one to a fit turns its forecast on."""
    workspace = session.workspace
    if intervention in workspace.interventions:
        session.edit(workspace.reopened(workspace.opened, without=intervention))
        return
    scenario = intervention.added_to(session.scenario)
    if session.fit:
        scenario = replace(scenario, study="forecast")
    session.set_scenario(scenario, Note("Added. The arrows turn it, and w removes it."))


def pin(session: Session) -> None:
    """Pin the run or the fit on show. Past `MAX_PINS`, the oldest pin is dropped."""
    run = session.run
    result = run and pinned_part(run.result)
    if not run or not result:
        session.say(Note("Runs are pinned in the Chart view, and finished fits in the Fit view."))
        return
    new_pin = pin_of(session.workspace.name_of(run), run.scenario, result)
    pins = (*session.workspace.pins, new_pin)[-MAX_PINS:]
    session.edit(replace(session.workspace, pins=pins), Note(f"Pinned as '{new_pin.name}'. C compares, and P removes."))


def compared_runs(session: Session) -> tuple[Pin, ...]:
    """Return the pinned runs, and then the current one unless it is pinned: that on show, or else the Chart view's."""
    pins = session.workspace.pins
    for run in (session.run, session.runs.get(CHART.study)):
        result = run and pinned_part(run.result)
        if run and result:
            if any(is_pin_of(pin, result) for pin in pins):
                return pins
            return (*pins, pin_of(session.workspace.name_of(run), run.scenario, result))
    return pins


def unpin(session: Session) -> None:
    session.edit(replace(session.workspace, pins=()))


def adopt_fit(session: Session) -> None:
    """Put the best fit's values in the form, and show their run."""
    fit = session.fit
    if not fit:
        session.say(Note("There is no fit to adopt. The Fit view makes one."))
        return
    names = list(best_values(session.scenario, fit)) or ["nothing"]
    caveat = " Only the Fit view shows the drift." if session.scenario.fit.drift else ""
    notice = Note(f"The form now holds the best fit of {listed(names)}.{caveat}")
    session.set_view(CHART, with_best_fit(session.scenario, fit), notice)


def adopt_posterior(session: Session) -> None:
    """Make the fitted values uncertain, by an even sample of the fit's draws, and show their runs."""
    fit = session.fit
    names = list(best_values(session.scenario, fit)) if fit and fit.draws else []
    if not fit or not names:
        session.say(Note("There is no posterior to carry over. The Fit view makes one, by MCMC."))
        return
    scenario = with_best_fit(session.scenario, fit)
    scenario = scenario.with_settings(t_end=max(scenario.run.t_end, session.scenario.run.t_end))  # plans look ahead
    for name in names:
        draws = fit.draws[name]
        sample = draws[np.linspace(0, len(draws) - 1, min(len(draws), _CARRIED_DRAWS)).astype(int)]
        scenario = with_spread(scenario, name, Uncertain(name, draws=tuple(sample.tolist())))
    caveat = " Only the Fit view shows the drift." if scenario.fit.drift else ""
    session.set_view(
        CHART, scenario, Note(f"The fit's draws of {listed(names)} now give every view its uncertainty.{caveat}")
    )


def adopt_plan(session: Session) -> None:
    """Put the best plan so far in the form, and show its run."""
    plan = session.result
    if not isinstance(plan, Plan) or not plan.best.keys() >= _values_varied(session):
        session.say(Note("There is no plan to adopt yet."))
        return
    what = "the best plan" if plan.feasible else "the nearest miss, which breaks a limit"
    scenario = with_plan(session.scenario, plan.best).with_certain(plan.best)
    session.set_view(CHART, scenario, Note(f"The form now holds {what}. u goes back."))


def _values_varied(session: Session) -> set[str]:
    scenario = session.scenario
    names = {name for decision in scenario.plan.vary for name in decision.names if name in scenario.model.quantities}
    return names.union(*(point_names(series, scenario.model) for series in schedules_of(scenario)))


def toggle_uncertain(session: Session, name: str) -> None:
    """Give the named value a spread, or take away the one that it has."""
    scenario = session.scenario
    if not name:
        session.say(Note("Highlight a parameter or a starting value, and % makes it uncertain."))
        return
    if spread_of(scenario, name):
        session.set_scenario(with_spread(scenario, name, None))
        return
    try:
        scenario = with_spread(scenario, name, usual_spread(scenario, name))
    except InputError as error:
        session.say(Note(str(error), Rank.ERROR))
        return
    notice = Note(f"{scenario.model.label(name)} is uncertain. The row under it sets how much.")
    if why_unused(replace(scenario, study=session.workspace.study), "uncertain"):
        session.set_view(CHART, scenario, notice)
    else:
        session.set_scenario(scenario, notice)


def with_variant(workspace: Workspace, name: str) -> Scenario:
    """Return the scenario with its changed values as a variant of this name, and itself as it was opened."""
    if not name.strip():
        raise InputError("Give it a name, such as Early and hard.")
    changed = workspace.changes().values
    before = workspace.scenario
    scenario = replace(before, values=dict(workspace.opened.values))
    for value_name in changed:
        scenario = following(before, scenario, value_name)
    variant = Variant(name.strip(), tuple((value_name, exact(value)) for value_name, value in changed.items()))
    others = [str(one) for one in scenario.chart.compare] or [str(Variant("As it was", ()))]
    return scenario.with_settings(compare=[*others, str(variant)])


def toggle_forecast(session: Session) -> None:
    if session.workspace.shows_rt:
        session.say(Note("A forecast needs a model. i imports the file again, and can fit one."))
    elif session.workspace.shows_backtest:
        session.set_view(FIT, replace(session.scenario, study="forecast").with_settings(origins=None))
    elif session.workspace.shows_forecast:
        session.set_view(FIT, replace(session.scenario, study="fit").with_settings(horizon=None, hold_out=0))
    else:
        session.set_view(FIT, replace(session.scenario, study="forecast"))
