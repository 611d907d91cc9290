"""What each column of a table of scenarios means for a model."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from builder.errors import Fault, ModelError, counted, did_you_mean, warn
from builder.model.headings import COMMON_DRAWS, PLAIN_LABELS, REPLICATE, label_name
from builder.model.targets import Target, Targets
from builder.model.variables import Flow, Stock
from builder.names import column_key
from runners.results.labels import HOW_TO_LABEL, MIXED
from runners.results.lines import describe
from runners.scenarios.fitted_with import PRESENT_TIME
from runners.scenarios.front_table import refuse_objectives

# Draws from the fit of a random model have a column for each noise of the errors.
_NOISES = ("sigma of ", "dispersion of ")


@dataclass
class Input:
    """A column of the scenarios. With no `target` it only labels them. `is_plain`: each cell is a number."""

    column: str
    target: Target | None
    is_plain: bool
    holds_numbers: bool
    shares_variable: bool = False
    # For a declared label, its name without the mark, unless that could be mistaken for another column.
    short_name: str | None = None

    @cached_property
    def labels(self) -> list[str]:
        """Its names as inputs of a Simulation: just one, if each cell gives all its elements the same number."""
        return [self.target.label] if self.target and self.holds_numbers and not self.shares_variable else self.elements

    @cached_property
    def elements(self) -> list[str]:
        """The label of each single value that it sets."""
        return [] if self.target is None else self.target.element_labels()

    @cached_property
    def heading(self) -> str:
        """Its name in the results, where a stock's own name is kept for its path over time."""
        if self.target is None:
            return self.short_name or self.column
        return f"INIT({self.target.label})" if isinstance(self.target.variable, Stock) else self.target.label

    @property
    def is_simulated(self) -> bool:
        """Whether the results show the values that it took in the run, since its cells are not all numbers."""
        if self.target is None or self.is_plain:
            return False
        return not (isinstance(self.target.variable, Stock) or self.target.variable.standalone)

    @property
    def headings(self) -> list[str]:
        """Its columns in the results."""
        return self.elements if self.is_simulated else [self.heading]

    @property
    def is_flow(self) -> bool:
        return self.target is not None and isinstance(self.target.variable, Flow)

    def shown(self, column: pd.Series) -> np.ndarray:
        """Its cells for the results. Their type does not depend on which rows are asked for."""
        if self.target is None and self.is_plain:
            return column.to_numpy(copy=True)
        if self.holds_numbers:
            return column.to_numpy(float, na_value=np.nan, copy=True)
        return np.array([None if is_blank(cell) else describe(cell) for cell in column], dtype=object)


def is_blank(cell: Any) -> bool:
    return cell is None or cell is pd.NA or (isinstance(cell, Real) and cell != cell)


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real | np.bool_) and cell == cell


def find_inputs(targets: Targets, pools: Mapping[str, np.ndarray], equations: Collection[str] = ()) -> list[Input]:
    """Match each column of the scenarios to its variable. All unknown names are refused at once.

    The `equations` are the headings of results that are no variables.
    """
    taken = {"scenario", "time", *map(column_key, [*pools, *equations])}
    inputs: list[Input] = []
    faults: list[Fault] = []
    for column, pool in pools.items():
        try:
            is_noise = PRESENT_TIME in pools and str(column).startswith(_NOISES) and targets.find(column) is None
            target = None if is_noise else _target(targets, column, pool)
        except ModelError as error:
            faults += error.faults
            continue
        is_plain = _is_plain(pool)
        holds_numbers = pool.dtype.kind in "biuf" or (
            len(pool) > 0 and all(is_number(cell) or is_blank(cell) for cell in pool)
        )
        name = label_name(column)
        is_free = name and column_key(name) not in taken and not _is_variable(targets, name)
        inputs.append(Input(column, target, is_plain, holds_numbers, short_name=name if is_free else None))
    faults += _mark_overlaps(inputs)
    if faults:
        raise ModelError(faults)
    given = {own.column: pools[own.column] for own in inputs if own.target and pools[own.column].dtype.kind == "f"}
    refuse_objectives(given)
    for column, pool in given.items():
        if gaps := np.isnan(pool).sum():
            warn(f"'{column}' is NaN in {counted(gaps, 'scenario')}, where the model's own value is used")
    return inputs


def _is_variable(targets: Targets, name: str) -> bool:
    """An element counts even if the array lacks it, and so does the heading of an initial value."""
    return name.upper().startswith("INIT(") or targets.find(name.partition("[")[0]) is not None


def always_set(targets: Targets, pools: Mapping[str, np.ndarray]) -> list[str]:
    """The columns that give a variable a number in every scenario, and so leave no room for an override of it."""
    return [name for name, pool in pools.items() if not label_name(name) and targets.find(name) and _is_plain(pool)]


def _is_plain(pool: np.ndarray) -> bool:
    return not np.isnan(pool).any() if pool.dtype.kind in "biuf" else len(pool) > 0 and all(map(is_number, pool))


def draw_numbers(inputs: list[Input], chunk: pd.DataFrame, first: int) -> np.ndarray:
    """The number that keys each row's random draws. The chunk starts at row `first` of its design."""
    is_numbered = chunk.index.dtype.kind in "iu"
    numbers = chunk.index.to_numpy(np.int64) if is_numbered else np.arange(first, first + len(chunk))
    labels = {column_key(column.column): column.column for column in inputs if column.target is None}
    if COMMON_DRAWS not in labels:
        return numbers
    is_common = [not is_blank(cell) and bool(cell) for cell in chunk[labels[COMMON_DRAWS]]]
    return np.where(is_common, chunk[labels[REPLICATE]] if REPLICATE in labels else 0, numbers)


def _target(targets: Targets, column: str, pool: np.ndarray) -> Target | None:
    if label_name(column) and not _is_variable(targets, column):
        return None
    if column_key(column) in (*PLAIN_LABELS, PRESENT_TIME) and targets.find(column) is None:
        if column_key(column) == COMMON_DRAWS and not all(is_blank(cell) or cell in (0, 1) for cell in pool):
            raise ModelError("it is true or false", variable=column)
        return None
    if column.endswith(f"({MIXED})"):
        raise ModelError("it joins a front's objective to another table's input; join its .policies", variable=column)
    if pool.dtype.kind in "mMc":
        raise ModelError(f"its values must be numbers or equations, not {pool.dtype}", variable=column)
    if target := targets.find(column):
        return target
    hint = did_you_mean(column.partition("[")[0], targets.root.all_labels())
    remedy = f"{hint} Or " if hint else "; "
    raise ModelError(f"unknown name '{column}'{remedy}{HOW_TO_LABEL.format(column)}", file=targets.root.model.path)


def _mark_overlaps(inputs: list[Input]) -> list[Fault]:
    """Mark columns that share a variable. Returns a fault for each overlap, unless one is a subset of the other."""
    by_variable: dict[tuple[int, int], list[Input]] = {}
    for column in inputs:
        if column.target:
            by_variable.setdefault((id(column.target.scope), id(column.target.variable)), []).append(column)
    faults = []
    for sharing in by_variable.values():
        owners: dict[str, Input] = {}
        for part in sorted(sharing, key=lambda column: -len(column.elements)):
            wider = {id(other): other for other in map(owners.get, part.elements)}.values()
            clash = [other for other in wider if other and (len(wider) > 1 or other.elements == part.elements)]
            faults += [Fault(f"the columns '{other.column}' and '{part.column}' set the same value") for other in clash]
            part.shares_variable = len(sharing) > 1
            owners.update(dict.fromkeys(part.elements, part))
    return faults
