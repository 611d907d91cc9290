"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), with systematic resampling.

Each particle is a run with draws of its own. At an observation it is weighed by the density of what was seen, and the
runs that go on are copies, made in proportion to the weights. The product of the mean weights is an unbiased estimate
of the likelihood.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from builder.errors import Fault
from runners.analysis.filtering.comparisons import Comparison, Comparisons, Readings, Stop
from runners.compiler.ir.elementary import Floats, Number
from runners.runtime.ensemble import Ensemble

# A key must be exact as a float.
_KEYS = 2**52
# Larger work is done some sets at a time, so that its numbers stay in the processor's cache.
_PARTICLES_AT_ONCE = 16_384
# The logarithm of a weight that is as good as 0, beside the best particle's.
_NEGLIGIBLE = -600


class Moment(NamedTuple):
    """The particles of one experiment at a stop, as they were weighed. They are numbered through all the sets.

    `columns` are those of the simulation, by particle. Each particle draws by its entry in `keys`. If there was an
    observation, each particle goes on from its entry in `ancestors`.
    """

    experiment: int
    step: int
    columns: np.ndarray
    keys: np.ndarray
    ancestors: np.ndarray | None


class Collapse(NamedTuple):
    """No particle of a set could have given the observation at that `place` in the data.

    `closest` is the model's nearest value, or NaN if all had broken down, perhaps by a `refusal`.
    """

    place: int
    closest: float
    refusal: Fault | None


class Walk(NamedTuple):
    """Parameters that differ by particle, and take a random step after each observation.

    They are held as points, by name and particle, and `values_at` gives the values there. A step is a matrix times
    independent numbers of variance 1: the matrix is `first` before an experiment starts, and `later` after that.
    """

    values_at: Callable[[np.ndarray], np.ndarray]
    first: np.ndarray
    later: np.ndarray


@dataclass
class Filtered:
    """`log_likelihood` is by set, and is -infinity for one that met a collapse. `collapse` is the first of any set.

    `scarcest` is the least total weight at any stop, where a set's best particle has 1, with the place of that
    observation. `points` are where a walk ended. `records` hold what was recorded at each stop.
    """

    log_likelihood: np.ndarray
    points: np.ndarray
    collapse: Collapse | None = None
    scarcest: tuple[float, int] = (np.inf, 0)
    records: list[Any] = field(default_factory=list)


class ParticleFilter:
    """Filters many sets of parameters at once, each with its own particles. A result depends only on the seed.

    `progress` is told of each count of particles that have passed through all the data.
    """

    def __init__(self, comparisons: Comparisons) -> None:
        self.comparisons, self.names = comparisons, comparisons.names
        self.particles = comparisons.simulation.particles()
        self.progress: Callable[[int], None] | None = None

    @property
    def seconds_for_a_particle(self) -> float:
        """A rough cost, which bounds the work without making results depend on the machine."""
        stops, step_work = self.comparisons.stops, self.comparisons.simulation.step_work
        return sum(1e-10 * step_work * own[-1].step + 5e-8 * len(own) for own in stops if own)

    def log_likelihoods(self, values: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """An independent estimate from `count` particles, for each row of values of the `names`."""
        size = max(1, _PARTICLES_AT_ONCE // count)
        parts = [values[first : first + size] for first in range(0, len(values), size)]
        return np.concatenate([self.run(part, count, random).log_likelihood for part in parts])

    def run(
        self,
        values: np.ndarray,
        count: int,
        random: np.random.Generator,
        *,
        walk: Walk | None = None,
        record: Callable[[Moment], Any] | None = None,
    ) -> Filtered:
        """Gives each set `count` particles. `values` have a row for each set; with a `walk` they are its points."""
        seed, runner = random.integers(2**63), self.particles.loaded.runner
        sets = values.shape[1] // count if walk else len(values)
        # If a delay's buffer proves too small, the filter starts again, and meets the same draws.
        while True:
            sweep = _Pass(self, Filtered(np.zeros(sets), values), count, np.random.default_rng(seed), walk, record)
            with np.errstate(all="ignore"):
                if not any(runner.grow(sweep.through(at)) for at, stops in enumerate(self.comparisons.stops) if stops):
                    break
        if self.progress:
            self.progress(sets * count)
        return sweep.found


@dataclass
class _Pass:
    """One pass through the data, which fills in what is `found`."""

    filter: ParticleFilter
    found: Filtered
    count: int
    random: np.random.Generator
    walk: Walk | None
    record: Callable[[Moment], Any] | None

    def through(self, experiment: int) -> np.ndarray:
        """Filters one experiment, and gives the program's shared numbers as they end."""
        comparisons, particles, found, walk = self.filter.comparisons, self.filter.particles, self.found, self.walk
        stops, sets = comparisons.stops[experiment], len(found.log_likelihood)
        by_particle = self._walked(walk, walk.first) if walk else np.repeat(found.points, self.count, axis=0)
        values = by_particle.reshape(sets, self.count, -1) if walk else found.points[:, None]
        keys = self.random.integers(_KEYS) + np.arange(sets * self.count)
        runs = particles.start(comparisons.inputs(experiment, by_particle), keys, len(stops))
        readings: dict[int, np.ndarray] = {}
        ancestors = None
        for stop in stops:
            if stop.step:
                particles.advance(runs, stop.step, ancestors)
            readings[stop.step] = particles.read(runs)
            ancestors = self._resampled(stop, readings, values, runs) if stop.comparisons else None
            if self.record:
                found.records.append(self.record(Moment(experiment, stop.step, readings[stop.step], keys, ancestors)))
            readings = {step: readings[step] for step in stop.held}
            if ancestors is not None:
                readings = {step: held.take(ancestors, axis=1) for step, held in readings.items()}
                if walk:
                    found.points = found.points.take(ancestors, axis=1)
                    by_particle = self._walked(walk, walk.later)
                    values = by_particle.reshape(values.shape)
                    particles.set_inputs(runs, comparisons.inputs(experiment, by_particle))
        return runs.shared

    def _walked(self, walk: Walk, scale: np.ndarray) -> np.ndarray:
        """Takes a step, and gives the values by particle and name. Uniform numbers are the quickest to draw."""
        shares = self.random.random((scale.shape[1], self.found.points.shape[1]))
        self.found.points = self.found.points + (scale * 12**0.5) @ (shares - 0.5)
        return walk.values_at(self.found.points).T

    def _resampled(self, stop: Stop, readings: Readings, values: np.ndarray, runs: Ensemble) -> np.ndarray:
        """The ancestor of each particle. The logarithm of the mean weight is added to the log-likelihood."""
        found, weighing, logs = self.found, self.filter.particles.weighing, np.zeros((1, 1))
        for comparison in stop.comparisons:
            noise = self.filter.comparisons.noise(comparison, readings, values)
            mean = comparison.mean(readings).reshape(-1, self.count)
            for errors in comparison.replicates:
                data = (datum[None] for datum in errors.data)
                constant = np.atleast_2d(errors.log_constant(noise))
                logs = weighing.for_each(_adding(errors.log_kernel), logs, constant, mean, noise, *data)
            best = logs.max(axis=1)
            if found.collapse is None and best.min() == -np.inf:
                found.collapse = self._collapse(comparison, readings, int(best.argmin()), runs)
        # The shifts stay clear of 0 and 1, so that rounding cannot carry a set's last point across its border.
        shifts = self.random.uniform(1e-7, 1 - 1e-7, len(best))
        ancestors, totals = weighing.resample(weighing.for_each(_weight, logs, best[:, None]), shifts)
        found.log_likelihood += best + np.log(totals / self.count)
        found.scarcest = min(found.scarcest, (float(totals.min()), int(comparison.places[0])))
        return ancestors

    def _collapse(self, comparison: Comparison, readings: Readings, which: int, runs: Ensemble) -> Collapse:
        means = comparison.mean(readings).reshape(-1, self.count)[which]
        means, seen = means[np.isfinite(means)], comparison.errors.y
        if not len(means):
            return Collapse(int(comparison.places[0]), np.nan, runs.refusal(which * self.count))
        distances = np.abs(seen[:, None] - means)
        farthest = distances.min(axis=1).argmax()
        return Collapse(int(comparison.places[farthest]), float(means[distances[farthest].argmin()]), None)


@cache
def _adding(log_kernel: Callable[..., Number]) -> Callable[..., Number]:
    """What adds a log-density to a particle's total. It gives -infinity for a particle that has broken down."""

    def added(maths: Floats, earlier: Number, constant: Number, *arguments: Number) -> Number:
        total = earlier + constant + log_kernel(maths, *arguments)
        return maths.where(total < math.inf, total, -math.inf)

    return added


def _weight(maths: Floats, log: Number, best: Number) -> Number:
    """The best particle of a set has 1. A set that has collapsed goes on with equal weights."""
    gap = maths.where(log == best, 0.0, log - best)
    # Leaving out what is negligible keeps exp from its slow path.
    return maths.where(gap > _NEGLIGIBLE, maths.call("exp", maths.where(gap > _NEGLIGIBLE, gap, 0.0)), 0.0)
