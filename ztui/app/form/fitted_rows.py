"""The form's rows for the values that a fit estimates."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ztui.app.form.row import Row
from ztui.app.form.setting_words import prior_in_words, prior_range
from ztui.model.calendar import Calendar, date_or_number
from ztui.results import Estimate
from ztui.scenario.notations.fitting import Prior, drift_parameters, is_reported_share, is_weekday_ratio
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import calendar_of


@dataclass(frozen=True)
class FittedRow(Row):
    """A free value. It shows its estimate, or until there is one its prior. Entering text replaces that prior."""

    value_name: str
    label: str
    value_unit: str
    prior: Prior | None  # None for a noise scale or a reported share that is left to its default
    estimate: Estimate | None
    calendar: Calendar | None  # where it is an event's time
    bounds: tuple[float, float]  # of the value, at which its prior is cut

    @property
    def name(self) -> str:
        return f"free {self.value_name}"

    @property
    def title(self) -> str:
        return self.label

    @property
    def subject(self) -> str:
        return self.value_name

    @property
    def unit(self) -> str:
        return self.value_unit

    @property
    def shown(self) -> str:
        if self.estimate:
            return self._written(self.estimate.median)
        return prior_range(self._cut(self.prior), self._written) if self.prior else ""

    @property
    def editable(self) -> str:
        return str(self.prior or "")

    @property
    def hint(self) -> str:
        parts = []
        if self.estimate:
            parts.append(f"95% from {self._written(self.estimate.q025)} to {self._written(self.estimate.q975)}")
        parts.append(f"prior {prior_in_words(self._cut(self.prior), self._written)}" if self.prior else "default prior")
        return "; ".join(parts)

    def _cut(self, prior: Prior) -> Prior:
        """Return a prior that is a range as it is in force, within the value's bounds."""
        if prior.family not in ("uniform", "loguniform"):
            return prior
        low, high = prior.arguments
        return replace(prior, arguments=(max(low, self.bounds[0]), min(high, self.bounds[1])))

    def _written(self, value: float) -> str:
        return date_or_number(value, self.calendar, 3)

    def enter(self, scenario: Scenario, raw: object) -> Scenario:
        priors = [str(raw) if prior.name == self.value_name else str(prior) for prior in scenario.fit.free]
        return scenario.with_settings(free="; ".join(priors if self.prior else [*priors, str(raw)]))

    def reset(self, scenario: Scenario, opened: Scenario) -> Scenario:
        """Put back the prior that `opened` has for it. If that has none, it is no longer free."""
        return self.enter(scenario, next((prior for prior in opened.fit.free if prior.name == self.value_name), ""))


def fitted_rows(scenario: Scenario, estimates: Mapping[str, Estimate], calendar: Calendar | None) -> list[FittedRow]:
    """Return a row for each free value, and then for each that the `estimates` add, such as a noise scale."""
    model = scenario.model
    priors = {prior.name: prior for prior in scenario.fit.free}
    added = [name for name in estimates if name not in priors and name not in model.quantities]
    added = [name for name in added if not is_weekday_ratio(name, model)]  # the log has them in one line
    rows = []
    for name in (*priors, *added):
        dates = calendar_of(scenario, name, calendar)
        quantity = model.quantities.get(name)
        unit = quantity.unit if quantity and not dates else ""
        bounds = (quantity.low, quantity.high) if quantity else (-math.inf, math.inf)
        label = _label(scenario, name, [*priors, *added])
        rows.append(FittedRow(name, label, unit, priors.get(name), estimates.get(name), dates, bounds))
    return rows


def _label(scenario: Scenario, name: str, among: list[str]) -> str:
    model = scenario.model
    if name in model.state_names:
        return f"Initial {model.label(name)}"
    if name in model.quantities:
        return model.label(name)
    if is_reported_share(name, model):
        return "Reported share" if sum(is_reported_share(other, model) for other in among) == 1 else name
    if len(scenario.fit.drift) == 1:
        labels = dict(zip(drift_parameters(scenario.fit.drift[0], model), ("Size of changes", "Pull back")))
        if name in labels:
            return labels[name]
    if not name.startswith("noise_"):
        return name
    return "Noise scale" if sum(other.startswith("noise_") for other in among) == 1 else name
