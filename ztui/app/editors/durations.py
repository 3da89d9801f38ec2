"""The editors for a lag and a generation interval, which ask for a mean and a spread."""

from __future__ import annotations

from ztui.app.editors.fields import Editor, Field
from ztui.model.distributions import written_with
from ztui.model.text import exact
from ztui.scenario.notations.quoting import quoted
from ztui.scenario.notations.reporting import Duration, Lag
from ztui.scenario.scenario import Scenario

_USUAL = ("5", "2.5")  # the mean and the sd to start from
_EVERY_SERIES = "(every column)"


def generation_editor(scenario: Scenario, text: str) -> Editor:
    """Return the editor for the generation interval in `text`, which may be empty."""
    moments = _moments(Duration.read(text, scenario.model)) if text else _USUAL
    if not moments:
        return Editor([Field("generation", text)])
    return Editor(_fields(moments, "days"), _gamma)


def lag_editor(scenario: Scenario, text: str) -> Editor:
    """Return the editor for the lag in `text`, which may be empty."""
    lag = Lag.read(text, scenario.model) if text else None
    moments = _moments(lag.duration) if lag else _USUAL
    if not moments:
        return Editor([Field("lag", text)])
    columns = [quoted(observation.column) for observation in scenario.fit.observe] or [_EVERY_SERIES]
    column = (quoted(lag.column) or _EVERY_SERIES) if lag else columns[0]

    def written(mean: str, sd: str, column: str) -> str:
        return _gamma(mean, sd) if column == _EVERY_SERIES else f"{column}={_gamma(mean, sd)}"

    choice = Field("for", column, list(dict.fromkeys((*columns, column))))
    return Editor([*_fields(moments, scenario.model.time_unit), choice], written)


def _moments(duration: Duration) -> tuple[str, ...]:
    """Return the mean and the sd of a gamma distribution as text, and nothing for any other duration."""
    if duration.distribution and duration.distribution.family == "gamma":
        return tuple(map(exact, duration.distribution.arguments))
    return ()


def _fields(moments: tuple[str, ...], unit: str) -> list[Field]:
    mean, sd = moments
    return [Field(f"mean {unit}".strip(), mean), Field("give or take", sd)]


def _gamma(mean: str, sd: str) -> str:
    return written_with("gamma", [mean, sd])
