"""Edits of the session that take from a result, or that change the question which a view asks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ztui.app.pins import is_pin_of, pin_of, pinned_part
from ztui.app.session import Session
from ztui.app.views import CHART, FIT, STABILITY, best_values, default_range, with_best_fit
from ztui.app.workspace import MAX_PINS
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Note, Pin, Rank
from ztui.scenario.interventions import Intervention


def open_as_run(session: Session, values: Mapping[str, float]) -> None:
    """Show the Chart view with these values, such as those of a sweep's cell."""
    try:
        session.set_view(CHART, session.scenario.with_values(values))
    except InputError as error:  # an equilibrium may lie outside a state's bounds
        session.say(Note(str(error), Rank.ERROR))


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


def toggle_forecast(session: Session) -> None:
    if session.workspace.shows_rt:
        session.say(Note("A forecast needs a model. i imports the file again, and can fit one."))
    elif session.workspace.shows_backtest:
        session.set_view(FIT, replace(session.scenario, study="forecast").with_settings(origins=None))
    elif session.workspace.shows_forecast:
        session.set_view(FIT, replace(session.scenario, study="fit").with_settings(horizon=None, hold_out=0))
    else:
        session.set_view(FIT, replace(session.scenario, study="forecast"))
