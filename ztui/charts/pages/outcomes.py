"""The table of variants: each measure with its interval, its difference from the first, and who leads."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from ztui.charts.prose import table_lines
from ztui.model.text import rounded, shorten
from ztui.model.words import quantity_in_words
from ztui.results import Outcome
from ztui.scenario.notations.measures import Measure
from ztui.scenario.scenario import Scenario
from ztui.scenario.wording import value_in_words

_LONGEST_NAME = 16


def short_name(name: str) -> str:
    """Return a variant's name without a generator's arguments, which would not fit a small chart."""
    return name.partition("(")[0] if "degree=" in name else name


def outcome_lines(scenario: Scenario, text: str, outcomes: Mapping[str, Outcome], is_brief: bool = False) -> list[str]:
    """Return the table of one measure. A brief one leaves out the differences of an ensemble."""
    measure = Measure.read(text, scenario.model)
    heading = shorten(quantity_in_words(measure.expression, scenario.model, text).removeprefix("the "), 30)
    written = partial(value_in_words, scenario, measure.expression, digits=3)
    names = [shorten(short_name(name), _LONGEST_NAME) for name in outcomes]
    first, *others = outcomes.values()
    if all(outcome.runs == 1 for outcome in outcomes.values()):
        rows = [[name, written(one.mean), _signed(one.difference)] for name, one in zip(names[1:], others)]
        return table_lines([["", heading, "change"], [names[0], written(first.mean), ""], *rows])
    rows = [["", "mean", "5-95%", "lowest", "highest"]]
    for name, one in zip(names, outcomes.values()):
        chances = [f"{one.chance_lowest:.0%}", f"{one.chance_highest:.0%}"]
        rows.append([name, written(one.mean), _between(one.interval, written), *chances])
    lines = [f"# {heading}", *table_lines(rows if others else [row[1:3] for row in rows])]
    if is_brief or not others:
        return lines
    rows = [["change", "mean, ± 95%", "5-95%"]]
    for name, one in zip(names[1:], others):
        half_width = rounded(one.mean_difference_interval[1] - one.difference, 2)
        rows.append([name, f"{_signed(one.difference)} ± {half_width}", _between(one.difference_interval, _signed)])
    return [*lines, *table_lines(rows)]


def _signed(value: float) -> str:
    return f"+{rounded(value, 3)}" if value > 0 else rounded(value, 3)


def _between(interval: tuple[float, float], written: Callable[[float], str]) -> str:
    return " to ".join(map(written, interval))
