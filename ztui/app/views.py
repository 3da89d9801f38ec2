"""The views: each shows one study of the scenario in the form."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    name: str
    study: str
    tables: tuple[str, ...] = ()  # of the settings that the form shows in this view, besides the run's


CHART = View("Chart", "simulate")
MODEL = View("Model", "simulate")
VIEWS = (CHART, MODEL)


def view_of(study: str) -> View:
    return next(view for view in VIEWS if view.study == study)
