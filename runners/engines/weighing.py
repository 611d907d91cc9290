"""A particle filter's arithmetic between the model's steps, in Python. `native/weighing` gives the same bits.

A table has a row for each set of particles and a column for each particle. One row or one column serves for all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from runners.compiler.ir.elementary import Floats, Number
from runners.compiler.ir.operations import OPERATIONS


def for_each(function: Callable[..., Number], *tables: np.ndarray) -> np.ndarray:
    """`function(maths, *numbers)` for each particle. It is written in the manner of `ir/elementary`."""
    maths, cells = Floats(OPERATIONS), np.broadcast(*tables)
    return np.reshape([function(maths, *numbers) for numbers in cells], cells.shape)


def resample(weights: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling: in each set, evenly spaced points fall on the cumulative weights.

    Each set has a shift for its points, between 0 and 1. The results are the ancestor of each particle, with all
    numbered through the sets, and each set's total weight.
    """
    sets, count = weights.shape
    totals = np.cumsum(weights, axis=1)
    ends = (totals * (count / totals[:, -1:]) + shifts[:, None]).astype(np.int64) + np.arange(sets)[:, None] * count
    # A particle's ancestor is the number of those whose offspring end at or before it.
    return np.searchsorted(ends.ravel(), np.arange(sets * count), side="right"), totals[:, -1]
