"""Builtins that read a graphical function: Stella's, and then Vensim's, which may read an array as if it were one."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from builder.equations import tree
from builder.errors import ModelError
from builder.model.data_rules import NOT_AVAILABLE
from runners.compiler import ir
from runners.compiler.builtins.random import Distribution, draw, uniform_draw
from runners.compiler.builtins.table import BEYOND_STELLA, group
from runners.compiler.context.operands import beside_wildcards, lower_array, lower_scalar
from runners.compiler.context.subscripts import curve_of
from runners.compiler.context.symbols import Site
from runners.compiler.context.tensors import Tensor, align, settle
from runners.compiler.ir import Number, Value
from runners.compiler.ir.tables import CurveTable
from runners.compiler.ir.traverse import free_counters, substitute

builtin, vensim_builtin = group("Graphical functions"), group(BEYOND_STELLA)

_INVERSE_MODES = (5, 8)
# Up to this many, looking at each segment is as quick as bisection.
_FEW_POINTS = 12


def _reads_curve(signature: str, meaning: str, *, confirmed: bool = False) -> Callable[[Callable[..., Value]], None]:
    def enter(compute: Callable[..., Value]) -> None:
        def build(site: Site, curve: tree.Expression, *arguments: tree.Expression) -> Tensor:
            table, row = curve_of(site, curve)
            values, axes = align(beside_wildcards(site, [row, *(site.lower(node) for node in arguments)]))
            return Tensor(compute(table, *values), axes)

        builtin(signature, meaning, confirmed=confirmed, takes_syntax=True)(build)

    return enter


_reads_curve("LOOKUP(g, x)", "the curve of the variable g at x", confirmed=True)(CurveTable.look_up)


def ends_of(table: CurveTable, row: Value, given: tuple[Value, ...]) -> tuple[Value, Value]:
    """The interval of x to work over: the whole curve, up to one bound, or between two; clamped to its points."""
    first, last = table.piece(row, 0)[0], table.piece(row, table.array.shape[1] - 1)[0]
    inside = [ir.clamp(bound, first, last) for bound in given]
    return (first, last) if not inside else (first, inside[0]) if len(inside) == 1 else (inside[0], inside[1])


def _over_pieces(
    table: CurveTable, row: Value, bounds: tuple[Value, Value], start: float, step: Callable[..., Value]
) -> Value:
    """Folds `step(carry, x0, y0, x1, y1)` over the straight pieces between two bounds."""
    count = table.array.shape[1]
    index = ir.counter(count)
    x, y, slope = table.piece(row, index)
    low, high = ir.minimum(*bounds), ir.maximum(*bounds)
    left = ir.select(index > 0, ir.at_least(x, low), low)
    right = ir.select(index < count - 1, ir.at_most(table.piece(row, index + 1)[0], high), high)
    heights = y + (left - x) * slope, y + (right - x) * slope
    return ir.fold(
        index, start, lambda carry: ir.select(right < left, carry, step(carry, left, heights[0], right, heights[1]))
    )


def area_under(table: CurveTable, row: Value, bounds: tuple[Value, Value]) -> Value:
    return _over_pieces(table, row, bounds, 0, lambda area, x0, y0, x1, y1: area + (x1 - x0) * (y0 + y1) / 2)


@_reads_curve(
    "LOOKUPAREA(g[, x, to])", "the area under the curve from its first point to x, or from x to `to`", confirmed=True
)
def _lookuparea(table: CurveTable, row: Value, *given: Value) -> Value:
    bounds = ends_of(table, row, given)
    area = area_under(table, row, bounds)
    return ir.select(bounds[1] < bounds[0], -area, area)


@_reads_curve(
    "LOOKUPMEAN(g[, x, to])",
    "the mean x, with the curve as a density; confirmed for bounds on its points",
    confirmed=True,
)
def _lookupmean(table: CurveTable, row: Value, *given: Value) -> Value:
    bounds = ends_of(table, row, given)
    moment = _over_pieces(
        table, row, bounds, 0, lambda so_far, x0, y0, x1, y1: so_far + (x1 - x0) * (y0 + y1) * (x0 + x1) / 4
    )
    return moment / area_under(table, row, bounds)


@_reads_curve("LOOKUPMAX(g[, x, to])", "the highest point of the curve")
def _lookupmax(table: CurveTable, row: Value, *given: Value) -> Value:
    bounds = ends_of(table, row, given)
    return _over_pieces(table, row, bounds, -math.inf, lambda top, x0, y0, x1, y1: ir.maximum(top, ir.maximum(y0, y1)))


@_reads_curve("LOOKUPMIN(g[, x, to])", "the lowest point of the curve")
def _lookupmin(table: CurveTable, row: Value, *given: Value) -> Value:
    bounds = ends_of(table, row, given)
    return _over_pieces(table, row, bounds, math.inf, lambda low, x0, y0, x1, y1: ir.minimum(low, ir.minimum(y0, y1)))


@_reads_curve(
    "LOOKUPINV(g, y)",
    "the first x at which the curve is y. If there is none: the nearer end of a curve that only rises or only falls, "
    "else NAN",
    confirmed=True,
)
def _lookupinv(table: CurveTable, row: Value, y: Value) -> Value:
    def crossing(found: Value, x0: Value, y0: Value, x1: Value, y1: Value) -> Value:
        x = ir.select(ir.equal(y0, y), x0, x0 + (y - y0) / (y1 - y0) * (x1 - x0))
        return ir.select(ir.is_nan(found) & ((y0 - y) * (y1 - y) <= 0), x, found)

    ends = ends_of(table, row, ())
    found = _over_pieces(table, row, ends, math.nan, crossing)
    rises = _over_pieces(table, row, ends, 0, lambda so_far, x0, y0, x1, y1: so_far | (y1 > y0))
    falls = _over_pieces(table, row, ends, 0, lambda so_far, x0, y0, x1, y1: so_far | (y1 < y0))
    left, right = (abs(table.look_up(row, end) - y) for end in ends)
    nearer = ir.select(left <= right, ends[0], ir.select(right < left, ends[1], ir.NAN))
    return ir.select(ir.is_nan(found) & ~(rises & falls), nearer, found)


class _Polyline(NamedTuple):
    """Straight segments through `size` points. The last may repeat, where an array's curves differ in length.

    `has_reached(point, y)` tells whether the line has been at y by that point, if that is known without a search.
    """

    size: int
    x: Callable[[Number], Value]
    y: Callable[[Number], Value]
    has_reached: Callable[[Value, Value], Value] | None = None

    def segment(self, is_passed: Callable[[Value], Value]) -> Value:
        """The last segment whose start is passed, or else the first."""
        halvings = self.size.bit_length()

        def starts_one(trial: Value) -> Value:
            return (trial < self.size - 1) & (self.x(trial) < self.x(self.size - 1)) & is_passed(self.x(trial))

        return ir.bisect(halvings, 0, 2**halvings, starts_one)

    def slope(self, segment: Value) -> Value:
        width = self.x(segment + 1) - self.x(segment)
        return ir.select(width > 0, (self.y(segment + 1) - self.y(segment)) / width, 0)

    def on(self, segment: Value, x: Value) -> Value:
        return self.y(segment) + (x - self.x(segment)) * self.slope(segment)

    def area(self, x: Value, extrapolates: Value) -> Value:
        """From the first point to x."""
        index, last = ir.counter(max(self.size - 1, 1)), self.size - 1
        right = ir.clamp(x, self.x(index), self.x(index + 1))
        inside = ir.total([index], (right - self.x(index)) * (self.y(index) + self.on(index, right)) / 2)
        end = ir.select(x < self.x(0), 0, last)
        beyond = x - ir.clamp(x, self.x(0), self.x(last))
        slope = ir.select(extrapolates, self.slope(self.segment(lambda start: start <= x)), 0)
        return inside + beyond * (self.y(end) + beyond * slope / 2)

    def crossing(self, y: Value) -> Value:
        """The smallest x that gives y, or infinity."""
        last, has_reached = self.size - 1, self.has_reached
        index, halvings = ir.counter(max(last, 1)), last.bit_length()
        if has_reached:
            index = ir.bisect(halvings, 0, 2**halvings, lambda trial: (trial < last) & ~has_reached(trial, y))
        low, high = self.y(index), self.y(index + 1)
        crossing = self.x(index) + ir.select(
            ir.equal(low, y), 0, (y - low) / (high - low) * (self.x(index + 1) - self.x(index))
        )
        fits = ((low <= y) & (y <= high)) | ((high <= y) & (y <= low))
        if not has_reached:
            return ir.fold(index, math.inf, lambda first: ir.select(fits, ir.at_most(first, crossing), first))
        # The next segment gives its first point without rounding.
        bound = ir.select(ir.equal(high, y) & (index < last - 1), self.x(index + 1), math.inf)
        return ir.select(fits, ir.at_most(bound, crossing), math.inf)

    def with_extremes(self, site: Site) -> _Polyline:
        """Stores the lowest and highest y up to each point. The program finds them, as a page may redraw the curve."""
        point, earlier = ir.counter(self.size), ir.counter(self.size)
        y = self.y(ir.at_most(point, earlier))
        lowest, highest = (
            site.keep(ir.fold(earlier, self.y(0), partial(extreme, y))) for extreme in (ir.at_most, ir.at_least)
        )
        return self._replace(
            has_reached=lambda at, y: (substitute(lowest, {point: at}) <= y) & (y <= substitute(highest, {point: at}))
        )

    def inverse(self, y: Value, extrapolates: Value) -> Value:
        """The smallest x that gives y; failing that, perhaps one on the prolonged first or last segment."""
        found, last = self.crossing(y), self.size - 1
        left = self.x(0) + (y - self.y(0)) / self.slope(ir.ZERO)
        right = self.x(last) + (y - self.y(last)) / self.slope(self.segment(lambda start: ir.ONE))
        outer = ir.select(
            (left < self.x(0)) & (left > -math.inf), left, ir.select(right > self.x(last), right, math.inf)
        )
        best = ir.select(extrapolates & ir.equal(found, math.inf), outer, found)
        return ir.select(best < math.inf, best, ir.select(ir.is_nan(y), y, NOT_AVAILABLE))

    def read(self, x: Value, mode: Value) -> Value:
        if mode.number in _INVERSE_MODES:
            return ir.select(ir.is_nan(x), x, self.inverse(x, ir.equal(mode, 8)))
        first, last = self.x(0), self.x(self.size - 1)
        after, before = self.segment(lambda start: start <= x), self.segment(lambda start: start < x)
        outside = (x < first) | (x > last)
        slope = ir.select(after - before > 1, NOT_AVAILABLE, (self.slope(before) + self.slope(after)) / 2)
        by_mode = (
            ir.select(x >= last, self.y(self.size - 1), self.on(after, ir.at_least(first, x))),
            self.area(x, ir.ZERO),
            self.y(ir.select(x >= last, self.size - 1, after)),
            self.on(after, x),
            self.y(ir.select(x <= first, 0, ir.select(x > last, self.size - 1, before + 1))),
            self.inverse(x, ir.ZERO),
            ir.select(outside, 0, slope),
            self.area(x, ir.ONE),
            self.inverse(x, ir.ONE),
            slope,
            ir.select(outside, NOT_AVAILABLE, slope),
        )
        result = ir.NAN
        for code, value in enumerate(by_mode):
            result = ir.select(ir.equal(mode, code), value, result)
        return ir.select(ir.is_nan(x), x, result)


@vensim_builtin(
    "LOOKUPBY(g, x, mode[, from, to])",
    "the curve g, or with `from` and `to` an array spread between them, read by Vensim's modes: 0 plain, 1 area, "
    "2 backward, 3 extrapolated, 4 forward, 5 inverse, 6 slope; 7 to 9 are 1, 5 and 6 extrapolated; 10 is 6 with "
    "`:NA:` outside",
    takes_syntax=True,
)
def _lookupby(site: Site, points: tree.Expression, *arguments: tree.Expression) -> Tensor:
    x, mode, *ends = (site.keep(lower_scalar(site, node)) for node in arguments)
    if not ends:
        table, rows = curve_of(site, points)
        row = settle(rows, site.axes)
        line = _Polyline(
            table.array.shape[1] - 1, *(lambda at, part=part: table.piece(row, at + 1)[part] for part in (0, 1))
        )
        # The extremes take as long to find as a search of each point for each point, so many elements must share them.
        sharing = math.prod(ir.count_of(index) for index in site.loops if index not in free_counters(row))
        if mode.number in _INVERSE_MODES and _FEW_POINTS < line.size < sharing and np.isfinite(table.array.data).all():
            line = line.with_extremes(site)
        return Tensor(line.read(x, mode))
    value, axes = lower_array(site, points)
    if len(axes) != 1 or len(ends) != 2:
        raise ModelError("LOOKUPBY takes an array of one dimension, with the x of both its first and its last element")
    size = axes[0].dimension.size

    def within(at: Number) -> Value:
        return ir.at_most(size - 1, at)

    line = _Polyline(
        size,
        lambda at: ir.select(within(at) < size - 1, ends[0] + (ends[1] - ends[0]) * at / max(size - 1, 1), ends[1]),
        lambda at: substitute(value, {axes[0].at: within(at)}),
    )
    return Tensor(line.read(x, mode))


@vensim_builtin(
    "LOOKUPRANDOM(g[, stream, min, max])",
    "a random draw with the curve g as its density; stream is its seed",
    takes_syntax=True,
)
def _lookuprandom(site: Site, curve: tree.Expression, *options: tree.Expression) -> Tensor:
    table, rows = curve_of(site, curve)
    row = settle(rows, site.axes)
    first, last = ends_of(table, row, ())
    whole = site.keep(area_under(table, row, (first, last)))

    def cdf(x: Value) -> Value:
        return area_under(table, row, ends_of(table, row, (x,))) / whole

    def quantile(chance: Value) -> Value:
        return ir.select(whole > 0, ir.bisect(53, first, last - first, lambda trial: cdf(trial) < chance), ir.NAN)

    return Tensor(draw(site, Distribution(cdf, quantile), *(lower_scalar(site, option) for option in options)))


@vensim_builtin(
    "STREAMSEED(stream)",
    "a seed for a random draw that follows the stream's number, yet differs by call, element and scenario",
)
def _streamseed(site: Site, stream: Value) -> Value:
    return site.keep(uniform_draw(site, ir.NAN, stream))
