"""The form's rows for a plan: what may change, and the aims."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import NamedTuple

from ztui.app.form.row import Row
from ztui.app.form.setting_words import measure_in_words
from ztui.model.calendar import Calendar, date_or_number
from ztui.model.errors import InputError
from ztui.model.groups import base_name
from ztui.model.text import counted, rounded
from ztui.results import Plan
from ztui.scenario.notations.planning import Decision
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of

DIRECTIONS = ("minimise", "maximise")


class Aim(NamedTuple):
    direction: str  # one of DIRECTIONS
    measure: str

    def __str__(self) -> str:
        return f"{self.direction} {self.measure}"


def aims_of(scenario: Scenario) -> list[Aim]:
    plan = scenario.plan
    return [
        Aim(way, str(measure))
        for way, measures in zip(DIRECTIONS, (plan.minimise, plan.maximise))
        for measure in measures
    ]


@dataclass(frozen=True)
class AimRow(Row):
    """The first aim or the second. Its text is "minimise MEASURE" or "maximise MEASURE", or "" for none."""

    index: int
    aim: Aim | None
    words: str
    is_new: bool

    @property
    def name(self) -> str:
        return "second aim" if self.index else "aim"

    @property
    def title(self) -> str:
        if not self.aim:
            return self.name.capitalize()
        return "Lowest" if self.aim.direction == "minimise" else "Highest"

    @property
    def shown(self) -> str:
        return self.words or "none"

    @property
    def editable(self) -> str:
        return str(self.aim or "")

    @property
    def hint(self) -> str:
        if self.aim:
            return f"{self.aim}. Enter changes it"
        return "Enter chooses one to trade off against the first" if self.index else "Enter chooses it"

    @property
    def is_changed(self) -> bool:
        return self.is_new

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        direction, _, measure = str(raw).strip().partition(" ")
        if direction and (direction not in DIRECTIONS or not measure.strip()):
            raise InputError("write minimise or maximise, and then a measure, as in minimise peak(I).")
        aims = aims_of(scenario)
        aims[self.index : self.index + 1] = [Aim(direction, measure)] if direction else []
        return scenario.with_settings(
            **{way: [aim.measure for aim in aims if aim.direction == way] for way in DIRECTIONS}
        )

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        return scenario.with_settings(**{way: opened[way] for way in DIRECTIONS})


def aim_rows(scenario: Scenario, opened: Scenario) -> list[AimRow]:
    """Return the row of the first aim, and once there is one that of a second."""
    aims = aims_of(scenario)
    rows = [
        AimRow(index, aim, measure_in_words(scenario, measure) or aim.measure, aim not in aims_of(opened))
        for index, (aim, measure) in enumerate(zip(aims, scenario.plan.aims))
    ]
    return rows if len(rows) > 1 else [*rows, AimRow(len(rows), None, "", is_new=False)]


@dataclass(frozen=True)
class DecisionRow(Row):
    """Something that the plan may change. It shows the best value, or until there is one its range."""

    decision: Decision
    label: str
    best: tuple[float, ...]  # of each of its values
    calendar: Calendar | None  # where it is an event's time

    @property
    def name(self) -> str:
        return f"vary {self.decision.subject}"

    @property
    def title(self) -> str:
        return f"  {self.label}"

    @property
    def subject(self) -> str:
        return self.decision.subject

    @property
    def _range(self) -> str:
        if self.decision.is_shares:
            return "shares"
        return " to ".join(date_or_number(end, self.calendar, 3) for end in (self.decision.low, self.decision.high))

    @property
    def shown(self) -> str:
        if len(self.best) == 1:
            is_whole_day = self.calendar and type(self.calendar.exactly(self.best[0])) is datetime.date
            return date_or_number(self.best[0], self.calendar if is_whole_day else None, 4)
        if not self.best:
            return self._range
        if self.decision.is_shares and len(self.best) <= 4:
            return ":".join(rounded(round(100 * share)) for share in self.best)
        return counted(len(self.best), "value")

    @property
    def editable(self) -> str:
        return str(self.decision)

    @property
    def hint(self) -> str:
        if self.decision.is_shares:
            return "shares that add up to 1; ] lists them"
        return f"the best from {self._range}. Enter changes that range"

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        return scenario.with_settings(vary=[str(raw if one == self.decision else one) for one in scenario.plan.vary])

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        """Put back the range that `opened` has for it. If that has none, the plan no longer changes it."""
        return self.enter(scenario, next((one for one in opened.plan.vary if one.names == self.decision.names), ""))


def decision_rows(scenario: Scenario, plan: Plan | None, calendar: Calendar | None) -> list[DecisionRow]:
    """Return a row for each entry of the setting `vary`."""
    rows = []
    for decision in scenario.plan.vary:
        best: list[float] = []
        for name in decision.names if plan else ():
            assert plan
            if name in plan.schedules:
                best += plan.schedules[name]["value"].tolist()
            elif name in plan.best:
                best.append(plan.best[name])
        name = decision.names[0] if len(decision.names) == 1 else base_name(decision.subject)
        rows.append(
            DecisionRow(decision, scenario.model.label(name), tuple(best), calendar_of(scenario, name, calendar))
        )
    return rows
