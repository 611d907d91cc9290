"""Draws from the posterior, by emcee's ensemble of walkers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from builder.errors import ModelError, require
from runners.analysis.arguments import ParameterDistribution, ProgressBar
from runners.analysis.calibration.estimation import Fit, log_prior
from runners.analysis.calibration.expected import Points
from runners.analysis.calibration.process import Process, Progress, by_variable
from runners.analysis.calibration.proposals import Mixture, Unbounded

# Vehtari and others (2021, Bayesian Analysis 16: 667) ask for these before draws are trusted.
MOST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400
# With hundreds of walkers, R-hat passes 1.01 even where the draws are worth thousands. Beyond this they are of no use.
_USELESS_R_HAT = 1.05
_WARM_UP_STEPS, _FIRST_STEPS = 30, 400
_FLATTENING, _POINTS_LEARNT = 0.5, 2000
_ROUGH_WALKERS, _ROUGH_STEPS, _NOISE_STEPS = 256, 6, 9


class Chains(NamedTuple):
    """`values` is by step, walker and quantity: the parameters, then each noise. The others are by quantity."""

    values: np.ndarray
    r_hat: np.ndarray
    effective_size: np.ndarray

    @classmethod
    def judged(cls, values: np.ndarray) -> Chains:
        """Both measures go by ranks, so they are the same in any coordinates."""
        statistics, axes = require("arviz_stats.base", "posterior").array_stats, {"chain_axis": 1, "draw_axis": 0}
        return cls(values, statistics.rhat(values, **axes), statistics.ess(values, **axes))

    def doubtful(self, size: int = 0) -> np.ndarray:
        """By quantity: whether the walkers disagree, or are worth too few independent draws or fewer than `size`."""
        return ~(self.r_hat <= MOST_R_HAT) | ~(self.effective_size >= max(size, LEAST_EFFECTIVE_SIZE))

    @property
    def are_usable(self) -> bool:
        return bool((self.r_hat <= _USELESS_R_HAT).all() and (self.effective_size >= LEAST_EFFECTIVE_SIZE).all())


class Posterior:
    """The joint density of the parameters and of the noises of a `process`. A row of `values` holds both.

    `top` are the likeliest values under a process with shocks. `noise_priors` replace the errors' own, by variable.
    """

    def __init__(
        self,
        fit: Fit,
        process: Process,
        top: np.ndarray | None,
        standard_errors: np.ndarray,
        noise_priors: Mapping[str, ParameterDistribution],
        seed: int,
    ) -> None:
        self.fit, self.process, self._top, self._standard_errors, self._seed = fit, process, top, standard_errors, seed
        self.noises, self.has_shocks = list(process.noises), top is not None
        for at, series in enumerate(fit.noisy):
            if prior := noise_priors.get(fit.data.variables[series]):
                low, high = np.clip(prior.bounds, *fit.likelihood.errors[series].noise_bounds)
                self.noises[at] = self.noises[at]._replace(bounds=(low, high), log_prior=prior.log_density)
        self.names = [*fit.data.layout.names, *(noise.name for noise in self.noises)]
        self._map = Unbounded([prior.bounds for prior in fit.priors] + [noise.bounds for noise in self.noises])
        self._rough: np.ndarray | None = None
        self.data, self.likelihood = fit.data, fit.likelihood

    @property
    def variables(self) -> list[str]:
        return self.process.variables

    def paths(self, values: np.ndarray, points: Points, random: np.random.Generator) -> np.ndarray:
        parameters, noise = np.split(values, [len(self.fit.priors)], axis=1)
        return self.process.paths(parameters, noise, points, random)

    def noise_of_errors(self, values: np.ndarray) -> np.ndarray:
        return by_variable(self.fit, values[:, len(self.fit.priors) :])

    def log_density(self, z: np.ndarray, progress: Progress = None) -> np.ndarray:
        """For each row of unbounded coordinates, but for a constant. All rows are one batch of runs."""
        parameters, noise = np.split(self._map.back(z), [len(self.fit.priors)], axis=1)
        total = self.process.log_likelihood(parameters, noise)
        total += log_prior(self.fit.priors, parameters) + self._map.log_jacobian(z)
        for each, column in zip(self.noises, noise.T):
            total += each.log_prior(column)
        if progress:
            progress(len(z))
        return np.where(np.isfinite(total), total, -np.inf)

    def sample(self, size: int, most_steps: int, seed: int, bar: ProgressBar) -> Chains:
        """Runs the walkers ever further, until a run's walkers agree and are worth `size` independent draws.

        Each run learns its proposals from the one before, and only the last is kept, so that is a plain Markov chain.
        """
        emcee = require("emcee", "posterior")
        random, walkers = np.random.default_rng(seed), max(64, 16 * len(self.names))

        def run(start: np.ndarray, steps: int, histories: list[np.ndarray], power: float = 1) -> Any:
            """Samples that power of the density, by differential evolution and by proposals learnt from histories."""
            moves = [(emcee.moves.DEMove(), 0.15), (emcee.moves.DEMove(gamma0=0.15), 0.05)]
            if histories:
                points = [random.permutation(np.vstack(list(history)))[:_POINTS_LEARNT] for history in histories]
                moves.append((emcee.moves.MHMove(Mixture(np.vstack(points), random).propose), 0.8))
            with bar((steps + 1) * walkers) as progress:
                sampler = emcee.EnsembleSampler(
                    *start.shape, lambda z: power * self.log_density(z, progress), moves=moves, vectorize=True
                )
                sampler.random_state = _legacy(random).get_state()
                sampler.run_mcmc(start, steps, skip_initial_state_check=True)
            return sampler.get_chain()

        # The warm-up first explores a flattened posterior, so that the proposals reach well into the tails.
        z, flat = self._starts(walkers, random), list[np.ndarray]()
        for _ in range(min(1 + len(self.names), 10)):
            flat = [run(z, _WARM_UP_STEPS, flat, _FLATTENING)[_WARM_UP_STEPS // 3 :]]
            z = flat[0][-1][self._without_stragglers(_FLATTENING * self.log_density(flat[0][-1]), random)]
        history = run(z, 2 * _WARM_UP_STEPS, flat)[_WARM_UP_STEPS:]
        z = history[-1][self._without_stragglers(self.log_density(history[-1]), random)]
        steps = min(_FIRST_STEPS, most_steps)
        while True:
            history = run(z, steps, [history, history, *flat])
            chains = Chains.judged(self._map.back(history))
            if not chains.doubtful(size).any() or steps == most_steps:
                return chains
            z, steps = history[-1], min(2 * steps, most_steps)

    def rough_values(self, bar: ProgressBar) -> np.ndarray:
        """Draws from a few steps of Metropolis and Hastings's method: enough for a band, and with no need of emcee."""
        if self._rough is None:
            random = np.random.default_rng(self._seed)
            z, history = self._starts(_ROUGH_WALKERS, random), list[np.ndarray]()
            heights, rounds = self.log_density(z), min(3 + len(self.names), 12)
            with bar(rounds * _ROUGH_STEPS * len(z)) as progress:
                for _ in range(rounds):
                    kept = self._without_stragglers(heights, random)
                    z, heights = z[kept], heights[kept]
                    mixture = Mixture(np.vstack([z, *history[-3:]]), random)
                    for step in range(_ROUGH_STEPS):
                        trials, ratio = mixture.propose(z, _legacy(random)) if step % 2 else _differences(z, z, random)
                        z, heights = self._accepted(z, heights, trials, ratio, random, progress)
                        history.append(z)
            self._rough = np.vstack(history[-_ROUGH_STEPS:])
        return self._map.back(self._rough)

    def _without_stragglers(self, heights: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The walkers to go on from, with another in place of each that is stuck where the posterior is negligible."""
        stuck = heights < np.median(heights) - scipy.stats.chi2.isf(1e-6, len(self.names)) / 2
        return np.where(stuck, random.choice(np.flatnonzero(~stuck), len(heights)), np.arange(len(heights)))

    def _accepted(
        self,
        z: np.ndarray,
        heights: np.ndarray,
        trials: np.ndarray,
        log_ratio: np.ndarray,
        random: np.random.Generator,
        progress: Progress,
    ) -> tuple[np.ndarray, np.ndarray]:
        new = self.log_density(trials, progress)
        moves = np.log(random.random(len(z))) < new - heights + log_ratio
        return np.where(moves[:, None], trials, z), np.where(moves, new, heights)

    def _starts(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Close to the local optima that are about as probable as the best, so that R-hat can see if they differ."""
        fit, size = self.fit, len(self.fit.priors)
        heights = np.nan_to_num(fit.heights + log_prior(fit.priors, fit.local_optima), nan=-np.inf)
        centres = fit.local_optima[heights >= heights.max() - 5]
        if self._top is not None:
            centres = np.vstack([centres, np.tile(self._top[:size], (len(centres), 1))])
        spread = np.clip(0.3 * self._standard_errors, 1e-12 * np.abs(fit.estimate), 0.01 * (fit.high - fit.low))
        x = centres[random.integers(len(centres), size=4 * count)]
        x = x + spread * random.normal(size=x.shape)
        x = fit.high - np.abs(fit.high - fit.low - np.abs(x - fit.low))
        if self._top is None:
            z = self._map.forward(np.hstack([x, self._noise_by_grid(x, random)]))
        else:
            low, high = np.array([noise.bounds for noise in self.noises]).T
            margin = 0.1 * np.minimum([noise.typical for noise in self.noises], high - low)
            noise = np.tile(self._top[size:].clip(low + margin, high - margin), (len(x), 1))
            z = self._map.forward(np.hstack([x, noise]))
            z[:, size:] += 0.3 * random.normal(size=noise.shape)
        z = z[np.isfinite(self.log_density(z))]
        if len(z) < count:
            raise ModelError("the model fails for most parameters near the estimate; check the ranges and DT")
        return z[:count]

    def noise_given(self, parameters: np.ndarray, random: np.random.Generator, bar: ProgressBar) -> np.ndarray:
        """The noises, from their posterior given each row of parameters. So a table of draws needs no column for them.

        Shocks and errors trade off, so each row takes some steps from a draw of the noise alone.
        """
        if not self.has_shocks:
            return self._noise_by_grid(parameters, random)
        size, pool = parameters.shape[1], self.rough_values(bar)
        z = self._map.forward(np.hstack([parameters, pool[random.integers(len(pool), size=len(parameters)), size:]]))
        pool = self._map.forward(pool)[:, size:]
        mixture, heights = Mixture(pool, random), self.log_density(z)
        with bar(_NOISE_STEPS * len(z)) as progress:
            for step in range(_NOISE_STEPS):
                old = z[:, size:]
                new, ratio = _differences(old, pool, random) if step % 3 == 2 else mixture.propose(old, _legacy(random))
                z, heights = self._accepted(z, heights, np.hstack([z[:, :size], new]), ratio, random, progress)
        return self._map.back(z)[:, size:]

    def _noise_by_grid(self, parameters: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """With no shocks, each noise has a posterior of its own, and takes no further runs.

        The density of log(noise) is worked out on a grid, which closes in on where it is not negligible.
        """
        likelihood, mu, rows = self.fit.likelihood, self.fit.expected(parameters), np.arange(len(parameters))
        found, cells = np.ones((len(mu), len(self.noises))), (np.arange(24) + 0.5) / 24
        for column, (series, noise) in enumerate(zip(self.fit.noisy, self.noises)):
            errors, values = likelihood.errors[series], mu[:, likelihood.columns[series]]
            bounds = np.log(noise.bounds)
            best = np.clip(np.log(np.nan_to_num(errors.best_noise(values)[:, 0], nan=1)), *bounds)
            low, high = np.maximum(best - 25, bounds[0]), np.minimum(best + 25, bounds[1])
            for _ in range(3):
                grid, width = low + np.outer(cells, high - low), (high - low) / len(cells)
                heights = np.array([errors.log_density(values, np.exp(at)[:, None]).sum(axis=1) for at in grid])
                heights = np.nan_to_num(heights + noise.log_prior(np.exp(grid)) + grid, nan=-np.inf)
                matters = heights >= heights.max(axis=0) - 10
                low = np.maximum(np.where(matters, grid, np.inf).min(axis=0) - width, low)
                high = np.minimum(np.where(matters, grid, -np.inf).max(axis=0) + width, high)
            # The greatest of the log-densities, each plus a Gumbel draw, is a draw of a cell.
            chosen = (heights + random.gumbel(size=heights.shape)).argmax(axis=0)
            found[:, column] = np.exp(grid[chosen, rows] + width * random.uniform(-0.5, 0.5, len(mu)))
        return found


def _legacy(random: np.random.Generator) -> np.random.RandomState:
    """The kind of generator that emcee uses."""
    return np.random.RandomState(random.integers(2**32))


def _differences(z: np.ndarray, pool: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Differential evolution: each row moves along the difference of two of the pool. Hastings's ratio is 1."""
    first, second = pool[random.integers(len(pool), size=(2, len(z)))]
    return z + 2.38 / np.sqrt(2 * z.shape[1]) * (first - second), np.zeros(len(z))
