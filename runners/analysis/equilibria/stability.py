"""What happens near an equilibrium: in continuous time, and under the model's own method and DT."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np

from runners.analysis.derivatives import LADDER, central, one_sided
from runners.analysis.equilibria.newton import find_roots, search
from runners.analysis.equilibria.vector_field import VectorField

_NUMBERS_AT_ONCE, _MOST_ON_LINES = 2_000_000, 8
# The stability function R(z) of each method is the Taylor polynomial of exp(z) of this order.
_ORDERS = {"euler": 1, "rk2": 2, "midpoint": 2, "rk4": 4}


class Stability:
    """Linear stability of each row of states: `stable` if `growth`, the largest real part of an eigenvalue, is below 0.

    The `eigenvalues` are the Jacobian's, without the zeros of conserved totals, and start with the least stable.
    At a `corner` of the rates they are those of the least stable side found; at a jump they are NaN.
    """

    def __init__(self, field: VectorField, states: np.ndarray, values: np.ndarray) -> None:
        self.field, self.states, self.values = field, states, values
        count = len(field.names)
        self.jacobians, self.corner = np.zeros((len(states), count, count)), np.zeros(len(states), dtype=bool)
        chunk = max(1, _NUMBERS_AT_ONCE // (4 * len(LADDER) * count**2))
        with np.errstate(all="ignore"):
            for first in range(0, len(states), chunk):
                rows = slice(first, first + chunk)
                self.jacobians[rows], self.corner[rows] = _jacobians(field, states[rows], values[rows])
            self.eigenvalues = _eigenvalues(field, self.jacobians)
        real, clock = self.eigenvalues.real, field.clock
        fastest = np.abs(self.eigenvalues).max(axis=1, initial=0)
        self.tolerance = np.maximum(1e-8 * fastest, 1e-6 / max(clock.stop - clock.start, clock.dt))
        self.growth = real.max(axis=1, initial=-np.inf)
        self.growth_at_dt = _growth_at_dt(self.eigenvalues, clock.dt, _ORDERS[clock.method])
        if not field.tangent_basis.size:
            self.growth = self.growth_at_dt = np.zeros(len(states))
        self.stable = self.growth < -self.tolerance
        self.stable_at_dt = self.growth_at_dt < -self.tolerance

    @property
    def kinds(self) -> np.ndarray:
        tolerance = self.tolerance[:, None]
        grows = self.eigenvalues.real > tolerance
        # A repeated real eigenvalue splits by the square root of the error in the Jacobian.
        turns = (np.abs(self.eigenvalues.imag) > 1e-4 * np.abs(self.eigenvalues)).any(axis=1)
        marginal = ~self.stable & ~grows.any(axis=1)
        saddle = grows.any(axis=1) & ~grows.all(axis=1)
        return np.select([marginal, saddle, turns], ["marginal", "saddle", "focus"], "node")

    @property
    def isolated(self) -> np.ndarray:
        """False on a line or surface of equilibria: there a state that is pushed along it does not come back."""
        isolated = np.ones(len(self.states), dtype=bool)
        flat = (~(np.abs(self.eigenvalues) > 100 * self.tolerance[:, None])).any(axis=1)
        rows = np.flatnonzero(flat & np.isfinite(self.growth))
        if len(rows):
            isolated[rows] = ~self._has_neighbours(rows)
        # Pushing can fail at a corner. But a search that ends at many flat points has not found isolated ones.
        alike = np.hstack([self.values, self.states == 0])[flat]
        _, group, counts = np.unique(alike, axis=0, return_inverse=True, return_counts=True)
        group = group.ravel()
        isolated[flat] &= (counts[group] < 3) & (np.bincount(group, ~isolated[flat]) == 0)[group]
        return isolated

    def _has_neighbours(self, rows: np.ndarray) -> np.ndarray:
        field, here, values = self.field, self.states[rows], self.values[rows]
        _, singular_values, vt = np.linalg.svd(_reduced(field, self.jacobians[rows]))
        length = 1e-3 * np.maximum(1, np.abs(here / field.scale).max(axis=1, keepdims=True))
        has_neighbours = np.zeros(len(rows), dtype=bool)
        for index, push in product(range(1, min(singular_values.shape[1], 3) + 1), (1, -1)):
            along = vt[:, -index] @ field.tangent_basis.T
            along[np.abs(along) < 1e-9] = 0
            pushed = np.clip(here + push * length * along * field.scale, field.low, field.high)
            moved, found = find_roots(field, pushed, values, (pushed == 0) & (field.low == 0), rounds=15)
            distance = (np.abs(moved - here) / field.scale / length).max(axis=1)
            has_neighbours |= found & (distance > 0.05) & (distance < 2)
            if has_neighbours.all():
                break
        return has_neighbours


def _growth_at_dt(eigenvalues: np.ndarray, dt: float, order: int) -> np.ndarray:
    """(max |R(eigenvalue * DT)| - 1) / DT, which is negative if every step shrinks a disturbance."""
    term = factor = np.ones_like(eigenvalues)
    for power in range(1, order + 1):
        term = term * eigenvalues * dt / power
        factor = factor + term
    return (np.abs(factor).max(axis=1, initial=0) - 1) / dt


def _reduced(field: VectorField, jacobians: np.ndarray) -> np.ndarray:
    """Restricted to the moves that keep the conserved totals."""
    return field.tangent_basis.T @ (jacobians * field.scale / field.scale[:, None]) @ field.tangent_basis


def _eigenvalues(field: VectorField, jacobians: np.ndarray) -> np.ndarray:
    known = np.isfinite(jacobians).all(axis=(1, 2))
    found = np.linalg.eigvals(_reduced(field, np.where(known[:, None, None], jacobians, 0))).astype(complex)
    found[~known] = np.nan
    return np.sort(found, axis=1)[:, ::-1]


def _jacobians(field: VectorField, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = _difference_scale(field, states, values)
    backwards = np.where(states > field.low, -np.minimum(size, states - field.low), size)
    rates = partial(field.rates, values=values)
    ahead, behind = (one_sided(rates, states, scale, field.pattern).transpose(0, 2, 1) for scale in (size, backwards))
    near_floor = (states - field.low < 1e-4 * size)[:, None, :]
    behind = np.where(near_floor, ahead, behind)
    terms = (np.abs(ahead) + np.abs(behind)) * size[:, None, :]
    gap = np.abs(ahead - behind) * size[:, None, :]
    jacobians = (ahead + behind) / 2
    slowest = 1e-6 * size / max(field.clock.stop - field.clock.start, field.clock.dt)
    corner = ~(gap <= (1e-4 * terms.sum(axis=2) + slowest)[..., None]).all(axis=(1, 2))
    corner |= _is_nonsmooth(field, states, values, jacobians, size, slowest)
    if corner.any():
        jacobians[corner] = _least_stable_side(field, states[corner], values[corner], size[corner])
    return jacobians, corner


def _difference_scale(field: VectorField, states: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far from each state to look. For a stock that is held empty, only as far as its outflows are cut."""
    size = np.maximum(np.abs(states), field.initial_scale)
    if not (empty := (states == 0) & field.non_negative).any():
        return size
    levels = LADDER[:, None] ** 1.5 * size[:, None, :]
    rates = field.rates(states[:, None, None] + levels[..., None] * np.eye(states.shape[1]), values)
    cut = np.isclose(np.diagonal(rates, axis1=2, axis2=3) * field.clock.dt, -levels, rtol=1e-6, atol=0)
    return np.where(empty & cut.any(axis=1) & ~cut[:, 0], 100 * (levels * cut).max(axis=1), size)


def _offsets(field: VectorField, states: np.ndarray, size: np.ndarray) -> np.ndarray:
    """A few directions from each state that stay above the floors."""
    random = np.random.default_rng(3)
    some = random.uniform(0.2, 1, (4, states.shape[1])) * random.choice([-1, 1], (4, states.shape[1]))
    directions = np.vstack([some, -some]) * size[:, None]
    return np.where((states - field.low < 1e-3 * size)[:, None], np.abs(directions), directions)


def _is_nonsmooth(
    field: VectorField,
    states: np.ndarray,
    values: np.ndarray,
    jacobians: np.ndarray,
    size: np.ndarray,
    slowest: np.ndarray,
) -> np.ndarray:
    """Whether the Jacobian fails to predict the rates close by, as for MIN(a, b) at a = b = 0."""
    moves = 1e-8 * _offsets(field, states, size)
    change = field.rates(states[:, None] + moves, values) - field.rates(states, values)[:, None]
    across = jacobians.transpose(0, 2, 1)
    # A product of two empty stocks has no slope, but is not quite zero close by.
    curving = np.abs(field.rates(states[:, None] + 1e3 * moves, values)) * 1e-5
    allowed = 0.02 * np.abs(moves) @ np.abs(across) + 1e-8 * slowest[:, None] + curving
    return (np.abs(change - moves @ across) > allowed).any(axis=(1, 2))


def _least_stable_side(field: VectorField, states: np.ndarray, values: np.ndarray, size: np.ndarray) -> np.ndarray:
    size = np.where(states == 0, size, field.size(states))
    moves, count = 1e-5 * _offsets(field, states, size), states.shape[1]

    def change(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        return field.rates(above, values) - field.rates(below, values)

    derivatives, rates = [], []
    for points in (states[:, None] + moves, states[:, None] + 2 * moves):
        derivatives.append(central(change, points, 1e-7 * size[:, None]).swapaxes(2, 3))
        rates.append(field.rates(points, values))
    sides = 2 * derivatives[0] - derivatives[1]
    growth = _eigenvalues(field, sides.reshape(-1, count, count)).real.max(axis=1, initial=-np.inf)
    worst = sides[np.arange(len(states)), growth.reshape(len(states), -1).argmax(axis=1)]
    farther = np.abs(field.rates(states[:, None] + 1e3 * moves, values)).max(axis=1, keepdims=True)
    worst[(np.abs(2 * rates[0] - rates[1]) > 1e-3 * farther).any(axis=(1, 2))] = np.nan
    return worst


def find_equilibria(field: VectorField, tries: int) -> tuple[Stability, np.ndarray, np.ndarray]:
    """The equilibria that a search finds, which of them are isolated, and the rows to report: stable ones first."""
    scenarios, states = search(field, field.values, tries)
    if field.accumulators and not field.tangent_basis.size:
        # Nothing moves but the accumulators, and they never rest.
        scenarios, states = scenarios[:0], states[:0]
    stability = Stability(field, states, field.values[scenarios])
    isolated = stability.isolated
    kept = _without_repeats_on_lines(states[:, ~field.counters], isolated)
    return stability, isolated, kept[np.lexsort([*states[kept].T[::-1], ~stability.stable[kept]])]


def _without_repeats_on_lines(states: np.ndarray, isolated: np.ndarray) -> np.ndarray:
    """Of the points on lines, the first found for each set of empty stocks, and no negative ones without need."""
    on_lines = np.flatnonzero(~isolated)
    on_lines = on_lines[((states[on_lines] >= 0) | (states[on_lines[:1]] < 0)).all(axis=1)]
    firsts = np.sort(np.unique(states[on_lines] == 0, axis=0, return_index=True)[1])
    return np.concatenate([np.flatnonzero(isolated), on_lines[firsts[:_MOST_ON_LINES]]])
