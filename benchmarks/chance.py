"""The stochastic engines against rebop and Mesa, one core each."""

import mesa
import numpy as np
import rebop

from benchmarks.measure import best_time, finish, on_cores, report


def rebop_sir(beta):
    model = rebop.Gillespie()
    model.add_reaction(beta, ["S", "I"], ["I", "I"])
    model.add_reaction(0.1, ["I"], ["R"])
    return model


def gillespie():
    start, peer = {"S": 999_900, "I": 100}, rebop_sir(3e-7)
    theirs, their_run = best_time(lambda: peer.run(start, tmax=250, nb_steps=250, rng=1), 9)
    scenario = on_cores("sir", engine="gillespie", beta=3e-7, t_end=250, points=251, seed=1, **start)
    ours, our_run = best_time(lambda: finish(scenario), 9)
    assert abs(our_run["R"][-1] / their_run["R"].values[-1] - 1) < 0.005
    detail = f"{ours / (2 * our_run['R'][-1]) * 1e9:.1f} ns an event"
    report("Gillespie, one SIR run of a million / rebop", theirs / ours, at_least=2, detail=detail)

    start, peer, random = {"S": 49_980, "I": 20}, rebop_sir(6e-6), np.random.default_rng(1)
    theirs, ends = best_time(lambda: [peer.run(start, 150, 150, rng=random)["R"].values[-1] for _ in range(200)])
    scenario = on_cores("sir", engine="gillespie", beta=6e-6, t_end=150, points=151, seed=1, runs=200, **start)
    ours, summary = best_time(lambda: finish(scenario))
    assert abs(summary["R_mean"][-1] - np.mean(ends)) < 5 * np.std(ends) / 10
    detail = f"{ours / (400 * np.mean(ends)) * 1e9:.1f} ns an event"
    report("Gillespie, 200 SIR runs of 50,000 / rebop", theirs / ours, at_least=3, detail=detail)

    start, peer, random = {"S": 99, "I": 1}, rebop_sir(3e-3), np.random.default_rng(1)

    def peer_ensemble():
        runs = [peer.run(start, tmax=100, nb_steps=100, rng=random) for _ in range(10_000)]
        values = np.array([[run[name].values for name in "SIR"] for run in runs])
        return values.mean(axis=0), values.std(axis=0), np.quantile(values, [0.05, 0.5, 0.95], axis=0)

    theirs, (mean, sd, _) = best_time(peer_ensemble, 2)
    scenario = on_cores("sir", engine="gillespie", beta=3e-3, t_end=100, points=101, seed=1, runs=10_000, **start)
    ours, summary = best_time(lambda: finish(scenario))
    assert abs(summary["R_mean"][-1] - mean[2, -1]) < 5 * sd[2, -1] / 70
    report("Gillespie, 10,000 small runs summarised / rebop", theirs / ours, at_least=20, detail=f"{ours:.2f} s")


class Person(mesa.Agent):
    def __init__(self, model, is_living):
        super().__init__(model)
        self.is_living = is_living


class Outbreak(mesa.Model):
    """Miranda Filho's rules. A list beside Mesa's own set makes picking an agent quick."""

    def __init__(self, values, seed):
        super().__init__(seed=seed)
        self.values = values
        self.people = [Person(self, self.random.random() < values["p0"]) for _ in range(int(values["N0"]))]
        self.living = sum(person.is_living for person in self.people)

    def pick(self):
        index = int(self.random.random() * len(self.people))
        return index, self.people[index]

    def bury(self, index):
        self.people[index].remove()
        self.people[index] = self.people[-1]
        self.people.pop()

    def step(self):
        chance, values = self.random.random, self.values
        (_, one), (index, other) = self.pick(), self.pick()
        if one.is_living and not other.is_living:
            if chance() < values["gamma"]:
                one.is_living, self.living = False, self.living - 1
            if chance() < values["delta"]:
                self.bury(index)
        if self.pick()[1].is_living and chance() < values["alpha"]:
            self.people.append(Person(self, True))
            self.living += 1
        index, one = self.pick()
        if one.is_living and chance() < values["beta"]:
            one.is_living, self.living = False, self.living - 1
            if chance() >= values["rho"]:
                self.bury(index)


def in_mesa(values, steps, seed):
    model = Outbreak(values, seed)
    while model.living and model.steps < steps:
        model.step()
    return model.living, len(model.people) - model.living


def agents():
    scenario = on_cores("miranda-agents", runs=20_000, points=2, seed=1)
    theirs, ends = best_time(lambda: np.array([in_mesa(scenario.start(), 3000, seed) for seed in range(200)]), 2)
    ours, summary = best_time(lambda: finish(scenario))
    assert abs(summary["L_mean"][-1] - ends[:, 0].mean()) < 4 * summary["L_sd"][-1] / 200**0.5
    detail = f"{ours / 20_000 * 1e6:.0f} us a run"
    report("agents, 3000 turns / Mesa", (theirs / 200) / (ours / 20_000), at_least=100, detail=detail)

    scenario = on_cores("miranda-fig11", seed=1)
    ours, cells = best_time(lambda: finish(scenario).table(), 2)
    sample = range(7, len(cells["value"]), 23)

    def peer_cell(cell):
        living, zombies = in_mesa(scenario.start() | {n: cells[n][cell] for n in ("alpha", "delta")}, 20_000, cell)
        return (living - zombies) / max(living + zombies, 1)

    theirs, values = best_time(lambda: [peer_cell(cell) for cell in sample], 1)
    assert np.mean(np.sign(values) == np.sign(cells["value"][sample])) > 0.9
    ratio = (theirs / len(sample)) / (ours / len(cells["value"]))
    report("miranda-fig11 / Mesa on a sample of its cells", ratio, at_least=200, detail=f"{ours:.1f} s")


def main():
    gillespie()
    agents()
