"""What studies yield, and what charts and files take: frozen arrays with names. Each kind has a module."""

from ztui.results.analysis import Analysis, Equilibrium, Threshold
from ztui.results.audit import Audit, Claim
from ztui.results.backtest import Backtest, Skill
from ztui.results.base import Array, Check, Result, Table, Waiting
from ztui.results.contagion import Contagion
from ztui.results.curves import Curves, Interval, Now
from ztui.results.diagram import Branch, Cycle, Diagram
from ztui.results.ensemble import Ensemble, FinalSizes
from ztui.results.fit import Estimate, Filtering, Fit, FittedSeries
from ztui.results.forecast import Forecast, ForecastSeries, Hub, Score
from ztui.results.loo import Loo
from ztui.results.notes import Note, NoteKind, Rank, Worded, warnings_from
from ztui.results.places import Places
from ztui.results.plan import Limit, Plan
from ztui.results.portrait import Plane, Portrait
from ztui.results.rt import RtEstimates
from ztui.results.seasons import Seasons
from ztui.results.sensitivity import Sensitivity
from ztui.results.sobol import Sobol, SobolIndices
from ztui.results.sweep import Sweep
from ztui.results.trajectory import Course, Outcome, Pin, Spread, Trajectory

__all__ = [
    "Analysis",
    "Array",
    "Audit",
    "Backtest",
    "Branch",
    "Check",
    "Claim",
    "Contagion",
    "Course",
    "Curves",
    "Cycle",
    "Diagram",
    "Ensemble",
    "Equilibrium",
    "Estimate",
    "Filtering",
    "FinalSizes",
    "Fit",
    "FittedSeries",
    "Forecast",
    "ForecastSeries",
    "Hub",
    "Interval",
    "Limit",
    "Loo",
    "Note",
    "NoteKind",
    "Now",
    "Outcome",
    "Pin",
    "Places",
    "Plan",
    "Plane",
    "Portrait",
    "Rank",
    "Result",
    "RtEstimates",
    "Score",
    "Seasons",
    "Sensitivity",
    "Skill",
    "Sobol",
    "SobolIndices",
    "Spread",
    "Sweep",
    "Table",
    "Threshold",
    "Trajectory",
    "Waiting",
    "Worded",
    "warnings_from",
]
