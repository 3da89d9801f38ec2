"""The Python interface. docs/python.md is generated from its docstrings by docs/make_reference.py."""

from ztui.api.running import RunError, load, run
from ztui.api.saving import report, save
from ztui.api.studies import analyse, backtest, bifurcate, fit, forecast, optimise, optimize, rt, simulate, sweep
from ztui.model.errors import InputError
from ztui.scenario.scenario import Scenario

__all__ = [
    "InputError",
    "RunError",
    "Scenario",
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
