"""Intervals that allow for noise in the stocks, or the reason why they cannot."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy

from builder.errors import ModelError, diverted_warnings
from builder.model.variables import Oven, Queue
from builder.public_model import Model
from runners.analysis.arguments import ProgressBar
from runners.analysis.calibration.estimation import Fit, WaldIntervals
from runners.analysis.calibration.kalman import KalmanFilter
from runners.analysis.calibration.process import PlainRuns, Process, with_stocks
from runners.analysis.calibration.profile import BATCHES_TO_THE_ENDS, BATCHES_TO_THE_TOP, Surface
from runners.settings import RunSettings

# Unless the user insists, neither the search for the top nor that for the ends may be expected to take longer.
_MOST_SECONDS = 15
# The filter's state takes in the stocks that the observations do not depend on, if it then has no more levels.
_MOST_LEVELS_WITH_BYSTANDERS = 30
_MOST_LEVELS = 400


class Intervals(NamedTuple):
    """`surface` is that of the `process`, if that has noise in its stocks. `assumption` says what was assumed."""

    low: np.ndarray
    high: np.ndarray
    standard_error: np.ndarray
    process: Process
    surface: Surface | None
    assumption: str
    # The likeliest size of the noise in each stock.
    shocks: dict[str, float]


class _CannotFilter(Exception):
    """Its text completes "because"."""


def intervals(fit: Fit, wald: WaldIntervals, confidence: float, wanted: bool | None, bar: ProgressBar) -> Intervals:
    """With `wanted` None, they allow for noise in the stocks if they can. They always take in Wald's intervals."""
    plain = Intervals(wald.low, wald.high, wald.standard_error, PlainRuns(fit), None, "", {})
    if wanted is False:
        return plain._replace(assumption="They assume that the stocks have no noise, as process_noise=False says.")
    if fit.is_exact.all():
        return plain._replace(assumption="The model meets the observations exactly, so its stocks have no noise.")
    try:
        kalman = _filter(fit, insists=bool(wanted))
        size = len(fit.estimate) + len(kalman.noises) + 1
        at_the_ends = BATCHES_TO_THE_ENDS * _seconds(kalman, 3 * len(fit.estimate) * size)
        with bar(BATCHES_TO_THE_TOP + BATCHES_TO_THE_ENDS) as progress:
            surface = Surface(fit, wald, kalman, progress)
            if not np.isfinite(surface.height):
                raise _CannotFilter("the model fails when its stocks are disturbed")
            chosen, quantile = (
                np.arange(surface.count),
                scipy.stats.t.ppf((1 + confidence) / 2, surface.degrees_of_freedom),
            )
            if wanted or at_the_ends < _MOST_SECONDS:
                method, ends = "the profile likelihood", surface.ends(chosen, confidence, progress)[:, chosen, chosen]
            else:
                method = "Wald's approximation, as profiles would be slow"
                reach = quantile * np.sqrt(np.diagonal(surface.covariance))
                ends = (surface.top + np.outer([-1, 1], reach)).clip(surface.low, surface.high)[:, chosen]
    except _CannotFilter as reason:
        if wanted:
            raise ModelError(
                f"noise in the stocks cannot be allowed for, because {reason}; drop process_noise"
            ) from None
        return plain._replace(assumption=f"They assume that the stocks have no noise, because {reason}.")
    low, high = np.minimum(ends[0], wald.low), np.maximum(ends[1], wald.high)
    standard_error = np.maximum((high - low) / (2 * quantile), wald.standard_error)
    assumption = f"They allow for noise in the stocks, by a Kalman filter and {method}."
    shocks = dict(zip(kalman.shocks.names, surface.likeliest[-len(kalman.shocks.names) :].tolist()))
    return Intervals(low, high, standard_error, kalman, surface, assumption, shocks)


def _filter(fit: Fit, *, insists: bool) -> KalmanFilter:
    data, simulation = fit.data, fit.expected.simulation
    levels = sum(integral.stock.size for integral in simulation.loaded.runner.program.integrals)
    if levels > _MOST_LEVELS:
        raise _CannotFilter(f"the model is too large: the observations depend on {levels:,} stocks")
    # The model's own warnings have been given already.
    with diverted_warnings():
        model = _with_fixed_steps(fit)
        kalman = _with_bystanders(fit, model) or KalmanFilter(fit, model, data.variables)
    if _has_queue(kalman):
        raise _CannotFilter("a Kalman filter cannot follow a queue or an oven")
    if not kalman.shocks.names or not kalman.timetable.last:
        raise _CannotFilter("the observations do not depend on how any ordinary stock changes")
    seconds = BATCHES_TO_THE_TOP * _seconds(kalman, 3 * (len(fit.estimate) + len(kalman.noises) + 1))
    if seconds > _MOST_SECONDS and not insists:
        raise _CannotFilter("this fit is too large to allow for it quickly; process_noise=True takes the time")
    # The parameters differ a little, so that a total which only these values conserve does not count.
    spread = 0.02 * np.random.default_rng(0).normal(size=(len(kalman.shocks.levels) + 8, len(fit.estimate)))
    nearby = (fit.estimate * (1 + spread)).clip(fit.low, fit.high)
    kalman.shocks.survey(kalman.simulation, data.layout.scenarios(nearby), kalman.timetable.last)
    if kalman.shocks.has_memory:
        # If most runs with shocks are lost, the likeliest noise would be none, whatever the data.
        slight = np.outer(np.linspace(0.1, 0.2, 8), [noise.typical for noise in kalman.noises])
        if np.isinf(kalman.log_likelihood(np.tile(fit.estimate, (len(slight), 1)), slight)).mean() > 0.25:
            raise _CannotFilter("the model fails when its stocks are disturbed")
    return kalman


def _with_bystanders(fit: Fit, model: Model) -> KalmanFilter | None:
    """A filter of all the stocks, if those that the observations do not depend on are no obstacle."""
    with suppress(ModelError):
        kalman = KalmanFilter(fit, model, with_stocks(fit.data))
        is_small = len(kalman.shocks.levels) <= _MOST_LEVELS_WITH_BYSTANDERS
        if is_small and not kalman.simulation.is_random and not _has_queue(kalman):
            return kalman
    return None


def _has_queue(kalman: KalmanFilter) -> bool:
    placed, symbols = kalman.simulation.loaded.runner.program.layout.first_slot, kalman.simulation.compiled.symbols
    return any(isinstance(symbol.discrete, Queue | Oven) and symbol.array in placed for symbol in symbols.values())


def _with_fixed_steps(fit: Fit) -> Model:
    """A filter pauses its runs, so an adaptive method gives way to RK4, at a DT that gives the same fitted values."""
    data = fit.data
    if not data.clock.is_adaptive:
        return data.model
    for parts in (1, 8, 64):
        model = RunSettings(dt=data.clock.dt / parts, method="rk4").applied_to(data.model)
        residuals = fit.likelihood.residuals(data.expected(model=model)(fit.estimate[None]))[0]
        if (np.abs(residuals - fit.residuals) < 0.02 * fit.sd).all():
            return model
    raise _CannotFilter(f"a Kalman filter needs fixed steps, and RK4 cannot match the method '{data.clock.method}'")


def _seconds(kalman: KalmanFilter, rows: int) -> float:
    return kalman.seconds_for_a_batch + rows * kalman.seconds_for_a_row
