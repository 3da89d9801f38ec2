"""A model with values, events and settings. A preset, a saved run, the form and a command line are each a scenario."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Number
from ztui.model.model import Event, Model, Quantity
from ztui.model.parser import parse_number
from ztui.model.text import rounded
from ztui.scenario.settings import RANDOM_ENGINES, SETTINGS

MAX_JOBS = 1024
STUDIES = ("simulate", "phase", "sweep", "analyse", "sensitivity", "fit")


@dataclass(frozen=True)
class Resources:
    """Where the work is done. It never changes a result, and is never read from a file or written to one."""

    jobs: int = 0  # every core that is ours, by default
    scheduler: str = ""  # the address of a Dask cluster, for sweeps and ensembles

    def __post_init__(self) -> None:
        if not 0 <= self.jobs <= MAX_JOBS:
            raise InputError(f"jobs must be from 1 to {MAX_JOBS}.")


@dataclass(frozen=True)
class Scenario:
    model: Model
    values: Mapping[str, float] = field(default_factory=dict)  # parameters and starting states that differ
    settings: Mapping[str, Any] = field(default_factory=dict)
    events: tuple[Event, ...] = ()  # besides the model's own
    data: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # observations: `t` and a column for a curve
    study: str = "simulate"
    name: str = ""
    title: str = ""
    source: str = ""
    note: str = ""
    twin: str = ""
    files: tuple[Path, ...] = ()  # the user's files that it was read from
    resources: Resources = Resources()

    def __getitem__(self, setting: str) -> Any:
        """A setting: the scenario's own, else the model's, else the default."""
        if setting in self.settings:
            return self.settings[setting]
        return dict(self.model.settings).get(setting, SETTINGS[setting].default)

    def with_settings(self, **raw: object) -> Scenario:
        read = {name: SETTINGS[name].read(value, self.model) for name, value in raw.items()}
        return replace(self, settings={**self.settings, **read})

    def with_values(self, raw: Mapping[str, object]) -> Scenario:
        """Set parameters, starting states or settings. The model's own names come first."""
        values, settings = dict(self.values), {}
        for name, value in raw.items():
            if name in self.model.quantities:
                try:
                    values[name] = parse_number(value)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
                self.model.quantities[name].check(values[name])
            elif name in self.model.derived_names:
                raise InputError(f"{name} is derived from other values. Set those instead.")
            elif name in SETTINGS:
                settings[name] = value
            else:
                raise InputError(unknown("name", name, self.model.quantities, SETTINGS))
        return replace(self, values=values).with_settings(**settings)

    def start(self) -> dict[str, float]:
        """The value of every name at t = 0. Raises if one that follows from others is out of its range."""
        start = self.model.start(self.values)
        for name, quantity in self.model.quantities.items():
            quantity.check(start[name])
        return start

    def as_model(self) -> Model:
        """The model with the scenario's values, events and run settings as its own."""

        def taken(quantities: tuple[Quantity, ...]) -> tuple[Quantity, ...]:
            return tuple(
                replace(q, value=Number(self.values[q.name])) if q.name in self.values else q for q in quantities
            )

        model = self.model
        settings = dict(model.settings) | {
            n: v for n, v in self.settings.items() if not SETTINGS[n].table and n != "seed"
        }
        return replace(
            model,
            states=taken(model.states),
            parameters=taken(model.parameters),
            events=self.all_events,
            settings=(*settings.items(),),
        )

    @property
    def inputs(self) -> tuple[Path, ...]:
        return (*self.files, *([Path(os.path.expanduser(self["data"]))] if self["data"] else ()))

    @property
    def is_random(self) -> bool:
        return self["engine"] in RANDOM_ENGINES

    def seeded(self, anew: bool = False) -> Scenario:
        """With a seed, if it has none."""
        if anew or self["seed"] is None:
            return self.with_settings(seed=secrets.randbelow(10**6))
        return self

    @property
    def all_events(self) -> tuple[Event, ...]:
        return (*self.model.events, *self.events)

    @property
    def shown(self) -> tuple[str, ...]:
        return self["show"] or self.model.state_names

    @property
    def time_label(self) -> str:
        return self["time_label"] or (self.model.time_unit if self["time_scale"] == 1 else "")

    def told_time(self, t: float) -> str:
        """A time as the chart's axis would give it."""
        amount = rounded(t / self["time_scale"])
        is_singular = amount == "1" and len(self.time_label) > 3
        return f"{amount} {self.time_label.removesuffix('s' * is_singular)}".strip()
