"""A table's rows as lines of text, for CSV files and workbooks. Numbers have the fewest digits that read back exactly.

Spelling a number in Python takes a microsecond, so orjson spells whole blocks of them at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, groupby
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import orjson

if TYPE_CHECKING:
    import pandas as pd

_CELLS_AT_ONCE = 50_000
# Gives some neighbouring columns of those rows, with a text for each row.
Speller = Callable[[slice], list[str]]


class Notation(NamedTuple):
    """A finite number stands between `before` and `after`. `cell` spells any value, with None for a missing one."""

    before: str
    after: str
    separator: str
    cell: Callable[[Any], str]

    def line(self, values: list[Any]) -> str:
        return self.separator.join(map(self.cell, values))


def table_lines(table: pd.DataFrame, notation: Notation) -> Iterator[list[str]]:
    """Some rows at a time."""
    spellers, first = list[Speller](), 0
    for dtype, same in groupby(table.dtypes):
        last = first + len(list(same))
        block, first = table.iloc[:, first:last], last
        if dtype == np.float64 or dtype == np.int64:
            spellers.append(_of_numbers(block, notation))
        else:
            spellers += [_of_column(column, notation) for _, column in block.items()]
    for rows in row_slices(*table.shape):
        parts = [spell(rows) for spell in spellers]
        yield parts[0] if len(parts) == 1 else list(map(notation.separator.join, zip(*parts)))


def row_slices(rows: int, columns: int) -> Iterator[slice]:
    step = max(1, _CELLS_AT_ONCE // max(1, columns))
    return (slice(first, first + step) for first in range(0, rows, step))


def number_lines(numbers: np.ndarray, notation: Notation, nan: str | None = None) -> list[str]:
    """NaN is spelled as the cell `nan`."""
    before, after, separator, cell = notation
    listed = orjson.dumps(numbers.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)
    letters, width = np.frombuffer(listed, np.uint8)[1:-1].copy(), numbers.shape[1]
    letters[np.flatnonzero(letters == ord(","))[width - 1 :: width]] = ord("\n")
    text = str(letters.data, "ascii")
    if (before, after, separator) != ("", "", ","):
        text = before + text.replace(",", after + separator + before).replace("\n", f"{after}\n{before}") + after
    # JSON has only null for these.
    if others := numbers[~np.isfinite(numbers)].tolist():
        spelled = [cell(number if number == number else nan) for number in others]
        text = "".join(chain.from_iterable(zip(text.split(f"{before}null{after}"), [*spelled, ""])))
    return text.split("\n")


def _of_numbers(block: pd.DataFrame, notation: Notation) -> Speller:
    return lambda rows: number_lines(block.iloc[rows].to_numpy(), notation)


def _of_column(column: pd.Series, notation: Notation) -> Speller:
    """Labels repeat, so each is spelled once."""
    from pandas.api.types import is_string_dtype

    if not is_string_dtype(column):
        return lambda rows: list(map(notation.cell, plain_cells(column.iloc[rows])))
    codes, labels = column.factorize()
    # The code of a missing label is -1.
    spelled = np.array(list(map(notation.cell, [*labels.tolist(), None])), dtype=object)
    return lambda rows: spelled[codes[rows]].tolist()


def plain_cells(column: pd.Series) -> list[Any]:
    """Python's own numbers, text, and None for what is missing."""
    if column.dtype.kind in "biuf" and not column.hasnans:
        return column.tolist()
    return [None if absent else _plain(value) for value, absent in zip(column.tolist(), column.isna())]


def _plain(value: Any) -> float | str:
    if isinstance(value, int | str):
        return value
    return float(value) if isinstance(value, Real) else describe(value)


def describe(value: Any) -> str:
    """An array or a Series on one line, in full."""
    if hasattr(value, "to_dict"):
        return str(value.to_dict())
    return str(value.tolist() if hasattr(value, "tolist") else value)
