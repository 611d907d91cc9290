"""Natural-parameter continuation: each equilibrium is the start of Newton's method at the next value of an input."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np

from runners.analysis.equilibria.newton import affordable_starts, are_close, distinct, find_roots, search
from runners.analysis.equilibria.stability import Stability
from runners.analysis.equilibria.vector_field import VectorField

_LARGEST_MOVE = 0.2
_UNBOUNDED = 1e4


class BranchPoints(NamedTuple):
    """Equilibria, and the value of the input at each."""

    at: np.ndarray
    states: np.ndarray

    def rows(self, chosen: np.ndarray) -> BranchPoints:
        return BranchPoints(self.at[chosen], self.states[chosen])

    def stability(self, field: VectorField) -> Stability:
        return Stability(field, self.states, self.at[:, None])


def joined(*parts: BranchPoints) -> BranchPoints:
    return BranchPoints(*(np.concatenate(arrays) for arrays in zip(*parts)))


class Branches:
    """`points` are joined by `segments`, pairs of rows. `ends` are the rows past which a branch does not go on."""

    def __init__(self, field: VectorField, grid: np.ndarray) -> None:
        self.field, self.grid, self.width = field, grid, grid[-1] - grid[0]
        scenarios, states = self._on_grid()
        sizes = np.abs(states)
        self.span = np.array([np.median(column[column > 0]) if column.any() else 1 for column in sizes.T])
        self.span = np.maximum(self.span, 1e-3 * field.initial_scale)
        self.points = BranchPoints(grid[scenarios], states)
        self._link(scenarios)
        self.stability = self.points.stability(field)
        self.added, self.below_added = self.points.rows(np.zeros(0, dtype=int)), np.zeros(0, dtype=int)

    def add(self, points: BranchPoints, below: np.ndarray) -> None:
        """Points for the curves to pass through, each of which continues from one of the rows `below`."""
        self.added, self.below_added = joined(self.added, points), np.r_[self.below_added, below]

    def moved(self, points: BranchPoints, to: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each equilibrium at a new value of the input, and whether it is still there with the same stocks present."""
        floored = self.field.low == 0
        empty = (points.states == 0) & floored
        states, found = find_roots(self.field, points.states, to[:, None], empty, rounds=25)
        near = np.abs(states - points.states) <= _LARGEST_MOVE * np.maximum(np.abs(points.states), self.span)
        found &= near.all(axis=1) & (((states == 0) & floored) == empty).all(axis=1)
        # A step that has hopped onto another branch has no equilibrium half way along it.
        lengths = np.abs((states - points.states) / self.span).max(axis=1)
        if len(rows := np.flatnonzero(found & (lengths > 1e-3))):
            middle, at = (states + points.states)[rows] / 2, (to + points.at)[rows, None] / 2
            between, exists = find_roots(self.field, middle, at, empty[rows], rounds=25)
            found[rows] = exists & (np.abs((between - middle) / self.span).max(axis=1) < 0.3 * lengths[rows])
        return states, found

    def follow(self, points: BranchPoints, to: np.ndarray) -> tuple[BranchPoints, np.ndarray]:
        """As far towards `to` as each branch goes, in ever smaller steps; and whether it was seen to end there."""
        at, states, step = points.at.copy(), points.states.copy(), to - points.at
        rows, ended = np.arange(len(at)), np.zeros(len(at), dtype=bool)
        for _ in range(200):
            if not len(rows):
                break
            trial = np.where(np.abs(step[rows]) >= np.abs(to - at)[rows], to[rows], at[rows] + step[rows])
            new, found = self.moved(BranchPoints(at[rows], states[rows]), trial)
            at[rows[found]], states[rows[found]] = trial[found], new[found]
            step[rows] *= np.where(found, 1.2, 0.3)
            ended[rows] = np.abs(step[rows]) < 1e-12 * self.width
            bounded = (np.abs(states[rows]) < _UNBOUNDED * self.span).all(axis=1)
            rows = rows[(at[rows] != to[rows]) & ~ended[rows] & bounded]
        return BranchPoints(at, states), ended

    def branch_numbers(self) -> np.ndarray:
        """The branch of each point, counting from 0."""
        graph: nx.Graph = nx.empty_graph(len(self.points.at))
        graph.add_edges_from(self.segments.tolist())
        numbers = np.zeros(len(graph), dtype=int)
        for number, members in enumerate(nx.connected_components(graph)):
            numbers[list(members)] = number
        return numbers

    def _on_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """What is found at one value is a start for its neighbours, so that a branch need only be hit once."""
        field, values = self.field, self.grid[:, None]
        scenarios, states = search(field, values, affordable_starts(field, 48, 1 / len(values)))
        self.has_lines = False
        scenarios, states = self._isolated(scenarios, states)
        for reach in (1, 2, 4, 8, 16, 32, 1):
            beside = np.clip(np.concatenate([scenarios - reach, scenarios + reach]), 0, len(values) - 1)
            starts = np.vstack([states, states])
            new, found = find_roots(field, starts, values[beside], (starts == 0) & (field.low == 0), rounds=20)
            before = len(scenarios)
            scenarios, states = distinct(field, np.r_[scenarios, beside[found]], np.vstack([states, new[found]]))
            if len(scenarios) == before:
                break
            scenarios, states = self._isolated(scenarios, states)
        return scenarios, states

    def _isolated(self, scenarios: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        isolated = Stability(self.field, states, self.grid[scenarios, None]).isolated
        self.has_lines |= len(set(scenarios[~isolated])) > 2
        return scenarios[isolated], states[isolated]

    def _link(self, scenarios: np.ndarray) -> None:
        rows = np.concatenate([np.flatnonzero(scenarios < len(self.grid) - 1), np.flatnonzero(scenarios > 0)])
        beside = scenarios[rows] + np.where(np.arange(len(rows)) < (scenarios < len(self.grid) - 1).sum(), 1, -1)
        reached, ended = self.follow(self.points.rows(rows), self.grid[beside])
        partners = np.full(len(rows), -1)
        for index in np.flatnonzero(reached.at == self.grid[beside]):
            there = np.flatnonzero(scenarios == beside[index])
            matches = there[are_close(self.field, self.points.states[there], reached.states[index], 1e-5)]
            partners[index] = matches[0] if len(matches) else -1
        loose = partners < 0
        partners[loose] = len(scenarios) + np.arange(loose.sum())
        self.points = joined(self.points, reached.rows(loose))
        self.segments = np.unique(np.sort(np.column_stack([rows, partners]), axis=1), axis=0)
        self.ends, self.before_ends = partners[ended & loose], rows[ended & loose]


def stable_states_on_grid(field: VectorField, side: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable state that is found in one cell is tried in the cells round it, until no new one turns up."""
    values = field.values

    def stable(scenarios: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        holds = Stability(field, states, values[scenarios]).stable
        return scenarios[holds], states[holds]

    scenarios, states = fresh = stable(*search(field, values, affordable_starts(field, 20, 2 / len(values))))
    for _ in range(2 * side):
        row, column = np.divmod(fresh[0], side)
        moves = [(row + down, column + across) for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0))]
        beside = np.concatenate([np.ravel_multi_index(move, (side, side), mode="clip") for move in moves])
        starts = np.tile(fresh[1], (4, 1))
        new, found = find_roots(field, starts, values[beside], (starts == 0) & (field.low == 0), rounds=20)
        more = stable(*distinct(field, beside[found], new[found]))
        known = np.bincount(scenarios, minlength=len(values))
        scenarios, states = distinct(field, np.r_[scenarios, more[0]], np.vstack([states, more[1]]))
        grown = (np.bincount(scenarios, minlength=len(values)) > known)[scenarios]
        fresh = scenarios[grown], states[grown]
        if not grown.any():
            break
    return scenarios, states
