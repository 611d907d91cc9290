"""Numbers that are known while compiling and read while running: graphical functions and data series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from builder.equations.curves import Curve
from runners.compiler import ir
from runners.compiler.ir import Array, Value


@dataclass(frozen=True)
class CurveTable:
    """Piece k of a curve is the line from (x, y) with a slope. Piece 0 serves left of the first point."""

    curves: tuple[Curve, ...]
    array: Array

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> CurveTable:
        pieces = max(len(curve.x) for curve in curves) + 1
        # Thousands of elements may share one curve.
        rows = {own: np.array(_pieces(curve, pieces)) for own, curve in dict(zip(map(id, curves), curves)).items()}
        numbers = np.array([rows[id(curve)] for curve in curves])
        return cls(tuple(curves), Array.table(numbers.reshape(-1, pieces, 3)))

    def piece(self, row: Value, index: ir.Number) -> tuple[Value, Value, Value]:
        return self.array.at(row, index, 0), self.array.at(row, index, 1), self.array.at(row, index, 2)

    def look_up(self, row: Value, given: Value) -> Value:
        inside = ir.select(row > 0, ir.at_most(len(self.curves) - 1, row), 0) if len(self.curves) > 1 else ir.ZERO
        return ir.apply("curve", self.array.at(0, 0, 0), inside, given)


def piece_read_by(curve: Value) -> Value:
    """For a "curve" value, the number of the piece in which its input lies."""
    first, row, x = curve.arguments
    halvings = (first.array.shape[1] - 1).bit_length()
    return ir.bisect(halvings, 0, 2**halvings, lambda trial: first.array.at(row, trial, 0) <= x)


def _pieces(curve: Curve, count: int) -> list[float]:
    """The x, y and slope of each piece, one after another."""
    xs, ys = curve.x, curve.y
    slopes = [(y1 - y0) / (x1 - x0) if x1 > x0 else 0.0 for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:])]
    if curve.kind == "discrete":
        slopes = [0.0] * len(slopes)
    first, last = (slopes[0], slopes[-1]) if curve.kind == "extrapolate" and slopes else (0.0, 0.0)
    numbers = [xs[0], ys[0], first, *chain.from_iterable(zip(xs, ys, [*slopes, last]))]
    return numbers + numbers[-3:] * (count - 1 - len(xs))


class SeriesTable(NamedTuple):
    """For each time that any element has: an element's value or :NA:, and its nearest points on either side.

    `before` and `after` count the point itself, and give -1 and the number of times where there is none.
    """

    times: np.ndarray
    values: Array
    before: Array
    after: Array
