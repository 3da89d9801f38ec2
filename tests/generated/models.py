"""A seeded generator of outbreak models that mix what users mix.

Each model is described twice: as TOML for ztui, and as Python source for the oracle. Ten seeds in a row share their
equations and differ in every value, so that a survey spends its time on solving and not on compiling.

In the Python source, `tm` is a time well inside the stretch between two of the model's `breaks`, and `on[i]` tells
whether the i-th of its `conditions` is above zero.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

SEEDS_PER_STRUCTURE = 10


@dataclass
class Flow:
    source: str
    target: str
    text: str
    python: str


@dataclass
class Event:
    """It acts at each of its `times`, or `wait` after its condition, an index, first turns true."""

    assignments: dict
    times: list = field(default_factory=list)
    condition: int | None = None
    wait: float = 0.0


@dataclass
class Measure:
    """The end value of `python`, or its peak."""

    text: str
    python: str
    is_peak: bool


class Model:
    def __init__(self, seed):
        self.seed = seed
        self._structure = np.random.default_rng([1, seed // SEEDS_PER_STRUCTURE])
        self._numbers = np.random.default_rng([2, seed])
        self.features = []
        self.states = {}  # their starting values, as expressions in the parameters
        self.infected = []  # the oracle follows these in logarithms
        self.grouped = set()
        self.values = {}
        self.flows = []
        self.stages = []  # states that only the oracle has, with the flows between them
        self.stage_flows = []
        self.own_flows = []  # and other lines of TOML, for which the oracle has stages
        self.own_lines = []
        self.breaks = []
        self.conditions = []
        self.delays = []  # (the Python source of what is delayed, the lag)
        self.events = []
        self.inputs = {}  # name: (times, values, interpolation)
        self._event_tables = []
        self.t_end = self.pick(120, 365, 1000, 3650)
        self.members = self.pick(1, 1, 1, 2, 3)
        _add_outbreak(self)
        for add, chance in _SIDE_EFFECTS:
            if self.has(add.__name__.removeprefix("_add_"), chance):
                add(self)
        self.measure = _measure(self)
        for add, chance in _UNMEASURED:
            if self.has(add.__name__.removeprefix("_add_"), chance):
                add(self)

    def pick(self, *options):
        return options[self._structure.integers(len(options))]

    def has(self, feature, chance):
        is_chosen = self._structure.random() < chance
        if is_chosen:
            self.features.append(feature)
        return is_chosen

    def value(self, name, low, high):
        """Draw a parameter, evenly in its logarithm."""
        self.values[name] = float(f"{math.exp(self._numbers.uniform(math.log(low), math.log(high))):.6g}")
        return self.values[name]

    def moment(self, name):
        """Draw a parameter that is a time within the run."""
        return self.value(name, 0.05 * self.t_end, 0.8 * self.t_end)

    def matrix(self, count):
        """Draw a square table in which about a third of the cells are empty."""
        return self._structure.uniform(-0.5, 1, (count, count)).clip(0).round(2).tolist()

    def condition(self, excess):
        self.conditions.append(excess)
        return f"on[{len(self.conditions) - 1}]"

    def delay(self, python, lag):
        self.delays.append((python, self.values[lag]))
        return f"past[{len(self.delays) - 1}]"

    def flow(self, source, target, text, python=None):
        self.flows.append(Flow(source, target, text, python or text))

    def event(self, table, event):
        changes = ", ".join(f'"{name}" = "{value}"' for name, value in event.assignments.items())
        self._event_tables.append(f"[[events]]\n{table}\nset = {{ {changes} }}\n")
        self.events.append(event)

    def add_input(self, name, interpolation):
        count = self.pick(3, 12, 60)
        times = np.sort(self._structure.uniform(0, self.t_end, count)).round(3).tolist()
        self.inputs[name] = times, self._structure.uniform(0.3, 1.3, count).round(3).tolist(), interpolation
        self.breaks += times

    @property
    def text(self):
        """The model in TOML. Its parameters are to be set to `values`."""
        lines = ["format = 1", f"t_end = {self.t_end}", "flows = ["]
        lines += [f'  "{flow.source} -> {flow.target} : {flow.text}",' for flow in self.flows]
        lines += [*(f'  "{flow}",' for flow in self.own_flows), "]", f"groups.g = {self.members}", *self.own_lines]
        for name, start in self.states.items():
            by = 'by = "g", ' if name in self.grouped else ""
            lines.append(f'states.{name} = {{ {by}initial = "{start}", infected = {str(name in "EI").lower()} }}')
        lines += [f"parameters.{name} = 1" for name in self.values]
        for name, (times, values, interpolation) in self.inputs.items():
            lines.append(f'inputs.{name} = {{ t = {times}, value = {values}, interpolate = "{interpolation}" }}')
        text = "\n".join([*lines, *self._event_tables])
        if self.members == 1:
            text = re.sub(r'\[g\]|by = "g", |groups.g = 1', "", text)
            return re.sub(r"\bg\b", "1", text)
        return text

    @property
    def filled_text(self):
        """The same with its values in place, to save and run by hand."""
        return re.sub(r"parameters\.(\w+) = 1", lambda found: f"{found[0][:-1]}{self.values[found[1]]}", self.text)


def _add_outbreak(model):
    size = model.pick(1, 1e3, 1e7)
    model.values["N"] = size
    recovery = model.value("gamma", 0.05, 1)
    model.value("beta", 0.8 * recovery, 6 * recovery)
    model.value("first", 1e-7, 1e-2)
    model.grouped = {"S", "E", "I", "R", "V"}
    model.states = {"S": f"N * (1 - first) / {model.members}", "I": "N * first / g", "R": "0"}
    model.infected = ["I"]

    text, python = "beta", "beta"
    for add, chance in _TRANSMISSION:
        if model.has(add.__name__.removeprefix("_"), chance):
            factor_text, factor_python = add(model)
            text += f" * {factor_text}"
            python += f" * {factor_python}"
    exposure = "I"
    if model.members > 1:
        model.value("mixing", 0.01, 1)
        exposure = "(I[g] + mixing * I)"
    if model.has("fast_reservoir", 0.25):
        model.value("fast", 10, 1e5)
        model.states["W"] = "N * first"
        model.infected.append("W")
        model.flow("", "W", "fast * I")
        model.flow("W", "", "fast * W")
        exposure = f"({exposure} + W) / 2"
    entry = "I[g]"
    if model.has("latency", 0.4):
        model.value("sigma", 0.1, 2)
        model.states["E"] = "N * first"
        model.infected.append("E")
        model.flow("E[g]", "I[g]", "sigma * E[g]")
        entry = "E[g]"
    contacts = f" * S[g] * {exposure} / N"
    model.flow("S[g]", entry, text + contacts, python + contacts)
    model.flow("I[g]", "R[g]", "gamma * I[g]")


def _seasons(model):
    model.value("swing", 0.02, 0.3)
    return ("(1 + swing * cos(2 * pi * t / 365))",) * 2


def _lockdown(model):
    start, length = model.moment("closed"), model.value("length", 0.01, 60)
    model.breaks += [start, start + length]
    text = model.pick("t > closed and t < closed + length", "abs(t - closed - length / 2) < length / 2")
    return f"if({text}, 0.3, 1)", "(0.3 if closed < tm < closed + length else 1)"


def _weekends(model):
    period = model.t_end / model.pick(7, 52)
    days_off = model.value("off", 0.002 * period, 0.4 * period)
    model.breaks += [start + shift for start in np.arange(0, model.t_end, period) for shift in (0, days_off)]
    return f"if(mod(t, {period}) < off, 0.5, 1)", f"(0.5 if tm % {period} < off else 1)"


def _gradual_change(model):
    middle, steepness = model.moment("middle"), model.value("steep", 0.05, 50)
    model.breaks += [middle - 20 / steepness, middle, middle + 20 / steepness]
    text = model.pick("1 / (1 + exp(-steep * (t - middle)))", "(1 + tanh(steep * (t - middle) / 2)) / 2")
    return f"(1 - 0.5 * {text})", "(1 - 0.25 * (1 + tanh(steep * (t - middle) / 2)))"


def _mobility(model):
    model.add_input("mobility", model.pick("step", "linear"))
    return "mobility", "mobility(t, tm)"


def _fatigue(model):
    model.value("tired", 0.01, 0.5)
    is_on = model.condition("R - tired * N")
    return "if(R > tired * N, 1.3, 1)", f"(1.3 if {is_on} else 1)"


def _caution(model):
    model.value("alarm", 1e-4, 0.1)
    return ("1 / (1 + (I / (alarm * N))^2)",) * 2


def _add_births(model):
    model.value("mu", 2e-5, 2e-3)
    model.flow("", "S[g]", f"mu * N / {model.members}")
    for name in "SEIR":
        if name in model.states:
            model.flow(f"{name}[g]", "", f"mu * {name}[g]")


def _add_waning(model):
    if "births" not in model.features and model.pick(True, False):
        lag = model.value("immune", 0.05 * model.t_end, 0.4 * model.t_end)
        model.breaks.append(lag)
        model.features.append("fixed_immunity")
        for member in range(1, model.members + 1):
            index = f"[{member}]" if model.members > 1 else "[g]"
            past = model.delay(f"I[{member}]", "immune")
            text = f"if(t >= immune, gamma * delay(I{index}, immune), 0)"
            model.flow(f"R{index}", f"S{index}", text, f"(gamma * {past} if tm >= immune else 0)")
    else:
        model.value("omega", 1e-4, 0.02)
        model.flow("R[g]", "S[g]", "omega * R[g]")


def _add_waning_vaccine(model):
    model.value("covered", 0.3, 0.95)
    model.value("wanes", 2e-4, 0.01)
    model.states["V"] = f"covered * N / {model.members}"
    model.states["S"] = f"(1 - covered) * {model.states['S']}"
    model.flow("V[g]", "S[g]", "wanes * V[g]")


def _add_limited_doses(model):
    size = model.values["N"]
    model.value("doses", 0.5 * size / model.t_end, 10 * size / model.t_end)
    model.value("half", 1e-7 * size, 1e-2 * size)
    model.states["D"] = "0"
    model.flow("S[g]", "D", model.pick("doses * S[g] / (S[g] + half)", "min(doses, 2 * S[g])"))


def _add_hospital(model):
    model.value("beds", 1e-4, 0.1)
    model.states["H"] = "0"
    model.states["X"] = "0"
    model.flow("", "H", "0.1 * gamma * I")
    model.flow("H", "", "0.2 * min(H, beds * N) + 0.05 * H")
    if model.pick(True, False):
        model.flow("", "X", "max(0, H - beds * N)", f"(H - beds * N if {model.condition('H - beds * N')} else 0)")
    else:
        model.flow("", "X", "if(H > beds * N, 1, 0)", f"(1 if {model.condition('H - beds * N')} else 0)")


def _add_pulse(model):
    middle, width = model.moment("when"), model.value("width", 1e-5 * model.t_end, 0.01 * model.t_end)
    model.breaks += [middle + width * distance for distance in (-30, -6, -1, 0, 1, 6, 30)]
    clock = model.pick("t", "t", "age")
    if clock == "age":
        model.states["age"] = "0"
        model.flow("", "age", "1")
    distance = f"(({clock} - when) / width)"
    shape = model.pick("exp(-x^2)", "1 / (1 + x^4)", "max(0, 1 - abs(x))", "(tanh(x + 1) - tanh(x - 1))")
    model.value("clears", 0.1 / model.t_end, 10 / model.t_end)
    model.states["C"] = model.pick("0", "1")
    model.flow("", "C", "100 / width * " + re.sub(r"\bx\b", distance, shape))
    model.flow("C", "", "clears * C")


def _add_infusions(model):
    period = model.t_end / model.pick(10, 100)
    length = model.value("lasts", 0.002 * period, 0.3 * period)
    middles = np.arange(0, model.t_end + period, period)
    model.breaks += [*(middles - length / 2), *(middles + length / 2)]
    model.value("removes", 0.1 / period, 3 / period)
    model.states["U"] = "0"
    condition = f"cos(2 * pi * TIME / {period}) > cos(pi * lasts / {period})"
    text = f"if({condition.replace('TIME', 't')}, 1 / lasts, 0)"
    model.flow("", "U", text, f"(1 / lasts if {condition.replace('TIME', 'tm')} else 0)")
    model.flow("U", "", "removes * U")


def _add_stockpile(model):
    """A root empties it in finite time. The oracle is given the closed form of its rate."""
    model.breaks.append(model.moment("empty"))
    model.states["K"] = "100"
    model.flow("K", "", "20 / empty * sqrt(K)", "(200 / empty * (1 - t / empty) if tm < empty else 0)")


def _add_imports(model):
    """A second strain, which starts from nothing and grows from a trickle."""
    model.value("trickle", 1e-25, 1e-3)
    model.value("spreads", 5 / model.t_end, 100 / model.t_end)
    model.states["J"] = "0"
    model.flow("", "J", "trickle + spreads * J")
    model.flow("J", "", "spreads * J^2")


def _add_vectors(model):
    """Mackey and Glass's equation, over too few lags for chaos to show."""
    lag = model.value("lag", 0.03 * model.t_end, 0.1 * model.t_end)
    model.value("turnover", 0.5 / lag, 2.2 / lag)
    model.states["P"] = "1.2"
    past = model.delay("P", "lag")
    text = "2 * turnover * delay(P, lag) / (1 + delay(P, lag)^10)"
    model.flow("", "P", text, text.replace("delay(P, lag)", past))
    model.flow("P", "", "turnover * P")


def _add_campaigns(model):
    interval = model.value("interval", 0.03 * model.t_end, 0.4 * model.t_end)
    model.value("reached", 0.05, 0.6)
    changes = {"S[g]": "(1 - reached) * S[g]", "R[g]": "R[g] + reached * S[g]"}
    model.event('every = "interval"', Event(changes, times=np.arange(interval, model.t_end, interval).tolist()))


def _add_response(model):
    model.value("noticed", 0.02, 0.2)
    wait = model.value("waits", 0.1, 20)
    model.condition("I - noticed * N")
    table = 'when = "I > noticed * N"\nafter = "waits"\nonce = true'
    model.event(table, Event({"beta": "0.6 * beta"}, condition=len(model.conditions) - 1, wait=wait))


def _add_relaxation(model):
    model.event('at = "relaxed"', Event({"beta": "2 * beta"}, times=[model.moment("relaxed")]))


def _add_wait(model):
    """A stay that other things cut short. The oracle has its four stages written out."""
    model.value("stay", 2, 0.2 * model.t_end)
    model.value("lost", 1e-3, 0.1)
    model.states["Y"] = "0"
    model.flow("", "Y", "gamma * I")
    model.flow("Y", "", "lost * Y")
    model.flow("Y", "", "after gamma(mean=stay, sd=stay / 2)", "4 / stay * stage4")
    model.stages = [f"stage{number}" for number in range(1, 5)]
    model.stage_flows = [Flow("", "stage1", "", "gamma * I")]
    for stage, following in zip(model.stages, [*model.stages[1:], ""]):
        model.stage_flows += [Flow(stage, following, "", f"4 / stay * {stage}"), Flow(stage, "", "", f"lost * {stage}")]


def _add_special_functions(model):
    period = model.t_end / model.pick(2.3, 9.1)
    model.breaks += np.arange(period / 2, model.t_end, period).tolist()
    middle, width = model.moment("halfway"), model.value("ramp", 1e-4 * model.t_end, 0.1 * model.t_end)
    model.breaks += [middle + width * distance for distance in (-6, 0, 6)]
    model.value("enough", 0.01, 0.5)
    smooth = "3 + erf((t - halfway) / ramp) + lgamma(1 + 4 * abs(R) / N)"
    model.states["F"] = "0"
    is_on = model.condition("R - enough * N")
    text = f"{smooth} + round(t / {period}) + sign(R - enough * N)"
    model.flow("", "F", text, f"{smooth} + floor(tm / {period} + 0.5) + (1 if {is_on} else -1)")


def _add_patches(model):
    """Enough patches for a contact sum to stay whole, and a state that reads them in each way over a group."""
    count = model.pick(8, 11)
    matrix = model.matrix(count)
    model.value("jumps", 0.001, 0.1)
    model.value("fades", 0.01, 0.3)
    model.own_lines += [f"groups.h = {count}", 'states.Q = { by = "h", initial = 0 }']
    model.own_lines.append(f'parameters.M = {{ by = ["h", "h"], value = {matrix} }}')
    model.own_flows.append("-> Q[h] : (1 - Q[h]) * (I / N / h + jumps * sum(M[h, b] * Q[b] for b in h))")
    model.own_flows.append("Q[h] -> : fades * Q[h]")
    patches = [f"patch{number}" for number in range(1, count + 1)]
    model.stages += patches
    for number, (patch, row) in enumerate(zip(patches, matrix), 1):
        contacts = " + ".join(f"{weight} * {other}" for weight, other in zip(row, patches))
        model.stage_flows.append(Flow("", patch, "", f"(1 - {patch}) * (I / N / {number} + jumps * ({contacts}))"))
        model.stage_flows.append(Flow(patch, "", "", f"fades * {patch}"))
    model.states["O"] = "0"
    every = ", ".join(patches)
    text = "max(Q[b] for b in h) + 2 * min(Q[b] for b in h) + prod(1 + Q[b] for b in h) - 1"
    model.flow("", "O", text, f"max({every}) + 2 * min({every}) + prod(1 + each for each in ({every})) - 1")


def _measure(model):
    name = model.pick(*(name for name in model.states if name != "age"))
    kind = model.pick("end", "end", "peak", "peak", "late_peak", "conditional_peak")
    model.features.append(kind)
    if kind == "end":
        return Measure(name, name, False)
    if kind == "peak":
        return Measure(f"peak({name})", name, True)
    if kind == "late_peak":
        model.breaks.append(model.moment("since"))
        return Measure(f"peak(if(t > since, {name}, 0))", f"({name} if tm > since else 0)", True)
    model.value("share", 0.01, 0.3)
    return Measure(f"peak({name} * (R > share * N))", f"({name} if {model.condition('R - share * N')} else 0)", True)


_TRANSMISSION = (
    (_seasons, 0.25),
    (_lockdown, 0.15),
    (_weekends, 0.1),
    (_gradual_change, 0.15),
    (_mobility, 0.15),
    (_fatigue, 0.1),
    (_caution, 0.1),
)
_SIDE_EFFECTS = (
    (_add_births, 0.35),
    (_add_waning, 0.3),
    (_add_waning_vaccine, 0.2),
    (_add_limited_doses, 0.2),
    (_add_hospital, 0.15),
    (_add_pulse, 0.25),
    (_add_infusions, 0.1),
    (_add_stockpile, 0.07),
    (_add_imports, 0.1),
    (_add_vectors, 0.1),
    (_add_campaigns, 0.12),
    (_add_response, 0.12),
    (_add_relaxation, 0.12),
)
_UNMEASURED = ((_add_wait, 0.25), (_add_special_functions, 0.2), (_add_patches, 0.2))
