"""A function for each study."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ztui.api.running import Target, load, run
from ztui.model.errors import InputError
from ztui.scenario.counts import COUNTS, observing
from ztui.scenario.scenario import Scenario

if TYPE_CHECKING:
    from ztui.results import (
        Analysis,
        Backtest,
        Course,
        Diagram,
        Fit,
        Forecast,
        Places,
        Plan,
        RtEstimates,
        Seasons,
        Sensitivity,
        Sobol,
        Sweep,
    )


def _run_as(study: str, target: Target, values: dict[str, Any]) -> Any:
    return run(replace(load(target), study=study), **values)


def simulate(target: Target, /, **values: Any) -> Course:
    """Run a model through time, once or many times.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, `scheduler`, and any setting of docs/commands.md. The usual
            settings follow.
        t_end: When the run ends, in the model's unit of time.
        points: How many rows, evenly spaced from 0 to `t_end`.
        engine: "ode" or "euler"; or the stochastic "gillespie", "binomial", "network", "lattice" or "agents".
        runs: How many runs a stochastic engine makes.
        seed: A whole number that fixes every random draw.
        uncertain: Values that are not known exactly, as in "beta=lognormal(mean=0.3, sd=0.05)", or a list of them; or
            the path of a fit's draws, or a `Fit`'s `draws`. The result is then an `Ensemble`. See docs/decisions.md.
        compare: Variants to run beside it, as in "early: cut=0.6, t0=30", or a list of them.
        columns: What to record, such as "I,Rt,incidence(I)". By default, the states and the derived values.
        check: "sample" solves the ODE again by a second method. Here it is off unless it is set, so that loops
            are quick.

    Returns:
        A `Trajectory` for one run, or an `Ensemble` for many. `result["I"]` is one column, of shape [row], and
        `result.table()` has them all. An ensemble's columns are named as in `I_mean` and `I_q95`.

    Raises:
        InputError: The target or a value cannot be used, or the engine cannot run this model.
        RunError: The run could not finish. The error's `result` holds the rows so far.

    Example:
        >>> result = ztui.simulate("sir", beta=0.0005, t_end=60, points=61)
        >>> result["t"].shape, round(result["I"].max())
        ((61,), 478)
    """
    scenario = load(target)
    if "check" not in scenario.settings and "check" not in dict(scenario.model.settings):
        scenario = scenario.with_settings(check="off")
    return _run_as("simulate", scenario, values)


def sweep(target: Target, /, **values: Any) -> Sweep:
    """Work out a measure along one parameter, or on a grid of two.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, `scheduler`, and any setting of docs/commands.md. The usual
            settings follow.
        x: What varies, as "NAME=FROM:TO:COUNT". COUNT is 100 if it is left out. Add ":log" for logarithmic steps.
        y: A second axis in the same form, for a map.
        measure: An expression at the end of each run, which may use `peak(X)`, `integral(X)`, `R0` and the rest of
            docs/decisions.md; or a list of them; or "eigenvalues".
        runs: With a stochastic `engine`, how many runs each cell is the mean of.

    Returns:
        A `Sweep`. Its `values` has the shape [y, x], with one row if there is no `y`, and `axes` has each axis's
        values by name. A cell whose run failed is NaN.

    Raises:
        InputError: The target or a value cannot be used, or the grid is too large.
        RunError: The sweep could not finish. The error's `result` holds what was done.

    Example:
        >>> result = ztui.sweep("sir", x="beta=0.0002:0.0006:3", measure="R0")
        >>> result.values.round(2)
        array([[2., 4., 6.]])
    """
    return _run_as("sweep", target, values)


def analyse(target: Target, /, **values: Any) -> Analysis | Sensitivity | Sobol:
    """Find a model's equilibria, their stability and R0; or rank its parameters by their effect on a measure.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, and any setting of docs/commands.md. The usual settings follow,
            and docs/analysis.md explains them.
        threshold: "NAME=FROM:TO" also finds where stability changes over that range.
        at: "STATE=EXPRESSION", or a list of them, takes R0 and the eigenvalues at that state.
        period: The time in which seasonal rates repeat. R0 is then taken over one period.
        sensitivity: A measure, such as "peak(I)" or "R0". The parameters are then ranked, in place of the analysis.

    Returns:
        An `Analysis`, with `R0`, `equilibria` and `thresholds`. With `sensitivity`, a `Sensitivity`, with
        `parameters` and their elasticities as `values`; or if values are `uncertain`, a `Sobol`.

    Raises:
        InputError: The target or a value cannot be used.
        RunError: The analysis could not finish. The error's `result` holds what was done.

    Example:
        >>> round(ztui.analyse("sir", beta=0.0005).R0, 2)
        5.0
    """
    study = "sensitivity" if values.get("sensitivity") else "analyse"
    return _run_as(study, target, values)


def optimise(target: Target, /, **values: Any) -> Plan:
    """Find the values that make a measure least or greatest, within their ranges and under constraints.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, `scheduler`, and any setting of docs/commands.md. The usual
            settings follow, and docs/decisions.md explains them. Each but `risk` takes one text or a list.
        vary: What may change, as "NAME=FROM:TO"; or "NAME[group]=shares", which add up to 1.
        minimise: The measure to make least. Two aims give their trade-off.
        maximise: Likewise, the measure to make greatest.
        subject_to: A condition that must hold, such as "peak(H) < 500".
        uncertain: As for `simulate`. The aim is then a mean.
        risk: With uncertain values or a stochastic engine, the greatest chance that a condition fails. By default 0.05.

    Returns:
        A `Plan`, with the `best` values, the aim's `value`, and whether it is `feasible`.

    Raises:
        InputError: The target or a value cannot be used, or nothing depends on a value that is varied.
        RunError: No plan has a value.

    Example:
        >>> plan = ztui.optimise("best-lockdown")
        >>> round(plan.best["start"], 1), round(plan.value, 4)
        (86.5, 0.1506)
    """
    return _run_as("optimise", target, values)


optimize = optimise


def bifurcate(target: Target, /, **values: Any) -> Diagram:
    """Follow a model's equilibria and cycles along one parameter.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, and any setting of docs/commands.md.
        x: The parameter and its range, as "NAME=FROM:TO". By default, the target's own `threshold` or `x`.

    Returns:
        A `Diagram`. It has the `branches` of equilibria, their folds, branch points and Hopf points as `thresholds`,
        and the periodic orbits as `cycles`.

    Raises:
        InputError: The target or a value cannot be used, or there is no range.
        RunError: The diagram could not be finished. The error's `result` holds what was done.

    Example:
        >>> diagram = ztui.bifurcate("backward", x="beta=0:1")
        >>> [threshold.kind for threshold in diagram.thresholds]
        ['fold', 'real']
    """
    scenario = load(target)
    if values.get("x"):
        scenario = scenario.with_settings(threshold="")  # or the target's own range would come first
    return _run_as("bifurcate", scenario, values)


def fit(target: Target, /, **values: Any) -> Fit | Seasons | Places:
    """Fit a model's parameters or starting states to data.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: Parameters, starting states, `jobs`, and any setting of docs/fitting.md and docs/data.md. The usual
            settings follow. Each of `observe`, `free` and `noise` takes one text or a list.
        data: The path of a table, as delimited text or .xlsx, with a column of times or dates; or a list of paths.
            A preset may hold its own data.
        observe: What the model predicts and the column that holds it, as in "incidence(I)=cases". By default, the
            columns that are named after the model's curves.
        free: A value to fit and its prior, as in "beta=uniform(0,1)" or "beta=gamma(mean=0.3, sd=0.1)".
        drift: A parameter that changes over time. docs/outbreaks.md has this, and `lag`, `weekdays` and `as_of`.
        columns: The curves that get a band in the result's `curves`, such as "Rt,beta,H".
        noise: How the data scatter: "normal", "lognormal", "poisson", "negbin" or "binomial(TRIALS)".
        method: "mcmc" for the posterior, or "least-squares" for the best fit alone.
        window: The rows to use, as "FROM..TO".
        seasons: "year", a first month or a length, to fit each season separately.
        engine: "gillespie" or "binomial" fits the stochastic model, with a particle filter.
        seed: A whole number that fixes every random draw.

    Returns:
        A `Fit`. Its `estimates` has an `Estimate` for each free name, with `best`, `median`, `q025` and `q975`, and
        its `draws` has each name's posterior draws. Check `converged`, and read `notes`. With `seasons`, a `Seasons`,
        whose `fits` has one `Fit` for each. With `by`, a `Places` (see docs/places.md).

    Raises:
        InputError: The target, the data or a value cannot be used.
        RunError: The fit could not finish. The error's `result` holds what was done.

    Example:
        >>> files = ztui.save("cases.csv", ztui.simulate("sir", beta=0.0005, points=21))
        >>> prior = "beta=uniform(0,0.01)"
        >>> result = ztui.fit("sir", data="cases.csv", observe="I=I", free=prior, method="least-squares")
        >>> round(result.estimates["beta"].best, 6)
        0.0005
    """
    return _run_as("fit", target, values)


def forecast(target: Target, /, **values: Any) -> Forecast | Places:
    """Fit a model to data, and predict the rows ahead, with the uncertainty of the fit and the noise of the data.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: All that `fit` takes, such as `data`, `observe`, `free` and `noise` (see docs/fitting.md), and the
            two settings that follow.
        horizon: How far past the fitted rows to predict, in the model's unit of time.
        hold_out: How many of the last rows to leave out of the fit. The forecast is scored on them.

    Returns:
        A `Forecast`. Its `table()` has the rows ahead: `t`, and `X_mean`, `X_q025`, `X_q25`, `X_q50`, `X_q75` and
        `X_q975` for each observed column X. Its `fit` is the `Fit`, and its `score` is of the rows held out.
        With `by`, a `Places`.

    Raises:
        InputError: The target, the data or a value cannot be used.
        RunError: The fit or the forecast could not finish. The error's `result` holds what was done.

    Example:
        >>> result = ztui.forecast("witkowski-fig2", free="zeta=uniform(1,8)", method="least-squares", horizon=2)
        >>> list(result.table())
        ['t', 'Z_mean', 'Z_q025', 'Z_q25', 'Z_q50', 'Z_q75', 'Z_q975']
    """
    return _run_as("forecast", target, values)


def backtest(target: Target, /, **values: Any) -> Backtest:
    """Forecast from each of some past dates with only what was known then, and score that against what happened.

    Args:
        target: A preset, a built-in model, the path of a file, or a `Scenario`.
        **values: All that `forecast` takes, such as `data`, `as_of` and `by` in docs/places.md, and these.
        origins: The dates to forecast from, as "FROM..TO".
        truth: The path of a table of the final counts. By default they are the latest in the data.

    Returns:
        A `Backtest`. Its `skill` is over all the forecasts, and its `table()` has a row for each of them.

    Raises:
        InputError: The target, the data or a value cannot be used.
        RunError: No forecast could be made.

    Example:
        >>> result = ztui.backtest("weekly-counts", origins="147..154", horizon=14)
        >>> list(result.by_horizon), result.skill.cells
        (['0', '1'], 4)
    """
    return _run_as("backtest", target, values)


def rt(file: Target, /, **values: Any) -> RtEstimates | Places:
    """Estimate the reproduction number over time from counts, with no model, by the method of Cori et al. (2013).

    Args:
        file: The path of a table of counts by day or by week; or a scenario that names one.
        **values: `window`, `blanks`, the settings of docs/data.md, and those that follow.
        observe: The column of counts. It may be left out if there is only one.
        generation: The days from one infection to the next: a distribution such as "gamma(mean=5, sd=2)", a list of
            chances from 0 days, or the path of a file of those.
        smooth: The days in a window, over which Rt is taken to be constant. By default, 7.

    Returns:
        An `RtEstimates`. Its `table()` has a row for each window, and its `now` is the last of them. With `by`, a
        `Places`.

    Raises:
        InputError: The file or a value cannot be used.

    Example:
        >>> files = ztui.save("run.csv", ztui.simulate("sir", columns="incidence(I)", t_end=30, points=31))
        >>> ztui.rt("run.csv", generation=[0, 0.2, 0.5, 0.3]).now.t
        30.0
    """
    watch = values.pop("watch", None)
    return cast("RtEstimates | Places", run(rt_scenario(file, values), watch=watch))


def rt_scenario(file: Target, values: dict[str, Any]) -> Scenario:
    """Return the scenario that `rt` runs. Among the `values`, `observe` is a column alone."""
    if not isinstance(file, Scenario | str | os.PathLike):
        raise InputError(f"rt takes the path of a file, not a {type(file).__name__}. Save the table as CSV first.")
    if isinstance(file, Scenario) or Path(file).suffix.lower() == ".toml":
        scenario = replace(load(file), model=COUNTS, values={}, events=(), study="rt")
    else:
        name = Path(file).stem
        scenario = Scenario(COUNTS, study="rt", name=name, title=name).with_settings(data=file)
    if "observe" in values:
        values = {**values, "observe": observing(values["observe"])}
    return load(scenario, **values)
