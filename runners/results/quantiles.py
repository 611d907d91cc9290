"""Quantiles across the scenarios of a sweep."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from builder.errors import ModelError, did_you_mean
from builder.model.targets import Names, as_names
from builder.model.variables import AnyVariable
from builder.names import column_key
from runners.results.labels import LABEL

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_NUMBERS_AT_ONCE = 1_000_000


def bands(
    result: pd.DataFrame,
    quantiles: Iterable[float] = QUANTILES,
    *,
    variables: Names | None = None,
    by: str | None = None,
) -> pd.DataFrame:
    """The quantiles of each variable across the scenarios of a sweep.

    Scenarios in which a variable is NaN or infinite are refused, since bands without them would be biased.

    Args:
        result: What `sweep` gave.
        quantiles: Numbers from 0 to 1.
        variables: The variables to summarise. By default, all but the inputs.
        by: A label or an input. Each of its values gets bands of its own.

    Returns:
        A table with a row for each time, and the columns (variable, quantile). With `by`, the index is (by, time).

    Examples:
        >>> runs = sd.sweep(sd.load("examples/foxes.stmx"), sd.sample(200, {"omega": (0, 1)}))
        >>> median = sd.bands(runs, [0.05, 0.5, 0.95])["fox", 0.5]
    """
    result, shares = as_sweep(result), _as_shares(quantiles)
    names = outputs(result) if variables is None else select_columns(result.columns, variables)
    if not names:
        raise ModelError("the results hold no variable but the inputs; name one with variables=")
    frame = quantiles_by_time(result, names, shares) if by is None else quantiles_by_group(result, by, names, shares)
    for name in frame.columns[frame.isna().any()].unique(0):
        _refuse_gaps(by_scenario(result, name), name)
    kept = ("stocks", "time_units", "units", "arrays", "dimensions", "input_files")
    frame.attrs = {key: result.attrs[key] for key in kept if key in result.attrs}
    return frame


def quantiles_by_time(result: pd.DataFrame, names: list[str], shares: Sequence[float] = QUANTILES) -> pd.DataFrame:
    """They are NaN at each time at which some scenario has no finite value."""
    dtypes = result.dtypes.to_dict()
    if texts := [name for name in names if dtypes[name].kind not in "biuf"]:
        raise ModelError("it does not hold numbers", variable=texts[0])
    rows, scenarios = result.index.get_level_values("scenario").factorize(use_na_sentinel=False)
    steps, times = result.index.get_level_values("time").factorize(sort=True, use_na_sentinel=False)
    found, chosen = np.empty((len(names), len(shares), len(times))), result[names]
    count = max(1, _NUMBERS_AT_ONCE // (len(times) * len(scenarios)))
    for first in range(0, len(names), count):
        numbers = chosen.iloc[:, first : first + count].to_numpy(float, na_value=np.nan).T
        paths = np.full((len(numbers), len(times), len(scenarios)), np.nan)
        paths[:, steps, rows] = np.where(np.isfinite(numbers), numbers, np.nan)
        paths.sort()
        for place, share in enumerate(shares):
            found[first : first + count, place] = _quantile_of_sorted(paths, share)
    # The levels keep this order, so that pandas takes the columns to be sorted.
    codes = np.divmod(np.arange(len(names) * len(shares)), len(shares))
    columns = pd.MultiIndex([names, shares], codes, names=["variable", "quantile"])
    return pd.DataFrame(found.reshape(-1, len(times)).T, times.rename("time"), columns, copy=False)


def _quantile_of_sorted(paths: np.ndarray, share: float) -> np.ndarray:
    """As `np.quantile`, which takes several times as long as a sort. NaN is sorted last."""
    last = paths.shape[-1] - 1
    rank, fraction = divmod(share * last, 1)
    low, high = paths[..., int(rank)], paths[..., min(int(rank) + 1, last)]
    between = low + (high - low) * fraction if fraction < 0.5 else high - (high - low) * (1 - fraction)
    return np.where(np.isnan(paths[..., last]), np.nan, between)


def quantiles_by_group(
    result: pd.DataFrame, by: object, names: list[str], shares: Sequence[float] = QUANTILES
) -> pd.DataFrame:
    """The index is (group, time). Groups of text keep the order in which they come, and numbers rise."""
    heading = group_column(result, by)
    if heading is None:
        hint = did_you_mean(str(by), map(str, result.columns))
        raise ModelError(f"the results have no label or input '{by}' to group by{hint}")
    column = result[heading]
    if column.groupby("scenario").nunique(dropna=False).max() > 1:
        raise ModelError("it changes during a run, so it cannot group the scenarios; use a label", variable=heading)
    if not (names := [name for name in names if name != heading]):
        raise ModelError("it groups the scenarios, so name another variable to sum up", variable=heading)
    is_number = column.dtype.kind in "biuf"
    groups = result.groupby(column if is_number else column.fillna("(blank)"), sort=is_number, dropna=False)
    parts = {group: quantiles_by_time(rows, names, shares) for group, rows in groups}
    return pd.concat(parts, names=[heading])


def group_column(result: pd.DataFrame, by: object) -> str | None:
    """The heading of the label or input of that name, if there is one."""
    name = by.label if isinstance(by, AnyVariable) else str(by)
    headings = {column_key(str(heading)): heading for heading in result.columns}
    wanted = map(column_key, (f"{name}{LABEL}", f"INIT({name})", name))
    return next((headings[own] for own in wanted if own in headings), None)


def _refuse_gaps(paths: pd.DataFrame, name: str) -> None:
    """A time at which no scenario has a number, as in a ratio that starts at 0 / 0, biases nothing."""
    is_finite = np.isfinite(paths.to_numpy())
    gaps = ~is_finite & is_finite.any(axis=0)
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        raise ModelError(
            f"it is NaN, infinite or missing in {gaps.any(axis=1).sum():,} of {len(paths):,} scenarios, first in "
            f"scenario {paths.index[row]} at time {paths.columns[column]:g}, and bands without those would be biased; "
            "mend those runs, keep only earlier times, or leave them out yourself, as with "
            "result.drop(result.attrs['failed'], level='scenario')",
            variable=name,
        )


def is_sweep(result: pd.DataFrame) -> bool:
    return result.index.names == ["scenario", "time"] or {"scenario", "time"} <= set(result.columns)


def as_sweep(result: Any) -> pd.DataFrame:
    """A sweep's results with their index, which a file holds as columns."""
    if isinstance(result, pd.Series):
        result = result.to_frame()
    if not isinstance(result, pd.DataFrame) or not is_sweep(result) or not len(result):
        raise ModelError("expected the results of sd.sweep, with the index (scenario, time) and at least one row")
    if result.index.names != ["scenario", "time"]:
        labels = "scenario (index)" if "scenario (index)" in result.columns else "scenario"
        result = result.set_index([labels, "time"]).rename_axis(["scenario", "time"])
    if not result.index.is_unique:
        raise ModelError("the results hold a scenario twice; give each sweep's scenarios their own labels")
    return result


def by_scenario(result: pd.DataFrame, name: str) -> pd.DataFrame:
    """One variable, with a row per scenario and a column per time."""
    if result[name].dtype.kind not in "biuf":
        raise ModelError("it does not hold numbers", variable=name)
    return result[name].astype(float).unstack("time").sort_index(axis=1)


def outputs(result: pd.DataFrame) -> list[str]:
    """The columns that hold numbers and are not a sweep's inputs."""
    inputs = set(result.attrs.get("inputs", ()))
    return [name for name, dtype in result.dtypes.items() if dtype.kind in "biuf" and name not in inputs]


def select_columns(columns: Iterable[Any], variables: Names) -> list[str]:
    """The columns that these names mean; the name of an array means all its elements."""
    keys = {column: column_key(str(column)) for column in columns}
    chosen: list[str] = []
    for variable in as_names(variables):
        name = variable.label if isinstance(variable, AnyVariable) else str(variable)
        wanted = column_key(name)
        found = [column for column, own in keys.items() if own == wanted or own.startswith(f"{wanted}[")]
        if not found:
            raise ModelError(f"the results have no column '{name}'{did_you_mean(name, map(str, keys))}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _as_shares(quantiles: Any) -> list[float]:
    try:
        shares = sorted(set(map(float, quantiles if np.iterable(quantiles) else [quantiles])))
    except (TypeError, ValueError):
        shares = []
    if not shares or not all(0 <= share <= 1 for share in shares):
        raise ModelError(f"quantiles are numbers from 0 to 1, such as [0.05, 0.5, 0.95], not {quantiles!r:.60}")
    return shares
