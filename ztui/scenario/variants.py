"""The scenarios that the setting `compare` asks for."""

from __future__ import annotations

import re

from ztui.model.errors import InputError
from ztui.model.text import rounded, shorten
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import SETTINGS

MAX_VARIANTS = 11


def variants_of(scenario: Scenario) -> list[tuple[str, Scenario]]:
    """The scenario itself and then each variant, with a name for each that tells it from the others."""
    variants, plain = scenario.chart.compare, scenario.with_settings(compare=())
    if len(variants) > MAX_VARIANTS:
        raise InputError(f"compare: there are {len(variants)} variants; the limit is {MAX_VARIANTS}. Sweep instead.")
    for each in (each for each in variants if each.name in scenario.model.quantities):
        if re.fullmatch(r"[^(]+,.*", each.value):
            apart = "; ".join(f"{each.name}={value.strip()}" for value in each.value.split(","))
            raise InputError(f"compare: a variant has one value. Write '{shorten(apart, 100)}'.")
    try:
        others = [plain.with_values({each.name: each.value}) for each in variants]
    except InputError as error:
        raise InputError(f"compare: {error}") from None
    if any(each.is_ensemble != plain.is_ensemble for each in others):
        raise InputError(
            "compare: one run cannot stand beside the summary of many. Lay the ODE over it with --with-ode."
        )
    unlabelled = next((each for each in variants if not each.label), variants[0])
    names = [each.label or _told(other, each.name) for each, other in zip(variants, others)]
    names.insert(0, _told(plain, unlabelled.name))
    distinct = [
        name + (f" ({names[:index].count(name) + 1})" if name in names[:index] else "")
        for index, name in enumerate(names)
    ]
    return list(zip(distinct, [plain, *others]))


def _told(scenario: Scenario, name: str) -> str:
    """The value of a name. A word speaks for itself."""
    numbers = scenario.start() | scenario.graph_arguments
    if name in numbers:
        return f"{name} = {rounded(numbers[name], 6)}"
    if name not in SETTINGS:
        return name
    text = SETTINGS[name].kind.written(scenario[name])
    return text if text and isinstance(scenario[name], str) else f"{name} = {text or 'none'}"
