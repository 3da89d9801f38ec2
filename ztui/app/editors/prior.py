"""A prior, by its kind, with its shape drawn."""

from __future__ import annotations

import numpy as np

from ztui.app.editors.fields import Editor, Field
from ztui.app.views import variable_names
from ztui.model.text import exact, rounded
from ztui.scenario.notations import FAMILIES, Prior
from ztui.scenario.scenario import Scenario

_WIDTH, _HEIGHT = 60, 3


def default_prior(value: float) -> str:
    family = "loguniform" if value > 0 else "normal"
    return f"{family}({', '.join(_arguments(family, value))})"


def _arguments(family: str, value: float) -> list[str]:
    """Those that put the prior loosely about the value."""
    size = abs(value) or 1.0
    numbers = {
        "uniform": (min(value - size, 0) if value < 0 else 0, value + 3 * size),
        "loguniform": (size / 100, size * 100),
        "normal": (value, size),
        "lognormal": (np.log(size), 1),
        "exponential": (1 / size,),
    }
    return [f"{number:.3g}" for number in numbers[family]]


def prior_editor(scenario: Scenario, text: str) -> Editor:
    model, start = scenario.model, scenario.start()
    series = scenario.fit.observe
    names = [*variable_names(model), *(each.noise_name(series) for each in series)]

    def fields(name: str, family: str, arguments: list[str] | None = None) -> list[Field]:
        labels = [*FAMILIES[family][0].split(", "), ""]
        values = [*(arguments or _arguments(family, start.get(name, 1.0))), ""]
        return [
            Field("value", name, [*dict.fromkeys([*names, name])]),
            Field("kind", family, [*FAMILIES]),
            *map(Field, labels[:2], values),
        ]

    if text:
        prior = Prior.read(text, model)
        first = fields(prior.name, prior.family, [*map(exact, prior.arguments)])
    else:
        free = {each.name for each in scenario.fit.free}
        first = fields(next((name for name in names if name not in free), names[0]), "uniform")
    return Editor(
        first,
        lambda name, family, *numbers: f"{name}={family}({', '.join(numbers[: FAMILIES[family][0].count(',') + 1])})",
        lambda values, changed: fields(values[0], values[1]) if changed < 2 else None,
        lambda text: _shape(Prior.read(text, model)) if text.strip() and ";" not in text else (),
    )


def _shape(prior: Prior) -> list[str]:
    """The density, over a linear axis or, where the kind is logarithmic, over the logarithm."""
    x, (first, second, *_) = np.linspace(0, 1, _WIDTH), (*prior.arguments, 0.0)
    with np.errstate(all="ignore"):
        if prior.family == "exponential":
            ends, density = (0.0, 5 / first), np.exp(-5 * x)
        elif prior.family.endswith("uniform"):
            ends, density = (first, second), np.ones(_WIDTH)
        else:
            ends, density = (first - 3 * second, first + 3 * second), np.exp(-((6 * x - 3) ** 2) / 2)
        low, high = (rounded(float(np.exp(end)) if prior.family == "lognormal" else end, 3) for end in ends)
    eighths = np.rint(8 * (_HEIGHT * density - np.arange(_HEIGHT)[::-1, None]).clip(0, 1)).astype(int)
    caption = "(a logarithmic axis)" * prior.family.startswith("log")
    return [
        *("".join(" ▁▂▃▄▅▆▇█"[each] for each in row) for row in eighths),
        low + caption.center(_WIDTH - len(low + high)) + high,
    ]
