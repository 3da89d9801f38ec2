"""The studies, and where each shows in the app and the commands. This is plain data, so any layer may read it.

A study is the function NAME in `studies/NAME.py`: a generator of ever more complete results, of which only the last
has a `progress` of 1. To stop one, cease to iterate. The class of its result, in `results/KIND.py`, gives the CSV and
the JSON, and `charts/pages/KIND.py` gives its pages.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ztui.results import Result
    from ztui.scenario.scenario import Scenario


@dataclass(frozen=True)
class StudySpec:
    name: str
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


_FIT = ("data", "observe", "free", "noise", "method", "window", "horizon", "hold_out", "known", "seasons", "origin")
_TABLE: tuple[str, ...] = ("time", "where", "count", "cumulative", "sheet", "time_format", "first_year", "decimal")
_TABLE += ("date_order", "delimiter", "header_line", "encoding")
_OF_FITS = ("engine", "dt", "seed", "check")
# fmt: off
STUDIES = {study.name: study for study in (
    StudySpec("simulate", "Chart", (), "run", "run a model, or a preset's own study", ("", "phase", "chart"),
              checks_when_idle=True),
    StudySpec("phase", "Phase", ("planes",), "run", chosen_by="planes", checks_when_idle=True),
    StudySpec("sweep", "Sweep", ("x", "y", "measure", "contour", "map", "lines", "regions", "label", "at", "period"),
              "sweep", "map a measure over one or two parameters", ("sweep", "", "chart")),
    StudySpec("analyse", "Stability", ("threshold", "at", "period"),
              "analyse", "find equilibria, stability, R0, thresholds or sensitivities", ("analyse",),
              ("check",), prints_notes=True),
    StudySpec("bifurcate", "", ("x", "threshold"), "bifurcate", "draw the equilibria and cycles along one parameter",
              prints_notes=True, shown_in="analyse"),
    StudySpec("fit", "Fit", (*_FIT, "draws", "particles", *_TABLE), "fit", "fit a model to data", ("fit", "table"),
              _OF_FITS, prints_notes=True),
    StudySpec("forecast", "", (), "forecast", "fit a model to data, and carry it forward", ("fit", "table"),
              _OF_FITS, prints_notes=True, shown_in="fit"),
    StudySpec("sensitivity", "Sensitivity", ("sensitivity",), "analyse", chosen_by="sensitivity"),
    StudySpec("verify"),
)}
# fmt: on
VIEWED_STUDIES = tuple(name for name, study in STUDIES.items() if study.view or study.shown_in)


def run_study(scenario: Scenario) -> Generator[Result, None, None]:
    """The results of the scenario's own study, whose module is imported when first asked for."""
    return getattr(import_module(f"ztui.studies.{scenario.study}"), scenario.study)(scenario)
