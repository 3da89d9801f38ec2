"""Loads a scenario and runs it. The commands go through `load` and `run` too."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ztui.io import targets
from ztui.model.errors import InputError
from ztui.model.parser import parse_number
from ztui.scenario.resources import Resources
from ztui.scenario.scenario import Scenario
from ztui.scenario.settings import OTHER_SPELLINGS, SETTINGS

if TYPE_CHECKING:
    from ztui.results import (
        Result,
    )

Target = str | os.PathLike[str] | Scenario


class RunError(Exception):
    """A study started but could not finish, as when a solution grows without bound. Its text is the reason.

    Attributes:
        result: The `Result` that the study had reached, with the reason as its `failure`.

    Example:
        >>> try:
        ...     ztui.simulate("sir", beta=1e300, engine="euler", dt=1)
        ... except ztui.RunError as error:
        ...     rows_so_far = error.result.table()
        >>> rows_so_far["t"][-1] < 100
        np.True_
    """

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return self.result.failure


def load(target: Target, /, *, jobs: int = 0, scheduler: str = "", **values: object) -> Scenario:
    """Read a scenario and change its values, without running it.

    Args:
        target: The name of a preset or a built-in model (`ztui list` shows them), the path of a TOML or SBML file,
            or a `Scenario`.
        jobs: How many threads to use. 0 leaves the target's own number, which by default is your share of the cores.
        scheduler: The address of a Dask cluster, for sweeps and ensembles.
        **values: Parameters, starting states and settings (docs/commands.md lists the settings). A value is a number,
            or text as on the command line, such as "1/7" or a date. A grouped value takes a list or an array. Where
            a name is both a value and a setting, as a state `x` would be, a number sets the value and other text
            sets the setting.

    Returns:
        A frozen `Scenario`. It has a seed, drawn at random if none was given, so it gives the same result every time.

    Raises:
        InputError: The target cannot be read, a name is unknown, or a value is out of its range.

    Example:
        >>> scenario = ztui.load("sir", beta=0.0005, t_end=50)
        >>> scenario.values, scenario["t_end"]
        ({'beta': 0.0005}, 50.0)
    """
    scenario = target if isinstance(target, Scenario) else targets.load(target)
    resources = Resources(jobs or scenario.resources.jobs, scheduler or scenario.resources.scheduler)
    values = {name if _is_number(value) else OTHER_SPELLINGS.get(name, name): value for name, value in values.items()}
    values = with_implied_settings(values)
    # A model may have a state x, and x="k=0:1:3" is still the sweep's axis.
    settings = {name: value for name, value in values.items() if name in SETTINGS and not _is_number(value)}
    scenario = scenario.with_values({name: value for name, value in values.items() if name not in settings})
    scenario = scenario.with_settings(**settings)
    scenario.check_used(values)
    return replace(scenario.seeded().with_given(values), resources=resources)


def with_implied_settings(values: dict[str, object]) -> dict[str, object]:
    """Return the values with what they imply: the network engine for a graph, and for an aim no other aim."""
    implied: dict[str, object] = {}
    if "graph" in values and not _is_number(values["graph"]):
        implied["engine"] = "network"
    if any(name in values and not _is_number(values[name]) for name in ("minimise", "maximise")):
        implied |= {"minimise": (), "maximise": ()}
    return implied | values


def _is_number(value: object) -> bool:
    try:
        parse_number(value)
    except InputError:
        return False
    return True


def run(target: Target, /, *, watch: Callable[[Result], object] | None = None, **values: Any) -> Result:
    """Run the study that the target names, as `ztui run` does. For a bare model that is a simulation.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        watch: Called with each partial `Result` as the study goes. Its `progress` runs from 0 to 1.
        **values: Parameters, starting states, settings (see docs/commands.md), `jobs` and `scheduler`, as for `load`.

    Returns:
        The study's `Result`, of the class that `simulate`, `sweep`, `analyse`, `bifurcate`, `fit` or `forecast` would
        return. A phase portrait is a `Portrait`.

    Raises:
        InputError: The target or a value cannot be used.
        RunError: The study could not finish. The error's `result` holds what was done.

    Example:
        >>> progress = []
        >>> result = ztui.run("munz-fig3", watch=lambda partial: progress.append(partial.progress))
        >>> type(result).__name__, progress[-1]
        ('Trajectory', 1.0)
    """
    from ztui.studies.running import run_study  # NumPy is not needed for --help
    from ztui.studies.summaries.unused import of_unused_inputs

    scenario = load(target, **values)
    with closing(run_study(scenario)) as results:
        for result in results:
            if watch:
                watch(result)
    result = replace(result, scenario=scenario, notes=(*result.notes, *of_unused_inputs(scenario)))
    if result.failure:
        raise RunError(result)
    return result
