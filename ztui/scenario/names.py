"""The names and expressions that a setting may hold, checked against its model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ztui.model.checks import check_inflows, check_no_incidence, inflows_used
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Expression, Name, added, calls_of
from ztui.model.functions import MODEL_FUNCTIONS
from ztui.model.groups import base_name, is_indexed, scale_name
from ztui.model.model import Model
from ztui.model.parser import tidied

R0, RT = Name("R0()"), Name("Rt()")  # the reproduction numbers in a measure, whatever names the model has


def read_expression(
    text: str, model: Model, *more_names: str, functions: Mapping[str, int | None] | None = None
) -> Expression:
    """Without `functions` it is about one moment, and so cannot use incidence."""
    scope = model.scope.including(*more_names) if more_names else model.scope
    expression = scope.read(text, {**MODEL_FUNCTIONS, **(functions or {})})
    if calls_of("delay", expression):
        raise InputError("a delay belongs in the model. Name it under [derived], and use that name here.")
    if functions is None:
        check_no_incidence(model, expression)
    check_inflows(model, inflows_used(model, expression))
    return expression


def quantity_name(name: str, model: Model) -> str:
    """A parameter or a state, which is one member or a scale where it has groups."""
    if (name := tidied(name)) in model.quantities:
        return name
    if scale_name(base_name(name)) in model.scales:
        base = base_name(name)
        model.scope.spelled_out(name)  # which says what is wrong with an index
        raise InputError(
            f"{name} has several members. Name one, as in {model.members(base)[0]}, or {scale_name(base)}."
        )
    raise InputError(unknown("parameter or state", name, model.adjustable))


def state_name(name: str, model: Model) -> str:
    if (name := tidied(name)) not in model.state_names:
        if name in model.compartments:
            raise InputError(f"{name} is a total. Name one of its members, such as {model.members(name)[0]}.")
        raise InputError(unknown("state", name, model.state_names))
    return name


def curve_name(name: str, model: Model) -> str:
    """A state, a derived value, a total over some groups, a flow's rate, or an incidence."""
    if not _is_worked_out(name := tidied(name), model) and name not in model.curve_names:
        raise InputError(unknown("state or derived value", name, model.curve_names))
    return name


def shown_name(name: str, model: Model) -> str:
    if is_rt(name, model):
        return checked_for_infected(name, model)
    for each in spelled_out([name], model):
        curve_name(each, model)
    return tidied(name)


def column_name(name: str, model: Model) -> str:
    if is_rt(name, model):
        return checked_for_infected(name, model)
    for each in spelled_out([name], model):
        if not _is_worked_out(each, model) and each not in model.names:
            raise InputError(unknown("name", each, model.scope.names, ["Rt"]))
    return tidied(name)


def _is_worked_out(name: str, model: Model) -> bool:
    if name in model.scope.flows:
        return True
    is_formula = name.replace(" ", "").startswith("incidence(") or ("*" in name and name.endswith("]"))
    return is_formula and bool(read_expression(name, model, functions={}))


def expression_of(name: str, model: Model) -> Expression:
    """Of a column or a curve. The name of a flow stands for its rate."""
    if name in model.scope.flows and name not in model.scope.names:
        return added([flow.rate for flow in model.flows if flow.name == name])
    return model.scope.read(name) if "*" in name or name.startswith("incidence") else Name(name)


def spelled_out(names: Iterable[str], model: Model) -> tuple[str, ...]:
    """With a name for each member in place of I[age], or of incidence(I[age])."""
    found = []
    for name in map(tidied, names):
        head, bracket, rest = name.rpartition("(") if is_indexed(name) else ("", "", name)
        indexed, end, tail = rest.partition("]")
        found += [f"{head}{bracket}{each}{tail}" for each in model.scope.spelled_out(indexed + end)]
    return tuple(dict.fromkeys(found))


def is_rt(name: str, model: Model) -> bool:
    """Whether the name means the effective reproduction number. A model's own `Rt` comes first."""
    return name == RT.name or (name == "Rt" and name not in model.scope.names)


def checked_for_infected(name: str, model: Model) -> str:
    if not model.infected:
        raise InputError(f"{name.removesuffix('()')} needs states marked infected = true in the model.")
    return name
