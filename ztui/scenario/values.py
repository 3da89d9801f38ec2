"""Sets a model's parameters and starting states: one by one, a whole group, or by the scale that multiplies a group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ztui.model.errors import InputError
from ztui.model.expressions import Expression, Number, call
from ztui.model.groups import Grouped, base_name, base_names, scale_name
from ztui.model.model import Model, Quantity
from ztui.model.parser import parse_number
from ztui.scenario.names import quantity_name


def names_values(key: str, model: Model) -> bool:
    """Whether a key such as `beta`, `gamma[age]` or `scale(gamma)` stands for parameters or starting states."""
    return key in model.quantities or scale_name(base_name(key).strip()) in model.scales


def set_values(values: dict[str, float], key: str, raw: object, model: Model) -> None:
    """Put into `values` what the key stands for. `raw` is a number or text, or for a grouped value nested lists."""
    is_list = isinstance(raw, Iterable) and not isinstance(raw, str)
    if is_list and scale_name(key) in model.scales:
        for name, number in zip(model.members(key), _flattened(raw, model.grouped[key], 0)):
            _set_value(values, name, number, model)
    else:
        for name in model.scope.spelled_out(key):
            _set_value(values, quantity_name(name, model), raw, model)


def _set_value(values: dict[str, float], name: str, raw: object, model: Model) -> None:
    try:
        value = parse_number(raw, model.calendar)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    model.quantities[name].check(value)
    if name in model.scales:
        _rescale_members(values, model.scales[name], values.get(name, 1.0), value)
    values[name] = value


def _rescale_members(values: dict[str, float], grouped: Grouped, old_scale: float, new_scale: float) -> None:
    """Make the members that were set in `values` follow a change of their scale."""
    for member in values.keys() & grouped.members:
        if old_scale:
            values[member] *= new_scale / old_scale
        elif not values[member]:  # a scale of zero has erased what was set
            del values[member]


def _flattened(nested: Any, grouped: Grouped, level: int) -> list[object]:
    """The numbers of nested lists or an array, in the order of the members."""
    if level == len(grouped.groups):
        return [nested]
    items = list(nested) if isinstance(nested, Iterable) and not isinstance(nested, str | Mapping) else []
    if len(items) != len(grouped.groups[level].members):
        raise InputError(f"{grouped.pattern} needs {grouped.shape} values, one for each member.")
    return [number for item in items for number in _flattened(item, grouped, level + 1)]


def as_definitions(values: Mapping[str, float], model: Model) -> dict[str, Expression]:
    """Return the definitions that give these values with no scale set."""
    definitions: dict[str, Expression] = {}
    for scale in model.scales.keys() & values.keys():
        factor = values[scale]
        for name in model.scales[scale].members:
            value = model.quantities[name].value
            if isinstance(value, Number):
                definitions[name] = Number(factor * value.value)
            else:
                definitions[name] = call("*", value, Number(factor))
    return definitions | {name: Number(value) for name, value in values.items() if name not in model.scales}


def unscaled_members(values: Mapping[str, float], scales: Iterable[str], model: Model) -> dict[str, Expression]:
    """Return, for each member of these scales that `values` sets, the definition that its scale turns into that."""
    return {
        member: Number(values[member] / (values.get(scale) or 1.0))
        for scale in scales
        for member in values.keys() & model.scales[scale].members
    }


def with_definitions(model: Model, values: Mapping[str, Expression]) -> Model:
    """Return the model with other definitions for some of its states and parameters."""

    def redefined(quantity: Quantity) -> Quantity:
        return replace(quantity, value=values[quantity.name]) if quantity.name in values else quantity

    changed = set(base_names(values))
    all_grouped = tuple(
        replace(grouped, formula=None) if grouped.name in changed else grouped for grouped in model.grouping.grouped
    )
    return replace(
        model,
        states=tuple(map(redefined, model.states)),
        parameters=tuple(map(redefined, model.parameters)),
        grouping=replace(model.grouping, grouped=all_grouped),
    )
