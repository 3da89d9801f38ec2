"""Expressions in words, for the log and the form."""

from __future__ import annotations

from ztui.model.expressions import Call, Expression, Inflow, Name, Number, written
from ztui.model.model import Model
from ztui.model.text import rounded

_LONGEST_FORMULA = 24
_OF_A_CURVE = {
    "peak": "the peak of",
    "peak_time": "the time of the peak of",
    "trough": "the trough of",
    "trough_time": "the time of the trough of",
    "integral": "the integral of",
    "average": "the average of",
    "change": "the rise in",
}
_OF_A_CONDITION = {"time_when": "the first time with", "duration": "the time with"}
_RELATIONS = {"<": "below", "<=": "at most", ">": "above", ">=": "at least", "==": "at", "!=": "not"}


def label_and_name(name: str, model: Model) -> str:
    """Return words such as "Bite rate (beta)", or only the name if it has no label."""
    label = model.label(name)
    return name if label == name else f"{label} ({name})"


def quantity_in_words(expression: Expression, model: Model, otherwise: str) -> str:
    """Return words such as "the peak of Infected". A short formula stays as it is; a long one becomes `otherwise`."""
    match expression:
        case Number(value):
            return rounded(value)
        case Name(name):
            return model.label(name).removesuffix("()")
        case Call(function, (inner,)) if function in _OF_A_CURVE and quantity_in_words(inner, model, ""):
            return f"{_OF_A_CURVE[function]} {quantity_in_words(inner, model, '')}"
        case Call(function, (inner,)) if function in _OF_A_CONDITION and condition_in_words(inner, model):
            return f"{_OF_A_CONDITION[function]} {condition_in_words(inner, model)}"
        case Call("incidence", (*_, Inflow() as inflow)):
            return f"new {model.label(inflow.text)}" if inflow.states else f"each {inflow.text}"
    formula = written(expression)
    return formula if len(formula) <= _LONGEST_FORMULA else otherwise


def condition_in_words(condition: Expression, model: Model) -> str:
    """Return words such as "Zombies above Susceptible", or "" if the condition is not a simple comparison."""
    if isinstance(condition, Call) and condition.function in _RELATIONS:
        left, right = (quantity_in_words(side, model, "") for side in condition.arguments)
        return f"{left} {_RELATIONS[condition.function]} {right}" if left and right else ""
    return ""
