"""Solves a generated model with SciPy alone.

The infected are followed in logarithms, so no trough is too deep. The solver is started anew at each time at which
the generator knows a rate to jump or to change quickly, and delays are solved by the method of steps.
"""

import math
import re
import warnings
from bisect import bisect_right
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

ROWS = 21
WINDOW = (0.217, 0.731)
_FAINT = -300.0  # a logarithm. Below it the rates are linear in the infected, so these may all be scaled up alike.
_NAMES = ("exp", "cos", "tanh", "sqrt", "pi", "erf", "lgamma", "floor", "prod")
_FUNCTIONS = {name: getattr(math, name) for name in _NAMES}


class OracleFailed(Exception):
    pass


@contextmanager
def _as_failure():
    """SciPy raises where its own steps stand still, and the rates where a trial state overflows."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        raise OracleFailed(error) from None


@dataclass
class Solution:
    rows: dict  # the total of each state, at ROWS evenly spaced times
    largest: dict  # the greatest total of each state, at the solver's steps
    measure: float
    deepest: float  # the natural logarithm of the least number infected
    window: dict  # of the `watched_state` between the shares WINDOW of the span: its average and its trough


class Oracle:
    def __init__(self, model, method="LSODA", rtol=1e-11, fewest_steps=1):
        """With few steps, SciPy can step over a wave that comes back through a delay."""
        self.model, self.method, self.rtol = model, method, rtol
        self.longest_step = model.t_end / fewest_steps
        self.members = {name: self._members(name) for name in (*model.states, *model.stages)}
        self.names = [member for members in self.members.values() for member in members]
        self.logs = [self.names.index(member) for name in model.infected for member in self.members[name]]
        self.scope = {**_FUNCTIONS, **model.values, "on": [False] * len(model.conditions)}
        self.scope |= {name: _input(*points) for name, points in model.inputs.items()}
        self.starts, self.pieces = [], []  # of the past
        self.rates = self._function(self._net_rates())
        self.excesses = self._function([self._python(each) for each in model.conditions])
        self.delayed = [self._function([self._python(each)]) for each, _ in model.delays]
        self.measured = self._function([self._python(model.measure.python)])

    def _members(self, name):
        if name not in self.model.grouped:
            return [name]
        return [f"{name}_{member}" for member in range(1, self.model.members + 1)]

    def _python(self, text, member=1):
        text = text.replace("^", "**").replace("[g]", f"[{member}]")
        return re.sub(r"\bg\b", str(member), re.sub(r"\b([A-Z])\[(\d)\]", r"\1_\2", text))

    def _net_rates(self):
        terms = dict.fromkeys(self.names, "0")
        for flow in (*self.model.flows, *self.model.stage_flows):
            is_repeated = "[g]" in flow.source + flow.target
            for member in range(1, self.model.members + 1 if is_repeated else 2):
                for state, sign in ((flow.source, "-"), (flow.target, "+")):
                    if state:
                        terms[self._python(state, member)] += f" {sign} ({self._python(flow.python, member)})"
        return list(terms.values())

    def _function(self, expressions):
        """A function of the time, the states and the delayed values."""
        lines = ["def function(t, y, past=()):", f" {', '.join(self.names)}, = y"]
        lines += [f" {name} = {' + '.join(own)}" for name, own in self.members.items() if own != [name]]
        exec("\n".join([*lines, f" return [{', '.join(expressions)}]"]), self.scope)
        return self.scope["function"]

    def _states(self, z, shift=0.0):
        y = z.tolist()
        for index in self.logs:
            y[index] = math.exp(min(y[index] + shift, 100))
        return y

    def _coordinates(self, y):
        z = np.array(y, float)
        z[self.logs] = np.log(z[self.logs])
        return z

    def _at(self, t):
        """The states at a time that has been reached."""
        if t <= 0:
            return self.first
        return self._states(self.pieces[bisect_right(self.starts, t) - 1](t))

    def _slopes(self, t, z):
        past = [value(t - lag, self._at(t - lag))[0] for value, (_, lag) in zip(self.delayed, self.model.delays)]
        y = self._states(z, max(_FAINT - z[self.logs[0]], 0.0))
        slopes = self.rates(t, y, past)
        for index in self.logs:
            slopes[index] /= y[index] + 1e-300
        return slopes

    def _crossing(self, index):
        def excess(t, z):
            return self.excesses(t, self._states(z))[index]

        excess.terminal = True
        excess.direction = -1 if self.scope["on"][index] else 1
        return excess

    def _fire(self, event, t, y):
        changes = {}
        for name, value in event.assignments.items():
            for member in range(1, self.model.members + 1):
                changes[self._python(name, member)] = self._function([self._python(value, member)])(t, y)[0]
        for name, value in changes.items():
            if name in self.names:
                y[self.names.index(name)] = value
            else:
                self.scope[name] = value

    def _stops(self):
        """The model's breaks and events, and the times at which they come round again through a delay."""
        model = self.model
        stops = {0.0, *model.breaks, *(time for event in model.events for time in event.times)}
        for _, lag in model.delays:
            stops |= set(np.arange(0, model.t_end, lag).tolist())
        return sorted({*(time for time in stops if 0 < time < model.t_end), float(model.t_end)})

    def _piece(self, t, stop, z):
        self.scope["tm"] = (t + stop) / 2
        atol = np.full(len(z), 1e-16 * min(self.model.values["N"], 1))
        atol[self.logs] = self.rtol
        if "J" in self.names:
            atol[self.names.index("J")] = 1e-40
        crossings = [self._crossing(index) for index in range(len(self.model.conditions))]
        with warnings.catch_warnings(action="ignore"), _as_failure():
            piece = solve_ivp(
                self._slopes,
                (t, stop),
                z,
                self.method,
                dense_output=True,
                events=crossings or None,
                rtol=self.rtol,
                atol=atol,
                max_step=self.longest_step,
                first_step=min(1e-7, (stop - t) / 2),
            )
        if not piece.success or not np.isfinite(piece.y).all():
            raise OracleFailed(piece.message)
        return piece

    def _peak(self, piece):
        def height(t):
            return self.measured(t, self._states(piece.sol(t)))[0]

        heights = [self.measured(t, self._states(z))[0] for t, z in zip(piece.t, piece.y.T)]
        best = int(np.argmax(heights))
        around = piece.t[max(best - 1, 0)], piece.t[min(best + 1, len(heights) - 1)]
        refined = minimize_scalar(lambda t: -height(t), bounds=around, options={"xatol": 1e-9})
        return max(heights[best], -refined.fun)

    def solve(self):
        model, on = self.model, self.scope["on"]
        y = [
            eval(self._python(start, member), self.scope)
            for name, start in model.states.items()
            for member in range(1, len(self.members[name]) + 1)
        ]
        y += [0.0] * len(model.stages)
        self.first = list(y)
        on[:] = [excess > 0 for excess in self.excesses(0.0, y)]
        due = [(time, event) for event in model.events for time in event.times]
        waiting = [event for event in model.events if event.condition is not None]
        t, z, stops = 0.0, self._coordinates(y), self._stops()
        peak, steps = -np.inf, []
        while t < model.t_end:
            if len(self.pieces) > 5000:
                raise OracleFailed("a condition keeps flipping")
            stop = min([stops[bisect_right(stops, t)], *(time for time, _ in due)])
            was_on = list(on)
            if stop - t < 1e-11 * model.t_end:
                t = stop
            else:
                piece = self._piece(t, stop, z)
                self.starts.append(t)
                self.pieces.append(piece.sol)
                steps.append(piece.y)
                peak = max(peak, self._peak(piece)) if model.measure.is_peak else peak
                t, z = piece.t[-1], piece.y[:, -1].copy()
                for index, times in enumerate(piece.t_events or ()):
                    on[index] ^= bool(len(times))
            for _, event in (each for each in due if each[0] <= t):
                y = self._states(z)
                self._fire(event, t, y)
                z = np.where(np.isin(np.arange(len(z)), self.logs), z, y)  # no event sets the infected
                on[:] = [excess > 0 for excess in self.excesses(t, y)]
            due = [each for each in due if each[0] > t]
            for event in [each for each in waiting if on[each.condition] and not was_on[each.condition]]:
                waiting.remove(event)
                due.append((t + event.wait, event))
        last = self.measured(t, self._states(z))[0]
        rows = np.array([self._at(time) for time in np.linspace(0, model.t_end, ROWS)]).T
        steps = np.hstack(steps)
        deepest = steps[self.logs].min()
        steps[self.logs] = np.exp(steps[self.logs])
        largest = {name: total.max() for name, total in self._totals(steps).items()}
        return Solution(self._totals(rows), largest, max(peak, last), deepest, self._in_window())

    def _in_window(self):
        """By Gauss's rule on each of the solver's steps, and by refining the least of those points."""
        name = watched_state(self.model)
        start, end = np.multiply(WINDOW, self.model.t_end)
        nodes, weights = np.polynomial.legendre.leggauss(5)
        area, trough = 0.0, np.inf
        for piece in self.pieces:
            edges = np.unique(piece.ts.clip(start, end))
            if len(edges) < 2:
                continue

            def heights(t, piece=piece):
                states = piece(np.atleast_1d(t))
                states[self.logs] = np.exp(states[self.logs])
                return self._totals(states)[name]

            halves = np.diff(edges)[:, None] / 2
            inner = edges[:-1, None] + halves * (1 + nodes)
            area += (heights(inner.ravel()).reshape(inner.shape) * halves * weights).sum()
            t = np.union1d(inner, edges)
            least = int(heights(t).argmin())
            around = t[max(least - 1, 0)], t[min(least + 1, len(t) - 1)]
            trough = min(trough, heights(t[least])[0], minimize_scalar(lambda x: heights(x)[0], bounds=around).fun)
        return {"average": area / (end - start), "trough": trough}

    def _totals(self, states):
        return {name: sum(states[self.names.index(each)] for each in own) for name, own in self.members.items()}


def watched_state(model):
    return [*model.states][model.seed % len(model.states)]


def _input(times, values, interpolation):
    def value(t, tm):
        after = bisect_right(times, tm)
        if interpolation == "step" or after in (0, len(times)):
            return values[max(after - 1, 0)]
        share = (t - times[after - 1]) / (times[after] - times[after - 1])
        return values[after - 1] + share * (values[after] - values[after - 1])

    return value
