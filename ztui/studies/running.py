"""Starts the study that a scenario names.

A study is the function NAME in `studies/NAME.py`: a generator of ever more complete results, of which only the last
has a `progress` of 1. To stop one, cease to iterate. The class of its result, in `results/KIND.py`, gives the CSV and
the JSON, and `charts/pages/KIND.py` gives its pages.
"""

from __future__ import annotations

import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from importlib import import_module

from ztui.results import Note, NoteKind, Result, Waiting
from ztui.scenario.files import FileContent
from ztui.scenario.scenario import Scenario


def run_study(scenario: Scenario) -> Generator[Result, None, None]:
    """Yield the results of the scenario's own study, whose module is imported when first asked for.

    Each file is read once, however often the study needs it, and each result has the digests of those it came from.
    """
    study = getattr(import_module(f"ztui.studies.{scenario.study}"), scenario.study)
    if not (scenario.named_files or scenario.chart.compare):
        yield from study(scenario)
        return
    contents: dict[str, FileContent] = {}
    with closing(study(replace(scenario, contents=contents))) as results:
        for result in results:
            if contents and not isinstance(result, Waiting):
                digests = {path: content.digest for path, content in list(contents.items())}  # threads may add
                result = replace(result, files=digests, notes=(*_of_revised_files(scenario, digests), *result.notes))
            yield result


def _of_revised_files(scenario: Scenario, digests: Mapping[str, str]) -> Iterator[Note]:
    for setting, path in scenario.named_files.items():
        saved = scenario.saved_digests.get(setting)
        if saved and digests.get(path, saved) != saved:
            yield Note.warning(
                NoteKind.FILE_CHANGED,
                "The file {file} has changed since this scenario was saved. The data differ, so these are not the "
                "saved numbers.",
                file=os.path.basename(path),
            )
