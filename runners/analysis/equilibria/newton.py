"""Finds the states at which all rates are zero, by Newton's method from many starts at once."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np

from runners.analysis.derivatives import forward
from runners.analysis.equilibria.vector_field import VectorField

_STEP_LENGTHS = np.array([1, 0.5, 0.15, 0.02])
_AT_REST = 1e-10
_UNDERFLOW = 1e-290
_NUMBERS_AT_ONCE = 2_000_000


def find_roots(
    field: VectorField, states: np.ndarray, values: np.ndarray, empty: np.ndarray, rounds: int = 40
) -> tuple[np.ndarray, np.ndarray]:
    """Where each start leads with its `empty` states held at zero, and whether that is an equilibrium."""
    count = len(field.names)
    chunk = max(1, _NUMBERS_AT_ONCE // (count * (count + len(_STEP_LENGTHS))))
    states, found = np.where(empty, 0.0, states), np.zeros(len(states), dtype=bool)
    with np.errstate(all="ignore"):
        for first in range(0, len(states), chunk):
            rows = slice(first, first + chunk)
            states[rows], found[rows] = _Newton(field, values[rows], empty[rows]).solve(states[rows], rounds)
    return states, found


class _Newton:
    """Damped Gauss-Newton: solve (J'J + tiny I) step = -J'r, then backtrack until the norm of the residuals r falls.

    Each equation is scaled by the size of its terms, and each state by its size, so that units do not matter.
    """

    def __init__(self, field: VectorField, values: np.ndarray, empty: np.ndarray) -> None:
        self.field, self.values, self.empty = field, values, empty
        self.start = field.initial(values)
        # Per-capita rates have no root at zero to draw the search away from the states at which a stock is present.
        self.per_capita = field.absorbing & ~empty

    def residuals(self, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
        """For states by row, trial and column: the rates, and then the departures from the conserved totals."""
        field = self.field
        rates = field.rates(states, self.values[rows]) / np.where(self.per_capita[rows, None], states, 1)
        if not len(field.totals):
            return rates
        return np.concatenate([rates, (states - self.start[rows, None]) / field.scale @ field.totals.T], axis=2)

    def solve(self, states: np.ndarray, rounds: int) -> tuple[np.ndarray, np.ndarray]:
        field, count = self.field, states.shape[1]
        rows, worst = np.arange(len(states)), np.full(len(states), np.inf)
        final_weights = np.zeros((len(states), count + len(field.totals)))
        for _ in range(rounds):
            here, size = states[rows], field.size(states[rows])
            unweighted, slopes = forward(partial(self.residuals, rows), here, size, field.residual_pattern)
            jacobian_t = np.nan_to_num(slopes, posinf=0, neginf=0)
            weights = 1 / np.maximum(np.abs(jacobian_t).sum(axis=1) + np.abs(unweighted), 1e-300)
            residual = unweighted * weights
            worst[rows], final_weights[rows] = np.abs(residual).max(axis=1), weights
            jacobian_t *= weights[:, None] * ~self.empty[rows, :, None]
            normal = jacobian_t @ jacobian_t.transpose(0, 2, 1) + 1e-14 * np.eye(count) * count
            step = -np.linalg.solve(normal, jacobian_t @ np.nan_to_num(residual)[..., None])[..., 0] * size
            lowest = np.where(self.per_capita[rows], 0.01 * here, field.low)
            trials = np.clip(here[:, None] + _STEP_LENGTHS[:, None] * step[:, None], lowest[:, None], field.high)
            after = np.linalg.norm(self.residuals(rows, trials) * weights[:, None], axis=2)
            better = after < (1 - 0.05 * _STEP_LENGTHS) * np.linalg.norm(residual, axis=1)[:, None]
            moving = better.any(axis=1) & (worst[rows] > 1e-15)
            rows = rows[moving]
            states[rows] = trials[moving, better[moving].argmax(axis=1)]
            if not len(rows):
                break
        self._drop_traces(states, final_weights)
        return states, (worst < _AT_REST) & (np.abs(states) < 1e12 * field.scale).all(axis=1)

    def _drop_traces(self, states: np.ndarray, weights: np.ndarray) -> None:
        """What rounding leaves of an empty stock becomes 0, if the state is at rest without it."""
        traces = (
            np.abs(states) < 1e-9 * np.minimum(self.field.scale, 1e3 * self.field.initial_scale)
        ) & ~self.per_capita
        rows = np.flatnonzero((traces & (states != 0)).any(axis=1))
        if len(rows):
            clean = np.where(traces, 0, states)[rows]
            rests = np.abs(self.residuals(rows, clean[:, None])[:, 0] * weights[rows]).max(axis=1) < _AT_REST
            states[rows[rests]] = clean[rests]
        states[np.abs(states) < 1e-13 * self.field.initial_scale] = 0


def search(field: VectorField, values: np.ndarray, tries: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct equilibria of each scenario (a row of `values`), in the starts' order: scenarios and states."""
    starts, empty = _starts(field, values, tries)
    scenarios = np.repeat(np.arange(len(values)), starts.shape[1])
    states, found = find_roots(
        field, starts.reshape(len(scenarios), -1), values[scenarios], empty.reshape(len(scenarios), -1)
    )
    found &= field.is_possible(np.where(found[:, None], states, 0))
    scenarios, states = distinct(field, scenarios[found], states[found])
    real = ~_underflows(field, states, values[scenarios])
    return scenarios[real], states[real]


def _underflows(field: VectorField, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where a rate such as EXP(-x) is zero only for lack of digits: on the way to the start, it fades back in."""
    toward = field.initial(values) - states

    def rates(rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return np.abs(field.rates((states[rows] + shares[:, None] * toward[rows])[:, None], values[rows])[:, 0])

    every, found = np.arange(len(states)), np.zeros(len(states), dtype=bool)
    if not len(states):
        return found
    near, far = np.full(len(states), 1e-6), np.ones(len(states))
    rows, columns = np.nonzero((rates(every, near) < _UNDERFLOW) & (rates(every, far) > _UNDERFLOW))
    if len(rows):
        near, far, each = near[rows], far[rows], np.arange(len(rows))
        for _ in range(24):
            middle = (near + far) / 2
            still = rates(rows, middle)[each, columns] < _UNDERFLOW
            near, far = np.where(still, middle, near), np.where(still, far, middle)
        found[rows[rates(rows, far)[each, columns] < 1e30 * _UNDERFLOW]] = True
    return found


def affordable_starts(field: VectorField, most: int, share: float = 1) -> int:
    """How many starts take a few seconds at worst."""
    count = len(field.names)
    seconds = 30 * (2e-10 * count**3 + count * (5e-8 * count + field.seconds_for_a_step(1000) / 1000))
    return int(np.clip(3 * share / seconds, 4, most))


def _starts(field: VectorField, values: np.ndarray, tries: int) -> tuple[np.ndarray, np.ndarray]:
    """First the end of the model's own run; then other runs, and scattered states with some of the stocks empty."""
    random = np.random.default_rng(0)
    initial = field.initial(values)[:, None]
    runs = np.concatenate([initial, initial + field.sample(max(1, tries // 40), random) * 0.3], axis=1)
    steps = min(max(20 * field.clock.steps, 2000), 1 / field.seconds_for_a_step(runs[..., 0].size), 200_000)
    ends = field.advanced(runs, values, max(1, int(steps)))
    ends = np.clip(np.where(np.abs(ends) < 1e12 * field.scale, ends, runs), field.low, field.high)
    # A stock that is small at the end of a run may be on its way out, or may not.
    faded = [(np.abs(ends) < share * field.scale) & (field.low == 0) for share in (1e-7, 1e-4, 1e-2, 0)]
    scattered = field.sample(tries, random, random.choice([0.3, 0.6, 1.2, 2.5], tries))
    known = np.concatenate([*[ends] * len(faded), np.clip(initial, field.low, field.high)], axis=1)
    empty = np.concatenate([*faded, np.zeros(initial.shape, dtype=bool)], axis=1)
    empty |= (known == 0) & field.absorbing
    shape = (len(values), *scattered.shape)
    return (
        np.concatenate([known, np.broadcast_to(scattered, shape)], axis=1),
        np.concatenate([empty, np.broadcast_to(_faces(field, tries, random), shape)], axis=1),
    )


def _faces(field: VectorField, tries: int, random: np.random.Generator) -> np.ndarray:
    """Which states to hold at zero: every choice of the absorbing ones if they are few, and some of the others."""
    count, absorbing = len(field.names), np.flatnonzero(field.absorbing)
    empty = random.random((tries, count)) < random.random((tries, 1))
    empty[: tries * 2 // 3] &= field.absorbing
    empty[: tries // 6] = False
    if 2 ** len(absorbing) <= tries // 2:
        choices = np.array(list(product([False, True], repeat=len(absorbing))), dtype=bool)
        empty[: tries // 2, absorbing] = choices[np.arange(tries // 2) % len(choices)]
    empty[-1] = True
    return empty & (field.low <= 0) & (field.high >= 0)


def are_close(field: VectorField, states: np.ndarray, others: np.ndarray, tolerance: float = 1e-6) -> np.ndarray:
    return (np.abs(states - others) <= tolerance * field.size(others)).all(axis=-1)


def distinct(field: VectorField, scenarios: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each scenario's copies of a state, sorted by scenario."""
    order = np.argsort(scenarios, kind="stable")
    scenarios, states = scenarios[order], states[order]
    left, kept = np.arange(len(scenarios)), np.zeros(len(scenarios), dtype=bool)
    while len(left):
        _, firsts, group = np.unique(scenarios[left], return_index=True, return_inverse=True)
        kept[left[firsts]] = True
        left = left[~are_close(field, states[left], states[left[firsts][group]])]
    return scenarios[kept], states[kept]
