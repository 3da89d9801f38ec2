"""The studies, and where each shows in the app and the commands."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class StudySpec:
    name: str
    noun: str  # in messages
    view: str = ""  # its tab in the app. One that shows in none cannot be a file's `study`.
    settings: tuple[str, ...] = ()  # in its view's form, above the parameters, and in its --help
    command: str = ""
    help: str = ""  # of its command
    tables: tuple[str, ...] = ()  # of the settings that its command's help lists
    more_flags: tuple[str, ...] = ()  # other settings that its help lists
    chosen_by: str = ""  # where it shares another study's command, the flag that picks it
    shown_in: str = ""  # where it has no view of its own, the study whose view it shares
    checks_when_idle: bool = False  # in the app, so that a key reaches its curve first
    prints_notes: bool = False  # beside a CSV that has no room for its findings
    keeps_partial: bool = False  # Ctrl+C gives the result so far


_FIT: tuple[str, ...] = ("data", "observe", "free", "drift", "noise", "lag", "weekdays", "method", "window", "horizon")
_FIT += ("hold_out", "known", "seasons", "origin", "blanks", "draws", "particles", "rivals", "generation")
_FIT += ("values", "shared", "pooled", "shared_drift", "quantiles", "paths", "chance", "hub", "reference_date")
_FIT += ("origins", "truth", "day_of_year")
_RT = ("data", "observe", "generation", "smooth", "window", "blanks")
_TABLE: tuple[str, ...] = (
    "time",
    "where",
    "by",
    "place",
    "as_of",
    "known_on",
    "count",
    "cumulative",
    "sheet",
    "time_format",
    "first_year",
)
_TABLE += ("decimal", "date_order", "delimiter", "header_line", "encoding")
_OF_FITS = ("engine", "dt", "seed", "check", "columns")
# fmt: off
STUDIES = {study.name: study for study in (
    StudySpec("simulate", "a run", "Chart", (), "run", "run a model, or a preset's own study",
              ("", "uncertainty", "phase", "chart"), ("measure",), checks_when_idle=True),
    StudySpec("phase", "a phase portrait", "Phase", ("planes",), "run", chosen_by="planes", checks_when_idle=True),
    StudySpec("sweep", "a sweep", "Sweep",
              ("x", "y", "measure", "contour", "map", "lines", "regions", "label", "at", "period"),
              "sweep", "map a measure over one or two parameters", ("sweep", "uncertainty", "", "chart")),
    StudySpec("analyse", "an analysis", "Stability", ("threshold", "at", "period"),
              "analyse", "find equilibria, stability, R0, thresholds or sensitivities", ("analyse", "uncertainty"),
              ("check",), prints_notes=True),
    StudySpec("bifurcate", "a bifurcation diagram", "", ("x", "threshold"),
              "bifurcate", "draw the equilibria and cycles along one parameter",
              prints_notes=True, shown_in="analyse"),
    StudySpec("fit", "a fit", "Fit", (*_FIT, *_TABLE),
              "fit", "fit a model to data", ("fit", "table"),
              _OF_FITS, prints_notes=True),
    StudySpec("forecast", "a forecast", "", (),
              "forecast", "fit a model to data, and carry it forward", ("fit", "forecast", "table"),
              _OF_FITS, prints_notes=True, shown_in="fit"),
    StudySpec("backtest", "a back-test", "", (),
              "backtest", "forecast from past dates, and score that against what happened",
              ("backtest", "fit", "table"), _OF_FITS, prints_notes=True, shown_in="fit"),
    StudySpec("rt", "Rt with no model", "", (*_RT, *_TABLE),
              "rt", "estimate Rt from counts and a generation interval, with no model",
              prints_notes=True, shown_in="fit"),
    StudySpec("sensitivity", "sensitivities", "Sensitivity", ("sensitivity",), "analyse", chosen_by="sensitivity",
              keeps_partial=True),
    StudySpec("optimise", "a plan", "Plan", ("vary", "minimise", "maximise", "subject_to", "risk"),
              "optimise", "find the best values under limits: the best intervention", ("optimise", "uncertainty", ""),
              ("tolerance",), prints_notes=True, keeps_partial=True),
    StudySpec("verify", "the papers' claims"),
    StudySpec("measure", "the check of a lesson's task"),
)}
# fmt: on
VIEWED_STUDIES = tuple(name for name, study in STUDIES.items() if study.view or study.shown_in)
MODEL_VIEW = "Model"  # which shows the model itself, and no study
VIEW_NAMES = (*(study.view for study in STUDIES.values() if study.view), MODEL_VIEW)
_ASKED_BY = {"vary": "optimise", "origins": "backtest", "generation": "rt", "horizon": "forecast"}
_ASKED_BY |= {"hold_out": "forecast", "data": "fit", "sensitivity": "sensitivity", "threshold": "bifurcate"}
_ASKED_BY |= {"x": "sweep", "planes": "phase"}


def study_asked_for(own_study: str, settings: Collection[str]) -> str:
    """Return the study that a brief is of: the first that these settings ask for, or else the target's own.

    Data are for whichever study of data the target has.
    """
    for setting, study in _ASKED_BY.items():
        is_for_own_study = setting == "data" and STUDIES[own_study].shown_in == "fit"
        if setting in settings and not is_for_own_study:
            return study
    return own_study
