"""Every action, declared once. The table gives the key bindings, the footer, the palette and the help."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ztui.app.session import Session
from ztui.app.views import FIT, MODEL, STABILITY, VIEWS
from ztui.results import Backtest, Course, Diagram, Fit, Forecast, Places, Plan, Portrait, Seasons, Sobol


@dataclass(frozen=True)
class Action:
    """Something that a key does."""

    keys: str  # as Textual names them
    shown: str  # the key, as the help and the footer name it
    call: str  # Textual's action: "turn(1)" calls `action_turn(1)`
    help: str
    hint: str = ""  # its label in the footer, if it has one
    applies: Callable[[Session], bool] = lambda session: True  # whether it has something to act on now
    is_hinted: Callable[[Session], bool] = lambda session: True  # whether the footer offers it now


class KeyHint(NamedTuple):
    """A key in the footer, and what it does."""

    key: str
    label: str


def _is_in_lesson(session: Session) -> bool:
    return session.workspace.lesson is not None


def _has_twin(session: Session) -> bool:
    return bool(session.scenario.twin)


def _shows_fit(session: Session) -> bool:
    return session.fit is not None


def _can_adopt(session: Session) -> bool:
    return _shows_fit(session) or isinstance(session.result, Plan)


def _has_posterior(session: Session) -> bool:
    return bool(session.fit and session.fit.draws)


def _shows_time(session: Session) -> bool:
    return isinstance(session.shown, Course | Forecast)


def _shows_run(session: Session) -> bool:
    return isinstance(session.result, Course)


def _draws_random_numbers(session: Session) -> bool:
    return session.scenario.is_random or _shows_fit(session) or isinstance(session.result, Plan | Sobol)


def _has_picture(session: Session) -> bool:
    return session.has_picture


def _takes_ode_overlay(session: Session) -> bool:
    return session.scenario.engine.uses("with_ode") and not session.scenario.model.agents.tracings


def _has_pins(session: Session) -> bool:
    return bool(session.workspace.pins)


def _has_groups(session: Session) -> bool:
    model = session.scenario.model
    return _shows_run(session) and not model.grouped.keys().isdisjoint(model.compartments)


def _has_pages(session: Session) -> bool:
    if session.workspace.view is MODEL:
        return False
    if getattr(session.shown, "compared", None) or getattr(session.shown, "others", None):
        return True
    return isinstance(session.shown, Fit | Forecast | Backtest | Seasons | Portrait | Diagram | Plan | Sobol)


def _could_import(session: Session) -> bool:
    return session.workspace.view is FIT and not (session.fit or session.scenario.has_places)


def _could_forecast(session: Session) -> bool:
    return isinstance(session.result, Fit | Places) and session.workspace.shows_fit


def _could_show_diagram(session: Session) -> bool:
    return session.workspace.view is STABILITY and not session.workspace.shows_diagram


GROUPS = {
    "Choose": (
        Action("slash", "/", "find", "Find a preset or model", "presets"),
        Action("o", "o", "open_file", "Open a model or scenario file"),
        Action("N", "N", "new_model", "Start a new model from a template", "new"),
        Action("i", "i", "import_data", "Import a data file to fit", "data", is_hinted=_could_import),
        Action("v", "v", "twin", "Switch to the preset's twin", "twin", _has_twin),
        Action("V", "V", "verify", "Verify the papers' claims"),
    ),
    "Change": (
        Action("left", "←", "turn(-1)", "Lower the value, or move the cursor left"),
        Action("right", "→", "turn(1)", "Raise the value, or move the cursor right"),
        Action("comma", ",", "turn(-0.1)", "Lower it a little"),
        Action("full_stop", ".", "turn(0.1)", "Raise it a little"),
        Action("less_than_sign", "<", "turn(-10)", "Halve it"),
        Action("greater_than_sign", ">", "turn(10)", "Double it"),
        Action("enter", "Enter", "enter", "Type a value, open a group, or open the cell or place at the cursor"),
        Action("x,backspace,delete", "x", "reset", "Reset the value"),
        Action("X", "X", "reset_all", "Reset every value"),
        Action("e", "e", "edit", "Edit the model beside its chart; a preset is copied first", "edit"),
        Action("E", "E", "external_editor", "Edit the model in your own $EDITOR"),
        Action("w", "w", "intervene", "What if: add an intervention, or remove one", "what if", is_hinted=_shows_time),
        Action(
            "percent_sign",
            "%",
            "toggle_uncertain",
            "Make the value uncertain, or certain again",
            "uncertain",
            is_hinted=_shows_run,
        ),
        Action("K", "K", "keep_variant", "Keep the changed values as a named variant, and compare it"),
        Action("u", "u", "undo", "Undo", "undo", is_hinted=lambda session: session.history.can_undo),
        Action("U", "U", "redo", "Redo"),
    ),
    "Run": (
        Action("r", "r", "run", "Run again"),
        Action("escape", "Esc", "back", "Stop the run and keep what is done, or go back to the form"),
        Action(
            "H",
            "H",
            "forecast",
            "Forecast from the fit, up to a horizon; on or off",
            "forecast",
            is_hinted=_could_forecast,
        ),
        Action("a", "a", "adopt", "Adopt the best fit or plan: carry it into the form", "adopt", _can_adopt),
        Action("A", "A", "adopt_posterior", "Adopt the fit with its uncertainty", applies=_has_posterior),
        Action("n", "n", "reseed", "Draw a new seed", "new seed", _draws_random_numbers),
        Action("space", "Space", "pause", "Pause the picture, or go on", "pause", _has_picture),
        Action("f", "f", "speed(1)", "Play the picture faster", "faster", _has_picture),
        Action("F", "F", "speed(-1)", "Play the picture slower", applies=_has_picture),
        Action(
            "d",
            "d",
            "toggle_setting('with_ode')",
            "Lay the deterministic ODE over Gillespie's runs",
            "ODE",
            _takes_ode_overlay,
        ),
        Action("s", "s", "save", "Save the result, with its scenario", "save"),
        Action("y", "y", "copy", "Copy the CSV, the model or the command to your clipboard", "copy"),
        Action("p", "p", "pin", "Pin this run, to compare later ones with it", "pin", _shows_run),
        Action("C", "C", "compare", "Compare the pinned runs in a table; name and save them", "compare", _has_pins),
        Action("P", "P", "unpin", "Remove the pinned runs", applies=_has_pins),
    ),
    "Look": (
        *(Action(str(n), str(n), f"view({n - 1})", f"{view.name} view") for n, view in enumerate(VIEWS, 1)),
        Action("left_square_bracket", "[", "page(-1)", "Previous page of the view"),
        Action("right_square_bracket", "]", "page(1)", "Next page of the view", "next page", _has_pages),
        Action(
            "b",
            "b",
            "bifurcate",
            "Bifurcation diagram along the highlighted value, on or off",
            "diagram",
            is_hinted=_could_show_diagram,
        ),
        Action("l", "l", "toggle_setting('log')", "Logarithmic axis, on or off", "log axis"),
        Action("c", "c", "cursor", "Cursor: read values off the chart, or scroll the view", "cursor"),
        Action("h", "h", "curves", "Show or hide curves", "hide"),
        Action("G", "G", "break_down", "Break a total down by group; again for the next", "groups", _has_groups),
        Action("L", "L", "log", "The whole log"),
        Action("z", "z", "maximise", "Zoom the view to the whole screen, and back", "zoom"),
        Action("plus,equals_sign", "+", "magnify(2)", "Narrow the time axis, around the cursor"),
        Action("minus", "-", "magnify(0.5)", "Widen the time axis"),
    ),
    "Lessons": (
        Action("m", "m", "next_step", "Move on to the lesson's next step", applies=_is_in_lesson),
        Action("M", "M", "previous_step", "Move back a step, and begin it anew", applies=_is_in_lesson),
        Action("T", "T", "hint", "Tip: a hint for the task, on or off", applies=_is_in_lesson),
        Action(
            "Q",
            "Q",
            "leave_lesson",
            "Put the lesson aside, or go back to it",
            "lesson",
            applies=lambda session: session.guide.bookmark is not None,
            is_hinted=lambda session: session.guide.is_left,
        ),
    ),
    "App": (
        Action("g", "g", "app.cycle('glyphs')", "Glyphs: braille, blocks or plain ASCII"),
        Action("t", "t", "app.cycle('theme')", "Theme: dark or light"),
        Action("colon,ctrl+p", ":", "palette", "Palette of all actions (also Ctrl+P)"),
        Action("question_mark,f1", "?", "help", "Help", "help"),
        Action("ctrl+z", "Ctrl+Z", "app.suspend_process", "Suspend to the shell; fg comes back"),
        Action("q", "q", "quit", "Quit (Ctrl+C stops a run, and quits when idle)", "quit"),
    ),
}
ACTIONS = tuple(action for group in GROUPS.values() for action in group)


# A narrow footer has room for few keys. Those that a view or a result calls for go first, and then these in this order.
_USUAL_HINTS = "/seuwNpylch%z?q"


def hints(session: Session) -> list[KeyHint]:
    """Return the actions that the footer offers now, the most useful first."""

    def rank(action: Action) -> int:
        if action.call == "intervene" and session.fit:
            return -2
        return _USUAL_HINTS.find(action.shown)  # -1 for a key that only this view or result calls for

    actions = [action for action in applicable(session) if action.hint and action.is_hinted(session)]
    return [KeyHint(action.shown, action.hint) for action in sorted(actions, key=rank)]


def footer(session: Session, pane: str) -> tuple[KeyHint, ...]:
    """Return the keys to offer while a pane has the focus: "editor", "presets", "chart" or "form"."""
    if pane == "editor":
        return (
            KeyHint("F7", "select all"),
            KeyHint("Ctrl+Z", "undo"),
            KeyHint("Ctrl+S", "save"),
            KeyHint("Esc", "back to the form"),
        )
    pane_hints = _pane_hints(session, pane)
    if session.runner.is_running and session.runner.progress:
        pane_hints = [KeyHint("Esc", "stop"), pane_hints[0]]
    return (*pane_hints, *hints(session))


def _pane_hints(session: Session, pane: str) -> list[KeyHint]:
    if pane == "presets":
        return [KeyHint("↑↓", "choose"), KeyHint("Enter", "open")]
    if pane == "form":
        return [KeyHint("←→", "adjust")]
    chart_hints = [KeyHint("←→↑↓", "move")]
    if session.workspace.shows_sweep:
        chart_hints.append(KeyHint("Enter", "open cell"))
    elif session.workspace.shows_diagram or getattr(session.result, "trade_off", None):
        chart_hints.append(KeyHint("Enter", "open as a run"))
    return [*chart_hints, KeyHint("Esc", "back")]


def applicable(session: Session) -> list[Action]:
    """Return the actions that have something to act on now."""
    return [action for action in ACTIONS if action.applies(session)]


def help_lines() -> list[str]:
    """Return the lines of the help. A heading starts with "# "."""
    lines = ["Tab moves between the panes, and ↑ ↓ within one. A * marks a changed value."]
    for group, actions in GROUPS.items():
        lines += ["", f"# {group}", *(f"{action.shown:>6}  {action.help}" for action in actions)]
    return lines
