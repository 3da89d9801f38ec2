"""A plain simulator of a small town, which shares nothing with ztui. It lists every rate anew at every step."""

import math
import random


def outbreak(town, rng: random.Random):
    """Return the final counts, the infections in each layer, and the contacts moved.

    The model is S -> E along edges; E -> I after a gamma; I -> D (detected) or R by shares after waits; I -> R at a
    rate too; D -> R and Q -> S after fixed times; and S kills I along edges.
    """
    nodes = range(town["nodes"])
    state = dict.fromkeys(nodes, "S")
    due = {}  # by node: the time, and the next state
    tracings = []
    used = {}
    infectiousness = [rng.gammavariate(1 / town["sd"] ** 2, town["sd"] ** 2) for _ in nodes]
    susceptibility = [rng.uniform(0.2, 1.8) for _ in nodes]
    stubs = [(*pair, layer, weight) for a, b, layer, weight in town["edges"] for pair in ((a, b), (b, a))]
    degree = sum(weight for *_, weight in stubs) / town["nodes"]
    counts = dict.fromkeys([*town["weights"], "moved"], 0)
    t = 0.0

    def enter(node, new):
        state[node] = new
        due.pop(node, None)
        if new == "E":
            due[node] = t + rng.gammavariate(4, 0.25), "I"
        elif new == "I" and rng.random() < town["detected"]:
            due[node] = t + 0.7, "D"
        elif new == "I":
            due[node] = t + rng.lognormvariate(0.8, 0.5), "R"
        elif new in "DQ":
            due[node] = t + 3, {"D": "R", "Q": "S"}[new]

    def weight_of(layer):
        return 0.0 if layer == "school" and t >= town["closes"] else town["weights"][layer]

    for node in rng.sample(nodes, town["first"]):
        enter(node, "I")
    while t < town["end"]:
        rates = [(0.1, node, "R", None) for node in nodes if state[node] == "I"]
        for source, target, layer, weight in stubs:
            if state[source] == "I" and state[target] == "S":
                on_edge = weight * weight_of(layer) / degree
                rates.append(
                    (town["beta"] * on_edge * infectiousness[source] * susceptibility[target], target, "E", layer)
                )
                rates.append((town["kill"] * on_edge, source, "R", None))
        total = sum(rate for rate, *_ in rates)
        fires_at = t + rng.expovariate(total) if total else math.inf
        waiter = min(due, key=due.get, default=None)
        wait_ends = math.inf if waiter is None else due[waiter][0]
        traced_at, case = min(tracings, default=(math.inf, None))
        t = min(fires_at, wait_ends, traced_at, town["end"], town["closes"] if t < town["closes"] else math.inf)
        if t == fires_at:
            _, node, new, layer = rng.choices(rates, [rate for rate, *_ in rates])[0]
            enter(node, new)
            if layer:
                counts[layer] += 1
        elif t == wait_ends:
            enter(waiter, due[waiter][1])
            if state[waiter] == "D" and used.get(int(t), 0) < town["capacity"]:
                used[int(t)] = used.get(int(t), 0) + 1
                tracings.append((t + rng.uniform(0, 1), waiter))
        elif t == traced_at:
            tracings.remove((t, case))
            found = {
                b for a, b, layer, _ in stubs if a == case and weight_of(layer) and rng.random() < town["reach"][layer]
            }
            for contact in found:
                if state[contact] in "SEI":
                    enter(contact, "Q" if state[contact] == "S" else "D")
                    counts["moved"] += 1
    return {name: list(state.values()).count(name) for name in "SEIDQR"} | counts
