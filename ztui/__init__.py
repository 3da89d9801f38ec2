"""A terminal workbench for outbreak models. From Python:

    result = ztui.simulate("munz-fig3", beta=0.004)
    pandas.DataFrame(result.table())

The studies are `simulate`, `sweep`, `analyse`, `bifurcate`, `optimise`, `fit`, `forecast`, `backtest` and `rt`, and
`run` does a preset's own. `load` reads a `Scenario`, and `save` writes a result. Each has its own help, as in
docs/python.md.

The names are imported when first used, so that the commands start at once.
"""

from ztui.version import __version__

TYPE_CHECKING = False  # `typing` is slow to import, and a command cannot catch Ctrl+C until this module has run
if TYPE_CHECKING:
    from ztui.api import (
        InputError,
        RunError,
        Scenario,
        analyse,
        backtest,
        bifurcate,
        fit,
        forecast,
        load,
        optimise,
        optimize,
        report,
        rt,
        run,
        save,
        simulate,
        sweep,
    )

__all__ = [
    "InputError",
    "RunError",
    "Scenario",
    "__version__",
    "analyse",
    "backtest",
    "bifurcate",
    "fit",
    "forecast",
    "load",
    "optimise",
    "optimize",
    "report",
    "rt",
    "run",
    "save",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name not in __all__:
        raise AttributeError(f"module 'ztui' has no attribute '{name}'")
    return getattr(import_module("ztui.api"), name)


def __dir__() -> list[str]:
    return __all__
