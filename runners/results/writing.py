"""Results as CSV, Excel or Parquet files. Plain rows need no pandas, so that a short command stays short."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from builder.errors import ModelError, located, require
from builder.files import PathLike, as_path, atomic_path, refuse_overwriting
from runners.results.labels import FITTED_WITH, with_labels_headed
from runners.results.lines import Notation, number_lines, plain_cells, row_slices, table_lines
from runners.results.long_text import in_cells
from runners.results.workbook import write_workbook

if TYPE_CHECKING:
    import pandas as pd

_NEEDS_QUOTES = re.compile('[,"\r\n]')
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_results(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table with every digit.

    In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front.

    Args:
        frame: The table. Its index becomes the first columns, unless it is a plain row count.
        path: A .csv, .xlsx or .parquet file. An earlier file is replaced only on success, and never if the results'
            model was read from it.

    Examples:
        >>> sd.write_results(sd.run(sd.load("examples/foxes.stmx")), "foxes.xlsx")
    """
    writer = _WRITERS[result_format(path)]
    table = flat(frame)
    if FITTED_WITH in frame.attrs:
        table = table.assign(**{FITTED_WITH: in_cells(frame.attrs[FITTED_WITH], len(table))})
    refuse_overwriting(path, getattr(frame.attrs.get("input_files"), "paths", ()))
    with atomic_path(path) as scratch, located(file=path):
        writer(table, scratch)


def result_format(path: PathLike) -> str:
    """The suffix, if it can be written. Ask before the work starts."""
    suffix = as_path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise ModelError(f"the name of a results file must end with {', '.join(_WRITERS)}", file=path)
    if suffix == ".parquet":
        require("pyarrow", "parquet")
    if as_path(path).is_dir():
        raise ModelError("this is a folder; name a file", file=path)
    return suffix


@contextmanager
def _refusing_broken_text() -> Iterator[None]:
    """Python lets text hold half of a character, a lone surrogate, which UTF-8 cannot."""
    try:
        yield
    except UnicodeEncodeError as error:
        near = error.object[max(0, error.start - 20) : error.end + 20]
        raise ModelError(f"the text {near!r} has a character that {error.encoding} cannot hold; replace it") from None


@_refusing_broken_text()
def flat(frame: Any) -> pd.DataFrame:
    """The table with its index as columns, and one line of text as each heading."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise ModelError(f"results must be a DataFrame, not {type(frame).__name__}")
    frame = with_labels_headed(frame)
    parts = (heading if isinstance(heading, tuple) else (heading,) for heading in frame.columns)
    frame = frame.set_axis([" ".join(map(str, own)).strip() for own in parts], axis=1)
    counts_rows = frame.index.names == [None] and frame.index.dtype.kind in "iu"
    # A model may have a variable that is called "scenario".
    frame = frame.rename_axis([f"{name} (index)" if name in frame.columns else name for name in frame.index.names])
    table = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    table.attrs = {}
    return table.set_axis([str(name) for name in table.columns.tolist()], axis=1)


def _csv_cell(value: Any) -> str:
    """A spreadsheet would run text such as =A1; after an apostrophe it stays text."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


_CSV = Notation("", "", ",", _csv_cell)


def print_csv(table: pd.DataFrame, stream: TextIO, *, header: bool = True) -> None:
    if header:
        _print_lines([_CSV.line(list(table.columns))], stream)
    for lines in table_lines(table, _CSV):
        _print_lines(lines, stream)


def print_run(columns: list[str], times: np.ndarray, values: np.ndarray, stream: TextIO) -> None:
    """As CSV, with no need of pandas. NaN is written out."""
    _print_lines([_CSV.line(["time", *columns])], stream)
    for rows in row_slices(*values.shape):
        _print_lines(number_lines(np.column_stack([times[rows], values[rows]]), _CSV, "nan"), stream)


@_refusing_broken_text()
def _print_lines(lines: list[str], stream: TextIO) -> None:
    """A reader would skip an empty line, and so lose a row whose only cell is blank."""
    if "" in lines:
        lines = [line or '""' for line in lines]
    stream.write("\n".join([*lines, ""]))


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    texts: list[object] = []
    for _, column in table.loc[:, [dtype.kind == "O" for dtype in table.dtypes]].items():
        # Labels repeat, but other objects may not be hashable.
        texts += (column if column.dtype == object else column.unique()).tolist()
    with path.open("w", encoding=csv_encoding([*table.columns, *texts]), newline="") as stream:
        print_csv(table, stream)


@_refusing_broken_text()
def as_arrow(table: pd.DataFrame) -> Any:
    """A column that mixes kinds, as numbers with equations, becomes text."""
    arrow = require("pyarrow", "parquet")
    if table.columns.has_duplicates:
        raise ModelError(f"Parquet cannot hold two columns named '{table.columns[table.columns.duplicated()][0]}'")

    def array(column: pd.Series) -> Any:
        if column.dtype.kind == "c":
            return arrow.array(map(str, column.tolist()), arrow.string())
        if column.dtype != object:
            return arrow.array(column, from_pandas=column.dtype != float)
        cells = plain_cells(column)
        if any(isinstance(cell, str) for cell in cells) or len(set(map(type, cells)) & {bool, float, int}) > 1:
            numbers = all(isinstance(cell, float | int | None) for cell in cells)
            cells = [cell if cell is None else float(cell) if numbers else str(cell) for cell in cells]
        return arrow.array(cells)

    return arrow.table({name: array(column) for name, column in table.items()})


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        require("pyarrow.parquet", "parquet").write_table(as_arrow(table), file)


_WRITERS = {".csv": _write_csv, ".xlsx": write_workbook, ".parquet": _write_parquet}


def csv_encoding(texts: Iterable[object]) -> str:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without."""
    return "utf-8" if "".join(map(str, texts)).isascii() else "utf-8-sig"
