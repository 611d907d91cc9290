"""A table with headings, which knows where each value came from."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

from builder.collector import paused_collector
from builder.errors import Fault, ModelError, did_you_mean, located, warn
from builder.files import PathLike
from builder.names import column_key, display
from builder.tables.cells import is_parquet, read_cells, read_parquet
from builder.tables.header import find_header, is_blank_or_comment, refuse_data_above
from builder.tables.numbers import Cell, Rows, cell_name, number

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_MISSING = frozenset({"na", "n/a", "#n/a", "<na>", "null"})
_FAULTS_SHOWN = 10


@dataclass
class Table:
    """`frame`, with the place in the file (from 0) of each of its `rows` and `columns`."""

    frame: pd.DataFrame
    file: str | None = None
    rows: Sequence[int] | None = None
    columns: Sequence[int] | None = None
    # The row and heading of each cell that says NA or NaN, which `frame` may not tell from a blank.
    not_available: Sequence[tuple[int, str]] = ()

    def find(self, *names: str) -> str | None:
        """The heading that matches the first of these names that is there; case, spaces and underscores aside."""
        return next((self._headings[column_key(name)] for name in names if column_key(name) in self._headings), None)

    @cached_property
    def _headings(self) -> dict[str, str]:
        return {column_key(heading): heading for heading in self.frame.columns}

    def require(self, name: str) -> str:
        heading = self.find(name)
        if heading is None:
            shown = ", ".join(f"'{own}'" for own in self.frame.columns[:12])
            hint = did_you_mean(name, self.frame.columns) or f"; its columns are {shown}"
            raise ModelError(f"the table has no column '{name}'{hint}", file=self.file)
        return heading

    def fault(self, row: int, heading: str, cause: str) -> Fault:
        """A fault that names a cell. `row` is its position in `frame`."""
        if self.rows is None or self.columns is None:
            return Fault(f"row {row + 1}, column '{heading}': {cause}", file=self.file)
        cell = cell_name(self.rows[row], self.columns[list(self.frame.columns).index(heading)])
        return Fault(f"cell {cell}, under '{heading}': {cause}", file=self.file, line=self.rows[row] + 1)

    def numbers(self, name: str, *, blanks: bool = True) -> np.ndarray:
        """A column as floats. Blank cells and NA are NaN, or are refused if `blanks` is false."""
        import numpy as np

        heading = self.require(name)
        column = self.frame[heading]
        if column.dtype.kind in "biuf":
            values, wrong = column.to_numpy(float, na_value=np.nan), []
        else:
            read = [math.nan if absent else _as_number(cell) for cell, absent in zip(column, column.isna())]
            values = np.array(read, dtype=float)
            wrong = [row for row, value in enumerate(read) if value is None]
        faults = [self.fault(row, heading, _not_a_number(column.iloc[row])) for row in wrong[:_FAULTS_SHOWN]]
        if not faults and not blanks:
            absent = np.flatnonzero(np.isnan(values))[:_FAULTS_SHOWN]
            faults = [self.fault(int(row), heading, "a number is needed, but there is none") for row in absent]
        if faults:
            raise ModelError(faults)
        return values


@paused_collector()
def open_table(source: PathLike | pd.DataFrame, *, sheet: str | None = None, expected: Collection[str] = ()) -> Table:
    """The table under any title. `expected` names, which need not all be there, help to find its headings.

    Headings are text, and that of a first column that has none is "". A column of numbers, blanks and NA is float;
    any other keeps each cell as a float, a str or None. A DataFrame's named index becomes its first columns.
    """
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        named = any(name is not None for name in source.index.names)
        return _from_frame(source.reset_index(allow_duplicates=True) if named else source, None)
    if is_parquet(source):
        return _from_frame(read_parquet(source), str(source))
    rows = read_cells(source, sheet)
    with located(file=source):
        return _from_cells(rows, find_header(rows, expected), str(source))


def _from_frame(frame: pd.DataFrame, file: str | None) -> Table:
    headings = [as_text(heading) for heading in frame.columns]
    _refuse_repeats(headings, file)
    if not len(frame):
        raise ModelError("the table has no rows", file=file)
    return Table(frame.set_axis(headings, axis=1), file)


def _from_cells(rows: Rows, header: int, file: str) -> Table:
    import pandas as pd

    used = [at for at in range(header + 1, len(rows)) if not is_blank_or_comment(rows[at])]
    if not used:
        raise ModelError("the table has no rows under its headings", line=header + 1)
    refuse_data_above(rows, header, rows[used[0]])
    if len(used) > 2 and _ends_with_total([rows[at] for at in used]):
        warn(f"{file}, line {used.pop() + 1}: this row holds the totals of the others, and is left out")
    headings, columns, not_available = [], [], []
    places: list[int] = []
    for place in range(max(len(rows[at]) for at in [header, *used])):
        heading, *cells = (rows[at][place] if place < len(rows[at]) else None for at in [header, *used])
        if heading is None:
            first = next((at for at, cell in zip(used, cells) if cell is not None), None)
            if first is None:
                continue
            if places:
                hint = "give it one, or put quotes round any value that holds the delimiter, such as a decimal comma"
                raise ModelError(f"cell {cell_name(first, place)} has no heading; {hint}", line=first + 1)
        headings.append(as_text(heading))
        places.append(place)
        columns.append(_as_column(cells))
        said = (row for row, cell in enumerate(cells) if cell != cell or is_not_available(cell))
        not_available += [(row, headings[-1]) for row in said]
    _refuse_repeats(headings, file, header + 1)
    return Table(pd.DataFrame(dict(zip(headings, columns))), file, used, places, not_available)


def _ends_with_total(rows: Rows) -> bool:
    if not any(str(cell).casefold().rstrip(":") in ("total", "sum") for cell in rows[-1]):
        return False
    totals = {at: cell for at, cell in enumerate(rows[-1]) if isinstance(cell, float)}
    sums = {at: sum(cell for row in rows[:-1] for cell in row[at : at + 1] if isinstance(cell, float)) for at in totals}
    return bool(totals) and all(math.isclose(sums[at], total, rel_tol=1e-6) for at, total in totals.items())


def _as_column(cells: list[Cell]) -> pd.Series:
    import pandas as pd

    texts = {cell for cell in cells if isinstance(cell, str)}
    has_numbers = not texts or any(isinstance(cell, float) for cell in cells)
    if has_numbers and all(map(is_not_available, texts)):
        return pd.Series([None if cell in texts else cell for cell in cells], dtype=float)
    return pd.Series(cells, dtype=object)


def is_not_available(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def as_text(cell: object) -> str:
    """A heading or a label: 2020.0 is "2020"."""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    return "" if cell is None else display(str(cell)).strip()


def _refuse_repeats(headings: Iterable[str], file: str | None, line: int | None = None) -> None:
    seen: dict[str, str] = {}
    for heading in headings:
        if column_key(heading) in seen:
            cause = f"the columns '{seen[column_key(heading)]}' and '{heading}' have the same name; rename one"
            raise ModelError(cause, file=file, line=line)
        seen[column_key(heading)] = heading


def _as_number(cell: Any) -> float | None:
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, Real) else None
    text = cell.strip()
    if not text or is_not_available(text):
        return math.nan
    # Only a DataFrame still holds numbers as text, and there nothing tells what a comma means.
    return None if "," in text else number(text)


def _not_a_number(cell: object) -> str:
    hint = "; open the workbook in a spreadsheet and save it, so that it is computed" if str(cell)[:1] == "=" else ""
    return f"'{cell!s:.60}' is not a number{hint}"
