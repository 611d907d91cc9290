"""The reasons to doubt a fit, each as the text of a warning."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from builder.errors import ModelError, diverted_warnings, listed
from runners.analysis.calibration.estimation import AS_LIKELY, Fit, WaldIntervals
from runners.analysis.calibration.profile import Surface
from runners.analysis.calibration.search import LikelihoodSearch
from runners.settings import RunSettings

# The share of fits with independent errors that are warned of correlation, or of too much scatter, all the same.
_FALSE_ALARMS_OF_CORRELATION, _FALSE_ALARMS_OF_SCATTER = 0.05, 0.005


def diagnostics(fit: Fit, wald: WaldIntervals, noisy: Surface | None) -> Iterator[str]:
    """A warning for each assumption of the estimates and their intervals that this fit puts in doubt.

    `noisy` is the likelihood with noise in the stocks, if the intervals allow for that.
    """
    yield from _of_parameters(fit, wald)
    if agreeing_starts(fit, wald) == 1:
        yield (
            f"only one of {len(fit.heights)} starts reached this estimate, so the search may have missed a better "
            "one; try another seed, or narrower ranges"
        )
    variables, series = np.array(fit.data.variables), fit.data.points.series
    if fit.jacobian.any() and (idle := np.bincount(series, fit.jacobian.any(axis=1)) == 0).any():
        yield f"no parameter changes the model's values of {listed(variables[idle])}, so those data tell nothing"
    if noisy is None and (correlated := _is_autocorrelated(fit)).any():
        yield (
            f"the residuals of {listed(variables[correlated])} are correlated in time, and run in streaks: the model "
            "misses a pattern, or the process itself is noisy, so intervals and posteriors are too narrow"
        )
    if (scattered := _is_overdispersed(fit, noisy)).any():
        yield (
            f"the observations of {listed(variables[scattered])} scatter more than their errors allow, so intervals "
            "and posteriors are too narrow; for counts, use negative binomial errors"
        )
    yield from _of_time_step(fit, wald)


def agreeing_starts(fit: Fit, wald: WaldIntervals) -> int:
    """How many starts ended at the estimate, or on its ridge if some parameters cannot be told apart."""
    near = np.abs(fit.local_optima - fit.estimate) <= 0.5 * wald.standard_error + 1e-5 * np.abs(fit.estimate)
    # Data without errors give a likelihood that is all rounding.
    as_high = (fit.heights > fit.log_likelihood - 0.1) | fit.is_exact.any()
    return int((near.all(axis=1) & as_high).sum())


def _of_parameters(fit: Fit, wald: WaldIntervals) -> list[str]:
    estimate, half_width, width = fit.estimate, wald.half_width, fit.high - fit.low
    no_effect = ~fit.jacobian.any(axis=0)
    collinear = (wald.unidentifiable & ~no_effect) | ((wald.root_vif > 20) & (half_width > 0.1 * np.abs(estimate)))
    identified = ~no_effect & ~collinear
    too_wide = identified & (2 * half_width > width)
    at_bound = np.minimum(estimate - fit.low, fit.high - estimate) < np.minimum(1e-6 * width, 1e-2 * half_width)
    as_likely = fit.local_optima[fit.heights > fit.log_likelihood - AS_LIKELY]
    multimodal = (np.abs(as_likely - estimate) > 2 * half_width + 1e-3 * width).any(axis=0)
    findings = [
        (no_effect, "the data cannot tell anything of {}: no effect on what was observed"),
        (
            collinear,
            "the data cannot tell {} apart: a change in one is made up for by another; fix one, or observe more",
        ),
        (
            fit.is_locally_flat & ~no_effect,
            "small changes in {} have no effect, though large ones do, so intervals are unreliable; take a sample",
        ),
        (too_wide, "the data hardly narrow down {}: the interval is as wide as the range"),
        (at_bound & identified, "the estimate of {} is at an end of its range, where intervals are unreliable"),
        (multimodal, "the data cannot tell the estimate of {} apart from quite different values that fit as well"),
    ]
    return [text.format(listed(fit.names[chosen])) for chosen, text in findings if chosen.any()]


def _is_autocorrelated(fit: Fit) -> np.ndarray:
    """By variable, Durbin and Watson's test: whether neighbouring residuals are more alike than chance makes them.

    Fitting takes the smoothest patterns out of the residuals, so that even independent errors leave a negative
    correlation. The test's null distribution is therefore simulated: normal errors, less their part in the Jacobian.
    """
    points, count = fit.data.points, len(fit.residuals)
    errors = np.random.default_rng(0).normal(size=(count, int(np.clip(1e7 / count, 200, 2000))))
    residuals = np.column_stack([fit.residuals / fit.sd, errors - fit.basis @ (fit.basis.T @ errors)])
    chances = []
    for places in fit.likelihood.columns:
        places = places[np.lexsort([points.times[places], points.experiment[places]])]
        ordered, neighbours = residuals[places], np.diff(points.experiment[places]) == 0
        lag_one = (ordered[1:] * ordered[:-1])[neighbours].sum(axis=0) / (ordered**2).sum(axis=0)
        chances.append(np.mean(lag_one[1:] >= lag_one[0]) if lag_one[0] > -0.5 and neighbours.sum() > 3 else 1)
    is_testable = ~fit.is_exact & (fit.degrees_of_freedom > 2)
    return is_testable & (np.array(chances) < _FALSE_ALARMS_OF_CORRELATION / len(chances))


def _is_overdispersed(fit: Fit, noisy: Surface | None) -> np.ndarray:
    """By variable with no noise to estimate: Pearson's chi-squared test, of the scatter that shocks do not explain."""
    squares = (fit.residuals / fit.sd) ** 2
    if noisy is not None:
        found = noisy.process.innovations(*noisy.split(noisy.top[None]))
        squares = (found.residuals**2 / found.variances)[0]
    statistic = np.bincount(fit.data.points.series, squares)
    df = np.maximum(fit.degrees_of_freedom, 1)
    is_fixed = np.array([not errors.is_estimated for errors in fit.likelihood.errors])
    return is_fixed & (statistic > 1.5 * df) & (scipy.stats.chi2.sf(statistic, df) < _FALSE_ALARMS_OF_SCATTER)


def _of_time_step(fit: Fit, wald: WaldIntervals) -> Iterator[str]:
    """Fits again with half of DT."""
    half = fit.data.clock.dt / 2
    try:
        with diverted_warnings():
            finer = fit.data.expected(model=RunSettings(dt=half).applied_to(fit.data.model))
        estimate = LikelihoodSearch(finer, fit.priors).climb(fit.likelihood, fit.estimate[None], 20)[0]
    except ModelError as error:
        yield f"the fit could not be checked with half of DT: {error}"
        return
    moved = np.abs(estimate - fit.estimate) > np.maximum(0.5 * wald.standard_error, 1e-3 * np.abs(fit.estimate))
    changes = [
        f"'{name}' from {a:.4g} to {b:.4g}"
        for name, a, b in zip(fit.names[moved], fit.estimate[moved], estimate[moved])
    ]
    if changes:
        yield (
            f"halving DT to {half:g} moves the estimate of {', '.join(changes[:8])}; "
            "use a smaller DT or rk4, unless the model is meant to move in steps of this length"
        )
