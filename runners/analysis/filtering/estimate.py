"""The log-likelihood of one set of parameters, or the reason why a filter cannot give it."""

from __future__ import annotations

import numpy as np

from builder.errors import Fault, ModelError, counted
from runners.analysis.calibration.observations import Observations
from runners.analysis.filtering.comparisons import Comparisons
from runners.analysis.filtering.particle_filter import Collapse, ParticleFilter

# Below this total weight, the best particle has over two thirds of it.
_SCARCE = 1.5


def estimate(comparisons: Comparisons, values: np.ndarray, count: int, seed: int) -> float:
    """By a filter of `count` particles. `values` has one for each of the names of the comparisons."""
    data = comparisons.data
    found = ParticleFilter(comparisons).run(values[None], count, np.random.default_rng(seed))
    if found.collapse:
        raise collapsed(data, found.collapse, count)
    total, place = found.scarcest
    if total < _SCARCE:
        cause = f"one of the {count:,} particles has most of the weight at {_described(data, place)}"
        remedy = "check that observation and the parameters, or give more particles or a larger noise"
        raise ModelError([_fault(data, place, f"the filter all but collapsed: {cause}; {remedy}")])
    return float(found.log_likelihood[0])


def exact(comparisons: Comparisons, values: np.ndarray) -> float:
    """For a model with no draws, by any method of integration. It is -infinity if an observation is impossible."""
    simulation, total = comparisons.simulation, 0.0
    for experiment, stops in enumerate(comparisons.stops):
        run = simulation.prepare().run(comparisons.inputs(experiment, values[None]))[0]
        readings = dict(zip(simulation.steps.tolist(), run[:, :, None]))
        for comparison in (comparison for stop in stops for comparison in stop.comparisons):
            with np.errstate(all="ignore"):
                mean = comparison.mean(readings)
                if not np.isfinite(mean).all():
                    place = int(comparison.places[0])
                    cause = f"the model gives NaN or infinity for {_described(comparisons.data, place)}"
                    raise ModelError([_fault(comparisons.data, place, f"{cause}; run it to see where it breaks down")])
                noise = comparisons.noise(comparison, readings, values[None, None])
                density = comparison.errors.log_density(mean, noise).sum().item()
            total += density if np.isfinite(density) else -np.inf
    return total


def collapsed(data: Observations, collapse: Collapse, count: int) -> ModelError:
    particles, seen = counted(count, "particle"), _described(data, collapse.place)
    if np.isnan(collapse.closest):
        cause = f"all {particles} had broken down by {seen}"
        remedy = str(collapse.refusal or "run the model to see where it gives NaN or infinity, and try a smaller DT")
    else:
        cause = f"none of the {particles} could have given {seen}, for which the closest has {collapse.closest:g}"
        remedy = "check that observation, the parameters and the noise; or give more particles, or other errors"
    return ModelError([_fault(data, collapse.place, f"the filter collapsed: {cause}; {remedy}")])


def _described(data: Observations, place: int) -> str:
    label = data.variables[data.points.series[place]]
    return f"the {data.values[place]:g} of '{label}' at time {data.points.times[place]:.12g}"


def _fault(data: Observations, place: int, cause: str) -> Fault:
    """It names the row and the column of that observation."""
    return data.table.fault(int(data.rows[place]), data.headings[data.variables[data.points.series[place]]], cause)
