"""Writes a result to a file, or as a brief."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ztui.api.running import Target, load, run
from ztui.model.errors import InputError
from ztui.scenario.settings import OTHER_SPELLINGS
from ztui.scenario.studies import study_asked_for

if TYPE_CHECKING:
    from ztui.results import (
        Result,
    )


def save(path: str | os.PathLike[str], result: Result) -> list[Path]:
    """Write a result to a file, and beside it the scenario that makes it again. Existing files are replaced.

    Args:
        path: Its suffix picks the format: .csv, .json, .html or .md for a brief, or with matplotlib .png, .svg or
            .pdf. Any other suffix gives CSV, with a warning.
        result: What one of the studies returned.

    Returns:
        The paths of the files written.

    Raises:
        InputError: The file cannot be written, or the result did not come from a study.

    Example:
        >>> [path.name for path in ztui.save("run.csv", ztui.simulate("sir"))]
        ['run.csv', 'run.ztui.toml']
    """
    from ztui.charts import saving

    if result.scenario is None:
        raise InputError("only a result that a study returned can be saved.")
    saved = saving.save(Path(path), result.scenario, result)
    warning = saving.of_format(Path(path))
    if warning:
        warnings.warn(warning, stacklevel=2)
    return saved


def report(target: Target | Result, path: str | os.PathLike[str] = "brief.html", /, **values: Any) -> list[Path]:
    """Write a brief: one page with the answer, the charts, the main table, the warnings and the assumptions.

    Args:
        target: A result; or a preset, a built-in model, the path of a file or a `Scenario`, which is then run. Its own
            study is run, unless the values ask for another, as `x` does for a sweep.
        path: The page's file, whose name ends in .html or .md. The scenario is saved beside it.
        **values: Parameters, starting states and settings, as for `run`.

    Returns:
        The paths of the files written.

    Raises:
        InputError: The target, a value or the path cannot be used.
        RunError: The study could not finish.

    Example:
        >>> [path.name for path in ztui.report("munz-fig3", "peace.html", beta=0.004)]
        ['peace.html', 'peace.ztui.toml']
    """
    from ztui.charts.saving import check_brief_name, check_target
    from ztui.results import Result

    check_brief_name(Path(path))
    if isinstance(target, Result):
        if values:
            raise InputError(f"{min(values)} cannot change a result. Give report the target, and not its result.")
        return save(path, target)
    scenario = load(target)
    asked = [OTHER_SPELLINGS.get(name, name) for name in values if name not in scenario.model.quantities]
    scenario = replace(scenario, study=study_asked_for(scenario.study, asked))
    check_target(Path(path), scenario)
    return save(path, run(scenario, **values))
