"""An editor for each notation: an axis, a range, an expression, a pair, an observation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from ztui.app.editors.fields import Editor, Field
from ztui.app.editors.prior import prior_editor
from ztui.app.views import default_argument_axis, default_range, variable_names
from ztui.model.calendar import MONTH_NAMES
from ztui.model.functions import FUNCTIONS
from ztui.model.model import Model, as_written
from ztui.model.parser import split_outside_brackets
from ztui.model.text import exact
from ztui.scenario.fitting import NOISE_KINDS, NoiseChoice
from ztui.scenario.graph import GENERATORS, Graph
from ztui.scenario.notations import DEFAULT_COUNT, ParameterRange, SweepAxis
from ztui.scenario.scenario import Scenario

_NONE, _EVERY_SERIES = "(none)", "(every column)"
_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gb18030")


def editor_of(name: str, scenario: Scenario, text: str, columns: Sequence[str]) -> Editor:
    """For a setting, or one item of a list. `columns` are those of the data file, if they are known."""
    model = scenario.model
    curves = [*dict.fromkeys((*model.compartments, *model.curve_names))]
    match name:
        case "x" | "y":
            return _axis(scenario, text, has_steps=True)
        case "threshold":
            return _axis(scenario, text, has_steps=False)
        case "graph":
            return Editor([Field("graph, or file", text, words=[str(Graph.made_by(each)) for each in GENERATORS])])
        case "free":
            return prior_editor(scenario, text)
        case "measure" | "sensitivity":
            numbers = ["R0()" if "R0" in model.names else "R0", "Rt()" if "Rt" in model.names else "Rt"]
            more = [
                "peak(",
                "peak_time(",
                "incidence(",
                *(numbers if model.infected else []),
                "error",
                *(["eigenvalues"] if name == "measure" else []),
            ]
            return Editor([Field("measure", text, words=[*more, *words_of(model)])])
        case "until":
            return Editor([Field("condition", text, words=words_of(model))])
        case "lines" | "regions":
            label, _, rest = text.rpartition(":")
            fields = (
                Field("label", label),
                Field("zero of" if name == "lines" else "where", rest.strip(), words=words_of(model)),
            )
            return Editor(fields, lambda label, rest: (f"{label}: " if label.strip() else "") + rest)
        case "at":
            return _pair(text, "=", Field("state", options=model.state_names), Field("is", "0", words=words_of(model)))
        case "from_growth":
            return _pair(text, "=", Field("name", words=model.names), Field("is", words=["growth", *words_of(model)]))
        case "planes" | "joint":
            names = (
                [*dict.fromkeys((*model.compartments, *model.state_names))]
                if name == "planes"
                else [each.name for each in scenario.fit.free]
            )
            return _pair(text, ",", Field("across", options=names), Field("up", names[-1] if names else "", names))
        case "observe":
            counted = [*curves, *(f"change({each})" for each in curves), *incidences_of(model)]
            counted += [f"rho * {each}" for each in incidences_of(model)]
            return _pair(
                text, "=", Field("the model's", model.cases[0], counted), Field("is the column", options=columns)
            )
        case "noise":
            return _noise(scenario, text, columns)
        case "cumulative":
            return Editor([Field("column", text, [*dict.fromkeys(filter(None, (*columns, text)))])])
        case "known":
            series = scenario.fit.observe
            names = [own for each in series for own in (each.noise_names(series)[0], *each.shares)]
            return _pair(text, "=", Field("value", options=names), Field("is"))
        case "where":
            return _pair(text, "=", Field("column", options=columns), Field("equals"))
        case "printed":
            return _pair(
                text, "=", Field("value", options=[each.name for each in scenario.fit.free]), Field("printed as")
            )
        case "window":
            return _pair(text if ".." in text else text.replace(":", ".."), "..", Field("from"), Field("to"))
        case "time":
            return Editor(
                [Field("column", text or (_NONE if columns else ""), [_NONE, *columns] if columns else [])],
                _or_nothing(str),
            )
    return Editor([Field(name, text, words={"seasons": ("year", *MONTH_NAMES), "encoding": _ENCODINGS}.get(name, ()))])


def words_of(model: Model) -> list[str]:
    return [*model.scope.names, "pi", "and", "or", "not", *(f"{name}(" for name in FUNCTIONS)]


def incidences_of(model: Model) -> list[str]:
    """Of each state that something flows into, and of each named flow."""
    fed = as_written(name for flow in model.flows for name, count in flow.change.items() if count > 0)
    return [f"incidence({name})" for name in (*fed, *model.scope.flows)]


def _or_nothing(written: Callable[..., str]) -> Callable[..., str]:
    return lambda *values: "" if values[0] == _NONE or not any(values) else written(*values)


def _pair(text: str, sign: str, *fields: Field) -> Editor:
    left, *rest = split_outside_brackets(text, sign)
    left, right = left.strip(), sign.join(rest).strip()
    filled = [
        Field(
            each.label,
            value or each.value,
            each.options and [*dict.fromkeys([*each.options, *filter(None, [value])])],
            each.words,
        )
        for each, value in zip(fields, (left, right))
    ]
    return Editor(filled, _or_nothing(lambda left, right: f"{left}{sign}{right}"))


def _noise(scenario: Scenario, text: str, columns: Sequence[str]) -> Editor:
    given = NoiseChoice.read(text or "normal", scenario.model)
    kind = str(replace(given, column=""))
    observed = [each.column for each in scenario.fit.observe]
    kinds = [*NOISE_KINDS, *(f"binomial({each})" for each in columns if each not in observed), kind]
    series = [*dict.fromkeys((_EVERY_SERIES, *observed, given.column or _EVERY_SERIES))]
    return Editor(
        [Field("kind", kind, [*dict.fromkeys(kinds)]), Field("for", given.column or _EVERY_SERIES, series)],
        lambda kind, column: kind if column == _EVERY_SERIES else f"{column}={kind}",
    )


def _axis(scenario: Scenario, text: str, has_steps: bool) -> Editor:
    names = [*variable_names(scenario.model), *(scenario.graph_arguments if has_steps else ()), _NONE]

    def fields(span: ParameterRange | SweepAxis | None, steps: str, spacing: str) -> list[Field]:
        name, low, high = (span.name, exact(span.low), exact(span.high)) if span else (_NONE, "", "")
        more = [Field("steps", steps), Field("spacing", spacing, ("even", "log"))] if has_steps else []
        return [Field("vary", name, names), Field("from", low), Field("to", high), *more]

    def follow(values: list[str], changed: int) -> list[Field] | None:
        name, steps = values[0], values[3] if has_steps else ""
        if not changed and name in scenario.graph_arguments:
            axis = default_argument_axis(scenario, name)
            return fields(axis, str(axis.count), "even")
        return None if changed else fields(None if name == _NONE else default_range(scenario, name), steps, "even")

    def written(name: str, low: str, high: str, steps: str = "", spacing: str = "") -> str:
        return f"{name}={low}:{high}" + (f":{steps}" if has_steps else "") + (":log" if spacing == "log" else "")

    if not text:
        return Editor(fields(default_range(scenario), str(DEFAULT_COUNT), "even"), _or_nothing(written), follow)
    axis = SweepAxis.read(text, scenario.model)
    return Editor(fields(axis, str(axis.count), "log" if axis.log else "even"), _or_nothing(written), follow)
