"""An editor for each notation: an axis, a range, an expression, a pair, an observation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ztui.app.editors.durations import generation_editor, lag_editor
from ztui.app.editors.fields import Editor, Field
from ztui.app.editors.plan import limit_editor
from ztui.app.editors.prior import prior_editor, uncertain_editor
from ztui.app.views import default_argument_axis, default_range, variable_names
from ztui.model.calendar import MONTH_NAMES
from ztui.model.functions import FUNCTIONS
from ztui.model.groups import base_names
from ztui.model.model import Model
from ztui.model.parser import split_outside_brackets
from ztui.model.text import exact
from ztui.scenario.notations.basic import DEFAULT_COUNT, ParameterRange, SweepAxis
from ztui.scenario.notations.fitting import NOISE_KINDS, NoiseChoice, drift_parameters
from ztui.scenario.notations.graph import GENERATORS, Graph
from ztui.scenario.notations.measures import OVER_TIME
from ztui.scenario.notations.quoting import quoted
from ztui.scenario.presets import catalogue
from ztui.scenario.scenario import Scenario

_NONE = "(none)"
_EVERY_SERIES = "(every column)"
_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gb18030")


def editor_of(name: str, scenario: Scenario, text: str, columns: Sequence[str]) -> Editor:
    """Return the editor for the named setting, or for one item of it if it is a list, filled in from `text`.

    `columns` are those of the data file, if they are known.
    """
    model = scenario.model
    free_names = [prior.name for prior in scenario.fit.free]
    match name:
        case "x" | "y":
            return _axis(scenario, text, has_steps=True)
        case "threshold":
            return _axis(scenario, text, has_steps=False)
        case "graph":
            graphs = [str(Graph.made_by(generator)) for generator in GENERATORS]
            return Editor([Field("graph, or file", text, words=graphs)])
        case "free":
            return prior_editor(scenario, text)
        case "uncertain":
            return uncertain_editor(scenario, text)
        case "subject_to":
            return limit_editor(scenario, text)
        case "measure" | "sensitivity" | "minimise" | "maximise":
            return Editor([Field("measure", text, words=_measure_words(model, has_eigenvalues=name == "measure"))])
        case "until":
            return Editor([Field("condition", text, words=words_of(model))])
        case "lines":
            return _labelled_expression(model, text, "zero of")
        case "regions":
            return _labelled_expression(model, text, "where")
        case "at":
            return _pair(text, "=", Field("state", options=model.state_names), Field("is", "0", words=words_of(model)))
        case "from_growth":
            return _pair(text, "=", Field("name", words=model.names), Field("is", words=["growth", *words_of(model)]))
        case "planes":
            return _two_names(text, _unique((*model.compartments, *model.state_names)))
        case "joint":
            return _two_names(text, free_names)
        case "observe":
            observable = Field("the model's", model.cases[0], _observables(model))
            return _pair(text, "=", observable, Field("is the column", options=columns))
        case "noise":
            return _noise(scenario, text, columns)
        case "cumulative":
            return Editor([Field("column", text, _unique(column for column in (*columns, text) if column))])
        case "known":
            return _pair(text, "=", Field("value", options=_observation_parameters(scenario)), Field("is"))
        case "where":
            return _pair(text, "=", Field("column", options=columns), Field("equals"))
        case "printed":
            return _pair(text, "=", Field("value", options=free_names), Field("printed as"))
        case "window":
            return _pair(text if ".." in text else text.replace(":", ".."), "..", Field("from"), Field("to"))
        case "weekdays":
            observed = [quoted(observation.column) for observation in scenario.fit.observe]
            return Editor([Field("column", text, _unique(filter(None, (*observed, text))))])
        case "lag":
            return lag_editor(scenario, text)
        case "generation":
            return generation_editor(scenario, text)
        case "rivals":
            return Editor([Field("model, or file", text, words=[entry.target for entry in catalogue()])])
        case "time" | "as_of":
            column = Field("column", text or _NONE, [_NONE, *columns]) if columns else Field("column", text)
            return Editor([column], _or_nothing(str))
        case "seasons":
            return Editor([Field(name, text, words=("year", *MONTH_NAMES))])
        case "encoding":
            return Editor([Field(name, text, words=_ENCODINGS)])
    return Editor([Field(name, text)])


def words_of(model: Model) -> list[str]:
    """Return the names, operators and functions that Tab completes in an expression."""
    return [*model.scope.names, "pi", "and", "or", "not", *(f"{name}(" for name in FUNCTIONS)]


def incidences_of(model: Model) -> list[str]:
    """Return "incidence(NAME)" for each state that something flows into, and for each named flow."""
    destinations = base_names(name for flow in model.flows for name, count in flow.change.items() if count > 0)
    return [f"incidence({name})" for name in (*destinations, *model.scope.flows)]


def _unique(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(names))


def _measure_words(model: Model, has_eigenvalues: bool) -> list[str]:
    words = [*(f"{function}(" for function in OVER_TIME), "incidence("]
    if model.infected:
        # The brackets pick the built-in measure where the model has a value of the same name.
        words += [f"{name}()" if name in model.names else name for name in ("R0", "Rt")]
    words.append("error")
    if has_eigenvalues:
        words.append("eigenvalues")
    return words + words_of(model)


def _observables(model: Model) -> list[str]:
    curves = _unique((*model.compartments, *model.curve_names))
    changes = [f"change({curve})" for curve in curves]
    incidences = incidences_of(model)
    reported_shares = [f"rho * {incidence}" for incidence in incidences]
    return curves + changes + incidences + reported_shares


def _observation_parameters(scenario: Scenario) -> list[str]:
    observations = scenario.fit.observe
    names = []
    for observation in observations:
        names += [observation.noise_names(observations)[0], *observation.shares]
    return names + [name for drifting in scenario.fit.drift for name in drift_parameters(drifting, scenario.model)]


def _or_nothing(written: Callable[..., str]) -> Callable[..., str]:
    """Wrap `written` so that it gives "", which clears the setting, for "(none)" or for empty fields."""

    def written_or_nothing(*values: str) -> str:
        if values[0] == _NONE or not any(values):
            return ""
        return written(*values)

    return written_or_nothing


def _labelled_expression(model: Model, text: str, expression_label: str) -> Editor:
    def written(label: str, expression: str) -> str:
        return f"{label}: {expression}" if label.strip() else expression

    label, _, expression = text.rpartition(":")
    return Editor([Field("label", label), Field(expression_label, expression.strip(), words=words_of(model))], written)


def _two_names(text: str, names: Sequence[str]) -> Editor:
    return _pair(text, ",", Field("across", options=names), Field("up", names[-1] if names else "", names))


def _pair(text: str, sign: str, left_field: Field, right_field: Field) -> Editor:
    """Return an editor for two values with a `sign` between them."""
    left_text, *right_parts = split_outside_brackets(text, sign)
    fields = [_filled(left_field, left_text.strip()), _filled(right_field, sign.join(right_parts).strip())]
    return Editor(fields, _or_nothing(lambda left, right: f"{left}{sign}{right}"))


def _filled(field: Field, value: str) -> Field:
    """Return the field with this value, unless it is empty. A choice gains the value as an option."""
    if not value:
        return replace(field, options=_unique(field.options))
    if not field.options:
        return replace(field, value=value)
    return replace(field, value=value, options=_unique((*field.options, value)))


def _noise(scenario: Scenario, text: str, columns: Sequence[str]) -> Editor:
    def written(kind: str, column: str) -> str:
        return kind if column == _EVERY_SERIES else f"{column}={kind}"

    given = NoiseChoice.read(text or "normal", scenario.model)
    given_kind = str(replace(given, column=""))
    given_column = given.column or _EVERY_SERIES
    observed = [observation.column for observation in scenario.fit.observe]
    binomials = [f"binomial({column})" for column in columns if column not in observed]
    fields = [
        Field("kind", given_kind, _unique((*NOISE_KINDS, *binomials, given_kind))),
        Field("for", given_column, _unique((_EVERY_SERIES, *observed, given_column))),
    ]
    return Editor(fields, written)


def _axis(scenario: Scenario, text: str, has_steps: bool) -> Editor:
    """Return an editor for a sweep's axis, or without steps for a plain range."""
    names = variable_names(scenario.model)
    if has_steps:
        names += scenario.graph_arguments
    names.append(_NONE)

    def fields(span: ParameterRange | SweepAxis | None, steps: str, spacing: str = "even") -> list[Field]:
        if span:
            shown = [Field("vary", span.name, names), Field("from", exact(span.low)), Field("to", exact(span.high))]
        else:
            shown = [Field("vary", _NONE, names), Field("from"), Field("to")]
        if has_steps:
            shown += [Field("steps", steps), Field("spacing", spacing, ("even", "log"))]
        return shown

    def follow(values: list[str], changed: int) -> list[Field] | None:
        """Give a newly chosen value its default range."""
        if changed != 0:
            return None
        name, _low, _high, *steps_and_spacing = values
        if name in scenario.graph_arguments:
            axis = default_argument_axis(scenario, name)
            return fields(axis, str(axis.count))
        span = None if name == _NONE else default_range(scenario, name)
        return fields(span, steps_and_spacing[0] if has_steps else "")

    def written(name: str, low: str, high: str, steps: str = "", spacing: str = "") -> str:
        parts = [low, high]
        if has_steps:
            parts.append(steps)
        if spacing == "log":
            parts.append("log")
        return f"{name}={':'.join(parts)}"

    if text:
        axis = SweepAxis.read(text, scenario.model)
        first_fields = fields(axis, str(axis.count), "log" if axis.log else "even")
    else:
        first_fields = fields(default_range(scenario), str(DEFAULT_COUNT))
    return Editor(first_fields, _or_nothing(written), follow)
