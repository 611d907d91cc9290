"""The numbers behind a graph: the ends and ticks of its scales, and the points that are worth drawing."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sd_models.interface.entities import Data

_MARGIN, _LARGEST = 0.05, 1e300
# In points, of which the eye can see about a quarter.
_UNSEEN = 0.03
_MOST_POINTS = 4_000


class Scale(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, series: list[Data], *, from_zero: bool = False) -> Scale:
        """It holds the `values` of the series. The author's limits hold, and a free end stays on its proper side."""
        values = np.concatenate([one["values"] for one in series])
        values = values[~np.isnan(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        if from_zero:
            low, high = min(low, 0), max(high, 0)
        size = max(abs(low), abs(high))
        is_flat = high - low <= 1e-9 * size
        margin = _MARGIN * ((size or 1) if is_flat else high - low)
        low, high = (low if from_zero and not low else low - margin), high + margin
        if any(one["keepZero"] for one in series):
            low, high = min(low, 0), max(high, 0)
        lows, highs = ([one[end] for one in series if one[end] is not None] for end in ("low", "high"))
        low, high = np.clip([min(lows, default=low), max(highs, default=high)], -_LARGEST, _LARGEST).tolist()
        if high - low < 1 / _LARGEST:
            return cls(low, low + max(abs(low), 1)) if lows else cls(high - max(abs(high), 1), high)
        return cls(low, high)

    def ticks(self, most: int) -> list[float]:
        """Round numbers, with at most that many steps between them."""
        least = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(least))
        step = next(lead * power for lead in (1, 2, 2.5, 5, 10) if lead * power >= least * (1 - 1e-9))
        numbers = range(math.ceil(self.low / step - 1e-6), math.floor(self.high / step + 1e-6) + 1)
        return [float(f"{number * step:.14g}") for number in numbers]

    def write(self, value: float) -> str:
        """All the numbers of a scale are written in one way."""
        if 1e-3 <= max(abs(self.low), abs(self.high)) < 1e7 or not value:
            return np.format_float_positional(value, trim="-")
        return np.format_float_scientific(value, trim="-", exp_digits=1)

    def shares(self, values: np.ndarray | float) -> np.ndarray:
        """How far along the scale they are. Those far beyond it come nearer, as a browser's numbers are small."""
        span = self.high - self.low
        return np.clip(np.subtract(values, self.low), -1000 * span, 1000 * span) / span


def thinned(points: np.ndarray) -> np.ndarray:
    """Fewer points of a line, given as x + iy, that look the same."""
    # Each pass drops every other point, where it lies on the way between its neighbours.
    for _ in range(len(points).bit_length()):
        before, point, after = points[:-2:2], points[1:-1:2], points[2::2]
        length = np.abs(after - before)
        along = (point - before) * np.exp(-1j * np.angle(after - before))
        is_idle = np.abs(along - np.clip(along.real, 0, length)) < _UNSEEN
        points = np.delete(points, 2 * np.flatnonzero(is_idle) + 1)
    if len(points) <= _MOST_POINTS or (np.diff(points.real) < 0).any():
        return points
    # Noise over time fills each half point of the width, from its lowest value to its highest.
    firsts = np.unique(np.floor(2 * points.real), return_index=True)[1]
    lasts = np.append(firsts[1:], len(points)) - 1
    extremes = [points.real[firsts] + 1j * pick.reduceat(points.imag, firsts) for pick in (np.minimum, np.maximum)]
    return np.column_stack([points[firsts], *extremes, points[lasts]]).ravel()
