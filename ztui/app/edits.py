"""Edits of the session that take from a result, or that change the question which a view asks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ztui.app.pins import pin_of
from ztui.app.session import Session
from ztui.app.views import CHART, FIT, STABILITY, default_range, with_best_fit
from ztui.app.workspace import MAX_PINS
from ztui.model.errors import InputError
from ztui.model.text import listed
from ztui.results import Ensemble, Note, Pin, Rank, Trajectory
from ztui.scenario.interventions import Intervention


def open_as_run(session: Session, values: Mapping[str, float]) -> None:
    try:
        session.set_view(CHART, session.scenario.with_values(values))
    except InputError as error:  # an equilibrium may lie outside a state's bounds
        session.say(Note(str(error), Rank.ERROR))


def toggle_diagram(session: Session, name: str) -> None:
    """Draw the bifurcation diagram along a value, or by default the first parameter; or put away the one shown."""
    scenario, span = session.scenario, session.scenario.analyse.threshold
    if span and session.workspace.study == "bifurcate" and name in ("", span.name):
        session.set_view(STABILITY, scenario.with_settings(threshold=""))
        return
    if not span or name not in ("", span.name):
        span = default_range(scenario, name)
    session.set_view(STABILITY, scenario.with_settings(threshold=str(span or ""), at=()))


def toggle_intervention(session: Session, intervention: Intervention) -> None:
    """Add it, or remove it if it is there."""
    workspace = session.workspace
    if intervention in workspace.interventions:
        session.edit(workspace.reopened(workspace.opened, without=intervention))
    else:
        scenario = intervention.added_to(session.scenario)
        scenario = replace(scenario, study="forecast") if session.fit else scenario
        session.set_scenario(scenario, Note("Added. The arrows turn it, and w removes it."))


def pin(session: Session) -> None:
    if (run := session.run) and isinstance(run.result, Trajectory | Ensemble):
        pin = pin_of(session.workspace.name_of(run), run.scenario, run.result)
        pins = (*session.workspace.pins, pin)[-MAX_PINS:]
        session.edit(replace(session.workspace, pins=pins), Note(f"Pinned as '{pin.name}'. C compares, and P removes."))
    else:
        session.say(Note("Runs are pinned in the Chart view."))


def compared_runs(session: Session) -> tuple[Pin, ...]:
    """The pinned runs, and then the run on show, or else the Chart view's, unless it is one of them."""
    pins = session.workspace.pins
    for run in (session.run, session.runs.get("simulate")):
        if run and isinstance(run.result, Trajectory | Ensemble):
            is_pinned = any(pin.rows is run.result.rows for pin in pins)
            return pins if is_pinned else (*pins, pin_of(session.workspace.name_of(run), run.scenario, run.result))
    return pins


def unpin(session: Session) -> None:
    session.edit(replace(session.workspace, pins=()))


def adopt_fit(session: Session) -> None:
    if session.fit:
        scenario, names = with_best_fit(session.scenario, session.fit)
        session.set_view(CHART, scenario, Note(f"The form now holds the best fit of {listed(names or ['nothing'])}."))
    else:
        session.say(Note("There is no fit to adopt. The Fit view makes one."))


def toggle_forecast(session: Session) -> None:
    if session.workspace.study == "forecast":
        session.set_view(FIT, replace(session.scenario, study="fit").with_settings(horizon=None, hold_out=0))
    else:
        session.set_view(FIT, replace(session.scenario, study="forecast"))
