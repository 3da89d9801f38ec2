"""The scenarios that the setting `compare` asks for."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from ztui.model.errors import InputError
from ztui.model.text import rounded, shorten
from ztui.scenario.notations.basic import Variant
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

MAX_VARIANTS = 11


def variants_of(scenario: Scenario) -> list[tuple[str, Scenario]]:
    """Return the scenario itself and then each of its variants, each with a distinct name.

    If the first variant changes nothing, it is the name of the scenario itself.
    """
    variants = scenario.chart.compare
    base = scenario.with_settings(compare=())
    _check_variants(scenario)
    own_name = ""
    if not variants[0].changes:
        own_name = variants[0].label
        variants = variants[1:]
    try:
        others = [_changed(base, variant) for variant in variants]
    except InputError as error:
        raise InputError(f"compare: {error}") from None
    if any(other.is_ensemble != base.is_ensemble for other in others):
        raise InputError(
            "compare: one run cannot stand beside the summary of many. Lay the ODE over it with --with-ode."
        )
    names = [variant.label or _changed_values(other, variant) for variant, other in zip(variants, others)]
    names.insert(0, own_name or _changed_values(base, min(variants, key=lambda variant: bool(variant.label))))
    return list(zip(with_repeats_numbered(names), [base, *others]))


def _changed(base: Scenario, variant: Variant) -> Scenario:
    """A value that a variant sets is certain in it."""
    changed = base.with_values(dict(variant.changes))
    if not changed.is_uncertain:
        return changed
    return changed.with_certain(replace(base, values={}).with_values(dict(variant.changes)).values)


def _check_variants(scenario: Scenario) -> None:
    variants = scenario.chart.compare
    if len(variants) > MAX_VARIANTS:
        raise InputError(f"compare: there are {len(variants)} variants; the limit is {MAX_VARIANTS}. Sweep instead.")
    for variant in variants:
        for name, value in variant.changes:
            if name in scenario.model.quantities and re.fullmatch(r"[^(]+,.*", value):
                apart = "; ".join(f"{name}={number.strip()}" for number in value.split(","))
                raise InputError(f"compare: a variant has one value for each name. Write '{shorten(apart, 100)}'.")


def with_repeats_numbered(names: list[str]) -> list[str]:
    """Return the names, with "(2)" after the second of two that are alike, and so on."""
    distinct = []
    for index, name in enumerate(names):
        earlier = names[:index].count(name)
        distinct.append(f"{name} ({earlier + 1})" if earlier else name)
    return distinct


def doubtful_variants(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each variant with no label that follows one with a label, and may have been meant for it."""
    for first, second in pairwise(scenario.chart.compare):
        if (
            first.label
            and first.changes
            and not second.label
            and dict(first.changes).keys().isdisjoint(dict(second.changes))
        ):
            yield (
                f"'{second}' is a variant of its own, and no part of '{first.label}', since a semicolon parts "
                f"variants. For one variant with both, use a comma: '{first}, {second}'."
            )


def _changed_values(scenario: Scenario, variant: Variant) -> str:
    """The scenario's values of the names that the variant changes."""
    return ", ".join(_value_text(scenario, name) for name, _ in variant.changes)


def _value_text(scenario: Scenario, name: str) -> str:
    """Return "name = value", or the value alone if it is text, such as "gillespie"."""
    numbers = scenario.start() | scenario.graph_arguments
    if name in numbers:
        return f"{name} = {rounded(numbers[name], 6)}"
    if name not in SETTINGS:
        return name
    text = SETTINGS[name].kind.written(scenario[name])
    return text if text and isinstance(scenario[name], str) else f"{name} = {text or 'none'}"
