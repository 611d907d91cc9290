"""Tables of scenarios that are worked out a stretch at a time, so that their size costs no memory."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from fractions import Fraction
from numbers import Real
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from builder.arguments import as_count
from builder.errors import ModelError
from builder.model.headings import REPLICATE, SCENARIO_NAME
from builder.model.variables import AnyVariable
from builder.names import column_key
from runners.results.labels import FITTED_WITH
from runners.scenarios.fitted_with import PRESENT_TIME, FittedWith

MOST_SCENARIOS = 2**48
_MOST_VALUES_HELD = 250_000_000


class Design(ABC):
    """Scenarios that `sweep` takes in place of a DataFrame. `design[a:b]` is those rows as a DataFrame."""

    count: int
    # For each column, values of the type that it has, among them every one that is not a plain number.
    pools: dict[str, np.ndarray]
    # For draws from a fit, its overrides and run settings as text.
    fitted_with: str | None = None

    @abstractmethod
    def rows(self, first: int, last: int) -> pd.DataFrame: ...

    @property
    def has_present(self) -> bool:
        """Whether these are draws from the fit of a random model, even if they have lost some of what it gave them."""
        return PRESENT_TIME in self.pools or FittedWith.read(self.fitted_with).present is not None

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: slice) -> pd.DataFrame:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise ModelError("a lazy table of scenarios gives only a stretch of rows, such as design[:10]")
        first, last, _ = rows.indices(self.count)
        if (last - first) * max(1, len(self.pools)) > _MOST_VALUES_HELD:
            fix = "make them with lazy=True, and sweep them with output='results.parquet'"
            raise ModelError(f"{last - first:,} scenarios are too many to hold in memory; {fix}")
        return self.rows(first, max(first, last))

    def __repr__(self) -> str:
        return f"<{self.count:,} scenarios of {', '.join(self.pools) or 'no inputs'}>"

    def _frame(self, columns: Mapping[str, np.ndarray], first: int, last: int) -> pd.DataFrame:
        index = pd.RangeIndex(first, last, name="scenario")
        series = {name: pd.Series(cells, index, dtype=cells.dtype, copy=False) for name, cells in columns.items()}
        frame = pd.DataFrame(series, index=index, copy=False)
        if self.fitted_with is not None:
            frame.attrs[FITTED_WITH] = self.fitted_with
        return frame


class Listed(Design):
    """Scenarios that are already in a DataFrame."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.count, self.fitted_with = frame, len(frame), frame.attrs.get(FITTED_WITH)
        self.pools = {name: column.to_numpy() for name, column in frame.items()}

    def rows(self, first: int, last: int) -> pd.DataFrame:
        return self.frame.iloc[first:last]


class Steps:
    """start, start + step, ... up to stop. Working in decimals makes the fourth of 0:1:0.1 exactly 0.3."""

    def __init__(self, start: Fraction, stop: Fraction, step: Fraction) -> None:
        if step == 0 or (stop - start) / step < 0:
            raise ModelError(f"steps of {float(step):g} do not lead from {float(start):g} to {float(stop):g}")
        self.count = as_count(
            "the number of steps", math.floor((stop - start) / step + Fraction(1, 10**9)) + 1, 1, MOST_SCENARIOS
        )
        scale = math.lcm(start.denominator, step.denominator)
        self.scale = scale if max(abs(start), abs(stop), Fraction(1)) * scale < 2**53 else 1
        self.start, self.step = float(start * self.scale), float(step * self.scale)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: np.ndarray) -> np.ndarray:
        return (self.start + self.step * positions) / self.scale


class Grid(Design):
    def __init__(self, axes: Mapping[str, np.ndarray | Steps]) -> None:
        self.axes = dict(axes)
        self.pools = {name: np.empty(0) if isinstance(axis, Steps) else axis for name, axis in axes.items()}
        self.count = as_count("the number of scenarios", math.prod(map(len, axes.values())), 1, MOST_SCENARIOS)

    def rows(self, first: int, last: int) -> pd.DataFrame:
        rest, columns = np.arange(first, last), {}
        for name, values in reversed(self.axes.items()):
            rest, position = np.divmod(rest, len(values))
            columns[name] = values[position]
        return self._frame({name: columns[name] for name in self.pools}, first, last)


class Replicated(Design):
    def __init__(self, base: Design, each: int) -> None:
        if REPLICATE in map(column_key, base.pools):
            raise ModelError(f"the scenarios already have a column '{REPLICATE}'")
        self.base, self.each, self.fitted_with = base, each, base.fitted_with
        self.count = as_count("the number of scenarios", len(base) * each, 1, MOST_SCENARIOS)
        self.is_named = isinstance(base, Listed) and base.frame.index.dtype.kind not in "iu"
        names = {SCENARIO_NAME: np.array([], dtype=object)} if self.is_named else {}
        self.pools = {**names, **base.pools, REPLICATE: np.array([0])}

    def rows(self, first: int, last: int) -> pd.DataFrame:
        source, replicate = np.divmod(np.arange(first, last), self.each)
        offset = first // self.each
        base_rows = self.base.rows(offset, -(-last // self.each)).iloc[source - offset]
        names = {SCENARIO_NAME: base_rows.index.to_numpy(object)} if self.is_named else {}
        columns = {name: base_rows[name].to_numpy() for name in self.base.pools}
        return self._frame({**names, **columns, REPLICATE: replicate}, first, last)


@overload
def grid(
    axes: Mapping[Any, object] | None = None, /, *, lazy: Literal[False] = False, **named: object
) -> pd.DataFrame: ...
@overload
def grid(axes: Mapping[Any, object] | None = None, /, *, lazy: Literal[True], **named: object) -> Design: ...
@overload
def grid(axes: Mapping[Any, object] | None = None, /, *, lazy: bool, **named: object) -> pd.DataFrame | Design: ...
def grid(axes: Mapping[Any, object] | None = None, /, *, lazy: bool = False, **named: object) -> pd.DataFrame | Design:
    """A scenario for every combination of some values. The last name changes fastest.

    Args:
        axes: The values of each variable, by name. A value is anything that an override may be.
        lazy: Whether the rows are worked out only as `sweep` needs them, which saves memory.
        **named: The same as keywords, for names that are Python identifiers.

    Examples:
        >>> len(sd.grid({"r fox": [0.9, 1.1]}, omega=[0, 0.3, 0.6]))
        6
    """
    if not isinstance(lazy, bool):
        raise ModelError("lazy is True or False; give a variable of that name in a dict: grid({'lazy': [...]})")
    given = by_name(axes, named, "grid(omega=[0, 0.3, 0.6])")
    design = Grid({name: _axis(name, values) for name, values in given.items()})
    return design if lazy else design[:]


def by_name(given: Mapping[Any, Any] | None, named: Mapping[str, Any], example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None) or not (given or named):
        raise ModelError(f"name each variable to vary, as in {example}")
    pairs = [(as_name(name), value) for name, value in [*(given or {}).items(), *named.items()]]
    refuse_repeats(name for name, _ in pairs)
    return dict(pairs)


def as_name(name: object) -> str:
    return name.label if isinstance(name, AnyVariable) else str(name)


def refuse_repeats(names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if column_key(name) in seen:
            raise ModelError(f"the scenarios name '{name}' twice")
        seen.add(column_key(name))


def as_cells(values: Iterable[Any]) -> np.ndarray:
    """A column: numeric if every value is a number, else of objects, with lists and Series kept whole."""
    items = list(values)
    if all(isinstance(item, Real) for item in items) and (numbers := np.array(items)).dtype.kind in "biuf":
        return numbers
    return np.fromiter(items, dtype=object, count=len(items))


def _axis(name: str, values: Any) -> np.ndarray | Steps:
    if isinstance(values, Steps):
        return values
    if isinstance(values, set | frozenset):
        raise ModelError("a set has no order; give its values as a list", variable=name)
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        values = [values]
    if isinstance(values, range):
        values = np.arange(values.start, values.stop, values.step)
    is_numeric = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biuf"
    axis = values.copy() if is_numeric else as_cells(values)
    if not len(axis):
        raise ModelError("the grid has no values for it", variable=name)
    return axis
