"""Scenarios from files, and from whatever else `sweep` is given."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import pandas as pd

from builder.arguments import as_count
from builder.equations.dates import REMEDY, is_date, may_be_date_or_range
from builder.errors import Fault, ModelError
from builder.files import PathLike, as_path
from builder.model.headings import FUTURE, POLICY, SCENARIO_NAME
from builder.model.targets import Targets
from builder.names import column_key
from builder.tables import Table, as_text, open_table
from builder.vensim.data.changes import is_changes_file, read_changes
from runners.results.labels import FITTED_WITH, HOW_TO_LABEL, is_for_people, with_labels_headed
from runners.results.long_text import from_cells
from runners.scenarios.designs import (
    MOST_SCENARIOS,
    Design,
    Grid,
    Listed,
    Replicated,
    as_cells,
    as_name,
    refuse_repeats,
)
from runners.scenarios.toml_file import check_syntax, read_toml

# A table with a row for each scenario, its file, or the overrides of each in a list or by name.
_HeldScenarios: TypeAlias = (
    pd.DataFrame | PathLike | Sequence[Mapping[Any, Any] | PathLike] | Mapping[Any, Mapping[Any, Any]]
)
Scenarios: TypeAlias = _HeldScenarios | Design

_NAME_HEADINGS = ("scenario", "name", SCENARIO_NAME)
_TRUTH = {"true": 1.0, "false": 0.0}
_BRACKETED = re.compile(r"\(\s*[\d.,]+\s*\)")
_FAULTS_SHOWN = 20


def read_scenarios(path: PathLike, *, sheet: str | None = None) -> pd.DataFrame:
    """Read a table with a row for each scenario. None marks a value that a scenario leaves alone.

    Args:
        path: A TOML, CSV, Excel or Parquet file.
        sheet: The sheet of a workbook, if several hold numbers.

    Examples:
        >>> sd.read_scenarios("examples/scenarios.toml").index[0]
        'baseline'
    """
    if is_changes_file(path):
        return _from_changes([path])
    if as_path(path).suffix.lower() == ".toml":
        if sheet is not None:
            raise ModelError(f"only a workbook has sheets, so there is no sheet '{sheet}'", file=path)
        return _from_mappings(read_toml(path))
    table = open_table(path, sheet=sheet, expected=["scenario"])
    names = next((name for name in map(table.find, _NAME_HEADINGS) if name and _holds_text(table.frame[name])), None)
    if "" in table.frame and (names or not _holds_text(table.frame[""])) and not _counts_rows(table.frame[""]):
        remedy = "head it with the variable that it sets, or with 'note' if it only labels the rows"
        raise ModelError(f"the first column has no heading; {remedy}", file=path)
    names = names or table.find("")
    gaps = [(row, name) for row, name in table.not_available if name != names and not is_for_people(name)]
    faults = [
        table.fault(*gap, "its value is missing; give one, or leave it blank for the model's own") for gap in gaps
    ]
    index = pd.RangeIndex(len(table.frame)) if names is None else _names(table, names, faults)
    columns = {heading: _values(table, heading, faults) for heading in table.frame if heading not in (names, "")}
    if faults:
        raise ModelError(faults[:_FAULTS_SHOWN])
    return _fit_to_attrs(_frame(columns, index))


def _fit_to_attrs(frame: pd.DataFrame) -> pd.DataFrame:
    """Moves the column in which a file of draws holds their fit's overrides to the table's `attrs`."""
    heading = next((name for name in frame if column_key(name) == FITTED_WITH), None)
    if heading is None:
        return frame
    text = from_cells(frame[heading])
    frame = frame.drop(columns=heading)
    frame.attrs[FITTED_WITH] = text
    return frame


def _counts_rows(column: pd.Series) -> bool:
    """pandas numbers rows from 0, and R from 1."""
    return any(column.tolist() == list(range(first, first + len(column))) for first in (0, 1))


def _from_changes(paths: Sequence[PathLike], targets: Targets | None = None) -> pd.DataFrame:
    """A scenario for each of Vensim's changes files, named after it."""
    names = [as_path(path).stem for path in paths]
    if len(set(names)) < len(names):
        names = list(map(str, paths))
    model = None if targets is None else targets.root.model
    return _from_mappings({name: read_changes(path, model) for name, path in zip(names, paths)})


def _holds_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O"


def _names(table: Table, heading: str, faults: list[Fault]) -> pd.Index:
    column = table.frame[heading]
    if not _holds_text(column):
        return pd.RangeIndex(len(column))
    names = pd.Index([as_text(cell) for cell in column.fillna("")])
    for row in np.flatnonzero(names.duplicated() | (names == "")).tolist():
        cause = f"another scenario is already called '{names[row]}'" if names[row] else "the scenario has no name"
        faults.append(table.fault(row, heading, cause))
    return names


def _values(table: Table, heading: Any, faults: list[Fault]) -> np.ndarray:
    column = table.frame[heading]
    if not _holds_text(column) and not column.hasnans:
        return column.to_numpy()
    cells = [None if absent else cell for cell, absent in zip(column, column.isna())]
    if is_for_people(heading) and _holds_text(column):
        return as_cells(None if cell is None else cell if isinstance(cell, str) else as_text(cell) for cell in cells)
    if is_for_people(heading) or column_key(heading) in (SCENARIO_NAME, FITTED_WITH):
        return as_cells(cells)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and cell.casefold() in _TRUTH:
            cells[row] = _TRUTH[cell.casefold()]
        elif isinstance(cell, str) and len(faults) < _FAULTS_SHOWN and (cause := _why_not_an_equation(cell, heading)):
            faults.append(table.fault(row, heading, f"'{cell:.60}' {cause}"))
    return as_cells(cells)


def _why_not_an_equation(text: str, heading: str) -> str | None:
    if may_be_date_or_range(text):
        return f"{'is a date' if is_date(text) else 'may be a date or a range'}; {REMEDY}"
    if _BRACKETED.fullmatch(text):
        return "could be positive or negative; write it without brackets"
    if text.startswith("="):
        return "is a spreadsheet formula with no value; save the file from a spreadsheet, or drop the ="
    if column_key(heading) in (POLICY, FUTURE):
        # It is a label, unless the model has that variable. The sweep then checks it.
        return None
    try:
        check_syntax(text)
    except ModelError as error:
        return f"is neither a number nor an equation: {error.faults[0].cause}; {HOW_TO_LABEL.format(heading)}"
    return None


def _frame(columns: Mapping[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    index = index.rename("scenario")
    series = {name: pd.Series(cells, index, dtype=cells.dtype) for name, cells in columns.items()}
    return pd.DataFrame(series, index=index)


def _from_mappings(scenarios: Mapping[Any, Mapping[Any, Any]]) -> pd.DataFrame:
    headings: dict[str, str] = {}
    rows = []
    for values in scenarios.values():
        refuse_repeats(map(as_name, values))
        rows.append({headings.setdefault(column_key(as_name(name)), as_name(name)): values[name] for name in values})
    columns = {heading: as_cells(row.get(heading) for row in rows) for heading in headings.values()}
    return _frame(columns, pd.Index(list(scenarios), tupleize_cols=False))


def as_design(scenarios: Any, targets: Targets | None = None) -> Design:
    """From a design, a DataFrame, a file, a list of overrides, or overrides by the name of their scenario.

    An index that is named after one of the `targets` sets that variable, as a column would.
    """
    if isinstance(scenarios, Design):
        return scenarios
    if is_changes_file(scenarios):
        scenarios = _from_changes([scenarios], targets)
    elif isinstance(scenarios, str | os.PathLike):
        scenarios = read_scenarios(scenarios)
    elif isinstance(scenarios, list | tuple) and scenarios and all(map(is_changes_file, scenarios)):
        scenarios = _from_changes(scenarios, targets)
    elif isinstance(scenarios, list | tuple) and _all_mappings(scenarios):
        scenarios = _from_mappings(dict(enumerate(scenarios)))
    elif isinstance(scenarios, Mapping) and _all_mappings(scenarios.values()):
        scenarios = _from_mappings(scenarios)
    elif isinstance(scenarios, Mapping):
        example = 'as in {"cull": {"omega": 0.3}}; sd.grid(omega=[0, 0.3]) combines lists of values'
        raise ModelError(f"a dict of scenarios must be a dict of each one's overrides by its name, {example}")
    if not isinstance(scenarios, pd.DataFrame):
        example = "as sd.grid(omega=[0, 0.3]) makes"
        raise ModelError(f"scenarios must be a DataFrame with a row each, {example}, not a {type(scenarios).__name__}")
    if not len(scenarios):
        raise ModelError("there are no scenarios: the table has no rows")
    scenarios = with_labels_headed(scenarios)
    taken = {"scenario", *(column_key(as_name(heading)) for heading in scenarios.columns)}
    levels = [name for name in scenarios.index.names if name is not None and column_key(as_name(name)) not in taken]
    if targets is None and levels and scenarios.index.dtype.kind in "iuf":
        remedy = "if it sets a variable, reset_index() makes it a column; if not, use rename_axis('scenario')"
        raise ModelError(f"the index '{levels[0]}' would only label the scenarios; {remedy}")
    if targets is not None and (varied := [name for name in levels if targets.find(name)]):
        scenarios = scenarios.reset_index(varied)
    design = Listed(_fit_to_attrs(_tidy(scenarios)))
    return design if targets is None or targets.root.model.find("scenario") is not None else _numbered_by_column(design)


def _numbered_by_column(design: Listed) -> Listed:
    """Index the design by its column `scenario`, if that holds distinct whole numbers."""
    heading = next((name for name in design.pools if column_key(name) == "scenario"), None)
    if heading is None or design.pools[heading].dtype.kind not in "iuf":
        return design
    numbers = design.frame[heading]
    if not numbers.is_unique or not (numbers.between(0, 2**48) & (numbers == numbers.round())).all():
        return design
    return Listed(design.frame.astype({heading: np.int64}).set_index(heading))


def _all_mappings(items: Iterable[object]) -> bool:
    return all(isinstance(item, Mapping) for item in items)


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with text as headings, and one label for each row."""
    if frame.index.nlevels > 1:
        raise ModelError("the scenarios have an index of several levels; reset_index() makes them columns")
    headings = [as_name(heading) for heading in frame.columns]
    refuse_repeats(headings)
    frame = frame.set_axis(headings, axis=1)
    for heading in headings:
        if column_key(heading) == "scenario" and all(isinstance(cell, str) for cell in frame[heading]):
            frame = frame.set_index(heading)
    index = frame.index
    if index.dtype.kind in "iu" and not index.hasnans:
        # Tables that were joined end to end repeat their row numbers.
        return frame if index.is_unique and index.min() >= 0 else frame.reset_index(drop=True)
    if index.hasnans:
        raise ModelError("one of the scenarios has no name")
    if not index.is_unique:
        raise ModelError(f"two scenarios are called '{index[index.duplicated()][0]}'")
    return frame


@overload
def replicates(count: int, scenarios: Design, *, lazy: bool = False) -> Design: ...
@overload
def replicates(
    count: int, scenarios: _HeldScenarios | None = None, *, lazy: Literal[False] = False
) -> pd.DataFrame: ...
@overload
def replicates(count: int, scenarios: Scenarios | None = None, *, lazy: Literal[True]) -> Design: ...
@overload
def replicates(count: int, scenarios: Scenarios | None = None, *, lazy: bool = False) -> pd.DataFrame | Design: ...
def replicates(count: int, scenarios: Scenarios | None = None, *, lazy: bool = False) -> pd.DataFrame | Design:
    """Each scenario several times, numbered in a column `replicate`.

    Every row of a sweep has random draws of its own, which the sweep's `seed` fixes.

    Args:
        count: How many times.
        scenarios: The scenarios to repeat, as for `sweep`. By default, the model as it is.
        lazy: Whether the rows are worked out only as `sweep` needs them. A lazy table stays lazy.

    Examples:
        >>> len(sd.replicates(100, sd.grid(omega=[0, 0.3])))
        200
    """
    design = Replicated(
        Grid({}) if scenarios is None else as_design(scenarios), as_count("count", count, 1, MOST_SCENARIOS)
    )
    return design if lazy or isinstance(scenarios, Design) else design[:]
