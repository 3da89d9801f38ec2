"""Models of different shapes for the ODE benchmarks, and their translation for heyoka."""

import math
import operator
from functools import reduce

import numpy as np

from ztui.io.targets import load
from ztui.io.toml.document import parse_document
from ztui.io.toml.scenario_file import read_scenario
from ztui.model.expressions import Name, Number
from ztui.scenario.presets import PRESETS

LOCKDOWN = """
model = "seir"
events = [{ at = 30, set = { beta = "beta * 0.3" } }, { at = 90, set = { beta = "beta / 0.3" } }]
"""
SIRS = """
t_end = 1095
flows = [
  "S -> I : beta * (1 + swing * cos(2 * pi * t / 365)) * S * I / (S + I + R)", "I -> R : 0.2 * I", "R -> S : R / 100",
]
states = { S = 9000, I = 100, R = 900 }
parameters = { beta = 0.4, swing = 0.1 }
"""
MEASLES = """
t_end = 60
flows = [
  "-> S : mu * N", "S -> E : beta * (1 + 0.08 * cos(2 * pi * t)) * S * I / N", "E -> I : 45.6 * E", "I -> R : 73 * I",
  "S -> : mu * S", "E -> : mu * E", "I -> : mu * I", "R -> : mu * R",
]
states = { S = 60000, E = 400, I = 300, R = 939300 }
parameters = { beta = 1250, mu = 0.02, N = 1e6 }
"""
VECTORS = """
t_end = 300
flows = [
  "S -> E : 0.4 * bites * S * Y / N", "E -> I : E / 6", "I -> R : I / 7", "R -> S : R / 400",
  "-> X : deaths * 2 * N", "X -> W : 0.5 * bites * X * I / N", "W -> Y : W / 10",
  "X -> : deaths * X", "W -> : deaths * W", "Y -> : deaths * Y",
]
states = { S = 9990, E = 0, I = 10, R = 0, X = 20000, W = 0, Y = 0 }
parameters = { bites = 0.4, deaths = 0.1, N = 1e4 }
"""


def by_age(count):
    ages = np.arange(count)
    contacts = (4 * np.exp(-np.abs(ages[:, None] - ages) * 4 / count) + 1) * 3 / count
    return f"""
t_end = 200
groups.age = {count}
flows = [
  "S[age] -> E[age] : q * S[age] * sum(C[age, b] * I[b] for b in age) / 1000",
  "E[age] -> I[age] : 0.3 * E[age]", "I[age] -> R[age] : gamma * I[age]",
]
states.S = {{ by = "age", initial = 999 }}
states.E = {{ by = "age", initial = 0 }}
states.I = {{ by = "age", initial = 1, infected = true }}
states.R = {{ by = "age", initial = 0 }}
parameters = {{ q = 0.06, gamma = 0.2, C = {{ by = ["age", "age"], value = {contacts.round(3).tolist()} }} }}
"""


TEXTS = {"lockdown": LOCKDOWN, "seasonal SIRS": SIRS, "measles": MEASLES, "8 ages": by_age(8), "16 ages": by_age(16)}
TEXTS["hosts and vectors"] = VECTORS
MODELS = {name: read_scenario(parse_document(text, name), PRESETS / "m.toml") for name, text in TEXTS.items()}
MODELS |= {"night": load("night"), "SEIR": load("seir"), "munz-fig3": load("munz-fig3")}


def in_heyoka(scenario):
    """The equations, the start, the parameters, and the states that the measure adds up.

    Only the swept parameters are left open, and a closed population is a number, as a user of heyoka would have them.
    """
    import heyoka

    model, start, swept = scenario.model, scenario.start(), {axis.name for axis in scenario.sweep.axes}
    variables = heyoka.make_vars(*(f"x{index}" for index in range(len(model.states))))
    known = dict(zip(model.state_names, variables)) | {"t": heyoka.time}
    for index, name in enumerate(model.parameter_names):
        known[name] = heyoka.par[index] if name in swept else heyoka.expression(float(start[name]))
    functions = {"neg": operator.neg, "/": operator.truediv, "cos": heyoka.cos}
    functions |= {"+": lambda *terms: heyoka.sum(list(terms)), "*": lambda *factors: reduce(operator.mul, factors)}

    def translated(node):
        if isinstance(node, Number):
            return heyoka.expression(float(node.value))
        if isinstance(node, Name):
            return known[node.name]
        if node.arguments == tuple(map(Name, model.state_names)):
            return heyoka.expression(math.fsum(start[name] for name in model.state_names))
        return functions[node.function](*map(translated, node.arguments))

    for name, definition in model.definitions:
        known[name] = translated(definition)
    count = 1 + max(map(model.parameter_names.index, swept))
    return (
        list(zip(variables, map(translated, model.rates_of_change))),
        [float(start[name]) for name in model.state_names],
        [float(start[name]) for name in model.parameter_names[:count]],
        [model.state_names.index(name) for name in model.members(scenario["measure"])],
    )
