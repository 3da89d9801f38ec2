"""Generates docs/python.md from the docstrings of the Python interface. Run it after changing one of them."""

from __future__ import annotations

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import ztui
from ztui import results
from ztui.model.errors import Problem

PAGE = Path(__file__).with_name("python.md")
INTRODUCTION = """\
<!-- Generated from the docstrings by docs/make_reference.py. Edit those, and run it again. -->

# Python reference

`import ztui` is all that the examples need, and `help(ztui.fit)` shows the same text. Keywords are a model's values and
the settings of [commands](commands.md#settings), [fits](fitting.md), [outbreaks](outbreaks.md),
[places](places.md), [decisions](decisions.md) and [data files](data.md).
The names in `ztui.__all__` are the public interface; the modules beneath them may change."""

CHAPTERS: dict[str, list[Any]] = {
    "Functions": [
        ztui.simulate,
        ztui.sweep,
        ztui.analyse,
        ztui.bifurcate,
        ztui.optimise,
        ztui.fit,
        ztui.forecast,
        ztui.backtest,
        ztui.rt,
        ztui.run,
        ztui.load,
        ztui.save,
        ztui.report,
    ],
    "Scenarios and errors": [ztui.Scenario, ztui.InputError, Problem, ztui.RunError],
    "Every result": [results.Result, results.Note, results.Check],
    "Runs": [
        results.Course,
        results.Trajectory,
        results.Ensemble,
        results.FinalSizes,
        results.Contagion,
        results.Spread,
        results.Outcome,
        results.Portrait,
        results.Plane,
    ],
    "Sweeps and analyses": [
        results.Sweep,
        results.Analysis,
        results.Equilibrium,
        results.Threshold,
        results.Sensitivity,
        results.Sobol,
        results.SobolIndices,
        results.Diagram,
        results.Branch,
        results.Cycle,
    ],
    "Plans": [results.Plan, results.Limit],
    "Fits and forecasts": [
        results.Fit,
        results.Estimate,
        results.FittedSeries,
        results.Filtering,
        results.Curves,
        results.Now,
        results.Interval,
        results.Loo,
        results.RtEstimates,
        results.Seasons,
        results.Forecast,
        results.ForecastSeries,
        results.Score,
        results.Hub,
        results.Places,
        results.Backtest,
        results.Skill,
    ],
}
DOCUMENTED = [subject for subjects in CHAPTERS.values() for subject in subjects]
METHODS: dict[Any, list[Any]] = {
    ztui.Scenario: [ztui.Scenario.with_values, ztui.Scenario.with_settings, ztui.Scenario.start],
    results.Result: [results.Result.table, results.Result.summary],
}


def reference() -> str:
    """Return the whole page as Markdown."""
    blocks = [INTRODUCTION]
    for title, subjects in CHAPTERS.items():
        blocks += [f"## {title}", " · ".join(map(_link, subjects))]
        for subject in subjects:
            blocks += _entry(subject)
    return "\n\n".join(blocks) + "\n"


def _entry(subject: Any) -> list[str]:
    blocks = [f"### {subject.__name__}"]
    if inspect.isfunction(subject):
        blocks.append(f"`ztui.{_signature(subject)}`")
    elif subject.__base__ in DOCUMENTED:
        blocks.append(f"It has all that {_link(subject.__base__)} has.")
    for paragraph in inspect.cleandoc(subject.__doc__).split("\n\n"):
        if paragraph.startswith("Example:") and subject in METHODS:
            methods = [f"- `{_signature(method)}`: {_one_line(method.__doc__)}" for method in METHODS[subject]]
            blocks += ["**Methods**", "\n".join(methods)]
        if subject is results.Note and paragraph.startswith("Make one"):
            break  # the rest is for those who write a study
        blocks.append(_markdown(paragraph))
    return blocks


def _markdown(paragraph: str) -> str:
    """Convert one paragraph of a docstring in Google's style."""
    heading, _, body = paragraph.partition(":\n")
    body = textwrap.dedent(body)
    if heading == "Example":
        return f"```pycon\n{body}\n```"
    if heading == "Returns":
        return f"**Returns**\n\n{_linked(_one_line(body))}"
    if heading in ("Args", "Attributes", "Raises"):
        items = [item.split(": ", 1) for item in re.split(r"\n(?=\S)", body)]
        lines = [f"- `{name}`: {_one_line(meaning)}" for name, meaning in items if not meaning.startswith("Internal.")]
        title = "Arguments" if heading == "Args" else heading
        return f"**{title}**\n\n" + _linked("\n".join(lines))
    return _linked(paragraph)


def _signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return f"{function.__name__}{inspect.Signature(bare)}"


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _link(subject: Any) -> str:
    """Link to an entry. Where two headings differ only in case, as `fit` and `Fit` do, the later anchor ends in -1."""
    anchor = subject.__name__.lower()
    is_repeat = any(earlier.__name__.lower() == anchor for earlier in DOCUMENTED[: DOCUMENTED.index(subject)])
    return f"[`{subject.__name__}`](#{anchor}{'-1' if is_repeat else ''})"


def _linked(text: str) -> str:
    """Turn the names of classes and of the manual's pages into links."""
    for subject in filter(inspect.isclass, DOCUMENTED):
        text = text.replace(f"`{subject.__name__}`", _link(subject))
    return re.sub(r"docs/(\w+\.md)", r"[\1](\1)", text)


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
