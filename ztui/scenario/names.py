"""The names and expressions that a setting may hold, checked against its model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ztui.model.checks import check_inflows, check_no_incidence, inflows_used
from ztui.model.errors import InputError, unknown
from ztui.model.expressions import Expression, Name, added, calls_of
from ztui.model.functions import MODEL_FUNCTIONS, Arity
from ztui.model.groups import base_name, is_indexed, scale_name
from ztui.model.model import Model
from ztui.model.parser import tidied

R0, RT = Name("R0()"), Name("Rt()")  # the reproduction numbers in a measure, whatever names the model has


def read_expression(
    text: str, model: Model, *more_names: str, functions: Mapping[str, Arity] | None = None
) -> Expression:
    """Read a setting's expression, which may use `more_names` and `functions` besides the model's.

    Without `functions` it is about one moment, and so cannot use incidence. Raises InputError.
    """
    scope = model.scope.including(*more_names) if more_names else model.scope
    expression = scope.read(text, {**MODEL_FUNCTIONS, **(functions or {})})
    if calls_of("delay", expression):
        raise InputError("a delay belongs in the model. Name it under [derived], and use that name here.")
    if functions is None:
        check_no_incidence(model, expression)
    check_inflows(model, inflows_used(model, expression))
    return expression


def quantity_name(name: str, model: Model) -> str:
    """Return the tidied name of a parameter or state, which is one member or a scale if it has groups. Else raise."""
    name = tidied(name)
    if name in model.quantities:
        return name
    if scale_name(base_name(name)) in model.scales:
        base = base_name(name)
        model.scope.spelled_out(name)  # which says what is wrong with an index
        raise InputError(
            f"{name} has several members. Name one, as in {model.members(base)[0]}, or {scale_name(base)}."
        )
    raise InputError(unknown("parameter or state", name, model.adjustable))


def state_name(name: str, model: Model) -> str:
    name = tidied(name)
    if name not in model.state_names:
        if name in model.compartments:
            raise InputError(f"{name} is a total. Name one of its members, such as {model.members(name)[0]}.")
        raise InputError(unknown("state", name, model.state_names))
    return name


def curve_name(name: str, model: Model) -> str:
    """Return the tidied name of a state, a derived value, a total over some groups, a flow or an incidence."""
    name = tidied(name)
    if not _is_worked_out(name, model) and name not in model.curve_names:
        raise InputError(unknown("state or derived value", name, model.curve_names))
    return name


def shown_name(name: str, model: Model) -> str:
    if is_rt(name, model):
        return checked_for_infected(name, model)
    for member in spelled_out([name], model):
        curve_name(member, model)
    return tidied(name)


def column_name(name: str, model: Model) -> str:
    if is_rt(name, model):
        return checked_for_infected(name, model)
    for member in spelled_out([name], model):
        if not _is_worked_out(member, model) and member not in model.names:
            raise InputError(unknown("name", member, model.scope.names, ["Rt"]))
    return tidied(name)


def _is_worked_out(name: str, model: Model) -> bool:
    """Whether the name is a flow, an incidence or a partial total, and so is computed from the model's own names."""
    if name in model.scope.flows:
        check_has_rate(name, model)
        return True
    is_formula = name.replace(" ", "").startswith("incidence(") or ("*" in name and name.endswith("]"))
    return is_formula and bool(read_expression(name, model, functions={}))


def check_has_rate(name: str, model: Model) -> None:
    """Raise InputError if the name is only that of a flow with a wait."""
    if name not in model.scope.names and any(flow.wait for flow in model.flows if flow.name == name):
        raise InputError(f"the flow {name} has a wait, and so no rate. Count it with incidence({name}).")


def expression_of(name: str, model: Model) -> Expression:
    """Return the expression of a column or a curve. The name of a flow stands for its rate."""
    if name in model.scope.flows and name not in model.scope.names:
        return added([flow.rate for flow in model.flows if flow.name == name])
    if "*" in name or name.startswith("incidence"):
        return model.scope.read(name)
    return Name(name)


def spelled_out(names: Iterable[str], model: Model) -> tuple[str, ...]:
    """Return the distinct names, with one for each member in place of I[age] or incidence(I[age])."""
    expanded = []
    for name in map(tidied, names):
        if not is_indexed(name):
            expanded.append(name)
            continue
        function, bracket, argument = name.rpartition("(")
        indexed, end, tail = argument.partition("]")
        expanded += [f"{function}{bracket}{member}{tail}" for member in model.scope.spelled_out(indexed + end)]
    return tuple(dict.fromkeys(expanded))


def is_rt(name: str, model: Model) -> bool:
    """Whether the name means the effective reproduction number. A model's own `Rt` comes first."""
    return name == RT.name or (name == "Rt" and name not in model.scope.names)


def checked_for_infected(name: str, model: Model) -> str:
    if not model.infected:
        raise InputError(f"{name.removesuffix('()')} needs states marked infected = true in the model.")
    return name
