"""Finite differences, for many points at once.

The last axis of `x` holds the coordinates of a point. The function is given all the points that are needed in a few
large arrays, which run as batches. A result has the axes [point, coordinate, output], like a transposed Jacobian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from runners.analysis.sparsity import Groups

Function = Callable[[np.ndarray], np.ndarray]
# The steps that `one_sided` tries, as shares of the scale.
LADDER = 10.0 ** -np.arange(2, 9)
_FORWARD_STEP = 1e-7


class Pattern:
    """Which output can depend on which coordinate, as in `sparsity`. Each row of `moves` marks a group of those."""

    def __init__(self, masks: list[int], count: int) -> None:
        groups = Groups(masks, count)
        self.moves = groups.group_of == np.arange(len(groups))[:, None]
        self.causes = np.array([groups.causes(group, range(len(masks))) for group in range(len(groups))])
        self._group_of = groups.group_of
        self._depends = self.causes[groups.group_of] == np.arange(count)[:, None]

    def by_coordinate(self, by_group: np.ndarray) -> np.ndarray:
        return np.where(self._depends, by_group[:, self._group_of], 0)


def forward(function: Function, x: np.ndarray, scale: np.ndarray, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """The values at each row of `x`, and their first-order derivatives with respect to x / scale."""
    moves = np.vstack([np.zeros(x.shape[1]), _FORWARD_STEP * pattern.moves])
    values = function(x[:, None] + moves * scale[:, None])
    return values[:, 0], pattern.by_coordinate((values[:, 1:] - values[:, :1]) / _FORWARD_STEP)


def central(
    change: Callable[[np.ndarray, np.ndarray], np.ndarray],
    x: np.ndarray,
    steps: np.ndarray,
    bounds: tuple[np.ndarray | float, np.ndarray | float] | None = None,
) -> np.ndarray:
    """(f(x + h) - f(x - h)) / 2h, with a step h for each coordinate. A step that would cross a bound ends at it.

    `change(above, below)` gives f(above) - f(below), so the caller decides what to do where f jumps or is not finite.
    """
    moves = steps[..., None] * np.eye(x.shape[-1])
    above, below, widths = x[..., None, :] + moves, x[..., None, :] - moves, 2 * steps
    if bounds is not None:
        above, below = np.clip(above, *bounds), np.clip(below, *bounds)
        widths = np.diagonal(above - below, axis1=-2, axis2=-1)
    return change(above, below) / widths[..., None]


def one_sided(function: Function, x: np.ndarray, scale: np.ndarray, pattern: Pattern) -> np.ndarray:
    """(4 f(x + h) - f(x + 2h) - 3 f(x)) / 2h, which is of second order, on the side that the sign of `scale` gives.

    Each derivative takes the step of the `LADDER` at which its truncation and rounding errors together seem least.
    """
    steps = LADDER[:, None] * scale[:, None, :]
    moves, steps = steps[:, :, None] * pattern.moves, steps[..., pattern.causes]
    here = function(x)[:, None, None]
    once, twice = (function(x[:, None, None] + times * moves) - here for times in (1, 2))
    derivatives = (4 * once - twice) / (2 * steps)
    terms = np.abs(np.nan_to_num(pattern.by_coordinate(derivatives[:, 3])) * x[..., None]).sum(axis=1)[:, None, None]
    error = np.abs(np.diff(derivatives, axis=1)) + 1e-15 * terms / np.abs(steps[:, 1:])
    best = np.nan_to_num(error, nan=np.inf).argmin(axis=1)[:, None]
    return pattern.by_coordinate(np.take_along_axis(derivatives[:, 1:], best, axis=1)[:, 0])
