"""The cells that Vensim's GET XLS and GET DIRECT functions point at."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any, cast

from builder import limits
from builder.equations.curves import Curve
from builder.equations.tree import format_number
from builder.errors import ModelError, listed
from builder.linked_files import LinkFinder
from builder.tables import Cell, read_cells

Block = list[list[Cell]]

_CELL = re.compile(r"([A-Za-z]{1,3})([1-9][0-9]{0,6})")
_COLUMN = re.compile(r"[A-Za-z]{1,3}")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


class Spreadsheets:
    """`aliases` gives the file that each indirect name, such as `?data`, stands for."""

    def __init__(self, finder: LinkFinder, aliases: dict[str, str], warn: Callable[[str], None]) -> None:
        self.finder, self.aliases, self.warn = finder, aliases, warn
        self._sheet, self._names_in = cache(self._read_sheet), cache(_defined_names)

    def constants(self, file: str, tab: str, cell: str, sizes: list[int]) -> list[float]:
        """Read a block of numbers. The last range runs along the rows or, if `cell` ends with *, down the columns."""
        sheet, start, down = self._sheet(file, tab), cell.strip().rstrip("*"), cell.strip().endswith("*")
        rows, columns = math.prod(sizes[:-1]), math.prod(sizes[-1:])
        shape = (columns, rows) if down else (rows, columns)
        block = sheet.block(*corner, *shape) if (corner := _corner(start)) else sheet.named(start)
        if (len(block), len(block[0])) != shape:
            raise sheet.fault(f"'{start}' is {len(block)} by {len(block[0])} cells, not {shape[0]} by {shape[1]}")
        values = [value for row in (_transposed(block) if down else block) for value in row]
        if absent := sum(not _is_number(value) for value in values):
            fault = sheet.fault(f"{absent} of the {len(values)} cells at '{start}' hold no number")
            if absent == len(values):
                raise fault
            self.warn(f"{fault}; they count as 0, as in Vensim")
        return [value if isinstance(value, float) and math.isfinite(value) else 0.0 for value in values]

    def curves(self, file: str, tab: str, x: str, cell: str, count: int, *, stop_at_gap: bool) -> list[Curve]:
        """Read `count` series against `x`: a row's number, a column's letter or a name. Blank cells are skipped."""
        sheet, x, corner = self._sheet(file, tab), x.strip(), _corner(cell.strip())
        if corner and re.fullmatch(r"[1-9][0-9]{0,6}", x):
            xs, lines = sheet.block(int(x) - 1, corner[1], 1, None)[0], sheet.block(*corner, count, None)
        elif corner and _COLUMN.fullmatch(x):
            xs = [row[0] for row in sheet.block(corner[0], _column(x), None, 1)]
            lines = _transposed(sheet.block(*corner, None, count))
        else:
            heads, lines = sheet.named(x), sheet.named(cell.strip())
            if len(heads[0]) == 1 and len(heads) > 1:
                heads, lines = _transposed(heads), _transposed(lines)
            xs = heads[0]
            if len(heads) > 1 or (len(lines), len(lines[0])) != (count, len(xs)):
                raise sheet.fault(f"'{cell}' must hold {count} series, each as long as the row or column '{x}'")
        if stop_at_gap:
            xs = list(takewhile(_is_number, xs))
        # The places of the numbers among the xs, in rising order of x.
        places = sorted((place for place, at in enumerate(xs) if _is_number(at)), key=cast(list[float], xs).__getitem__)
        # Most series of a large table repeat an earlier one.
        rows = list(map(tuple, lines))
        series = {line: [place for place in places if _is_number(line[place])] for line in dict.fromkeys(rows)}
        texts = (y for line in series for at, y in zip(xs, line) if isinstance(y, str) and _is_number(at))
        if unread := [text for text in texts if any(map(str.isdigit, text))]:
            self.warn(str(sheet.fault(f"the series at '{cell}' skip what is not a number: {listed(unread, 3)}")))
        if len(rows) < count or not all(series.values()):
            raise sheet.fault(f"there are no numbers at '{cell}' against '{x}'")
        curves = {line: Curve(_at(xs, kept), _at(line, kept)) for line, kept in series.items()}
        return [curves[line] for line in rows]

    def subscripts(self, file: str, tab: str, firstcell: str, lastcell: str, prefix: str) -> list[str]:
        sheet, corner, last = self._sheet(file, tab), _corner(firstcell.strip()), lastcell.strip()
        end = re.fullmatch(r"([A-Za-z]{0,3})([0-9]{0,7})", last)
        if corner and end:
            rows = min(int(end[2]), len(sheet.cells)) - corner[0] if end[2] else None
            block = sheet.block(*corner, rows, _column(end[1]) + 1 - corner[1] if end[1] else None)
        else:
            block = sheet.named(firstcell.strip())
        values = [value for row in block for value in row if value is not None]
        return [prefix + (value if isinstance(value, str) else format_number(value)) for value in values]

    def _read_sheet(self, file: str, tab: str) -> _Sheet:
        if file.startswith("?") and file.casefold() not in self.aliases:
            raise ModelError(f"the model does not say which file '{file}' stands for")
        path = self.finder.find(self.aliases.get(file.casefold(), file))
        # For a text file, Vensim's second argument is the delimiter, which the table reader detects.
        name = tab if path.suffix.lower() in _WORKBOOKS else None
        try:
            return _Sheet(path, name or "", read_cells(path, name, decimal_mark="."), self._names_in)
        except ModelError as error:
            raise ModelError(f"cannot read '{file}': {error.faults[0].cause}") from None


@dataclass
class _Sheet:
    path: Path
    name: str
    cells: Block
    names_in: Callable[[Path], dict[tuple[str, str], str]]

    def fault(self, cause: str) -> ModelError:
        return ModelError(f"in {self.path.name}{f', sheet {self.name}' if self.name else ''}: {cause}")

    def block(self, row: int, column: int, rows: int | None, columns: int | None) -> Block:
        """A rectangle of cells, padded with blanks. A size of None reaches the end of the sheet."""
        rows = len(self.cells) - row if rows is None else rows
        columns = max(map(len, self.cells), default=0) - column if columns is None else columns
        if rows * columns > limits.ARRAY_ELEMENTS:
            raise self.fault(f"a block of {rows:,} by {columns:,} cells is too large to read")
        lines = [
            self.cells[at][column : column + columns] if at < len(self.cells) else [] for at in range(row, row + rows)
        ]
        return [line + [None] * (columns - len(line)) for line in lines]

    def named(self, name: str) -> Block:
        known, sheet = self.names_in(self.path), self.name.casefold()
        area = known.get((sheet, name.casefold())) or known.get(("", name.casefold())) or ""
        home, _, cells = area.replace("$", "").rpartition("!")
        first, last = _corner(cells.partition(":")[0]), _corner(cells.rpartition(":")[2])
        if not first or not last or home.strip("'").replace("''", "'").casefold() != sheet:
            raise self.fault(f"'{name}' is not a cell, nor the name of a block of cells on that sheet of an .xlsx file")
        return self.block(*first, last[0] - first[0] + 1, last[1] - first[1] + 1)


def _defined_names(path: Path) -> dict[tuple[str, str], str]:
    """The workbook's named ranges, by sheet ("" for the whole workbook) and name."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return {}
    from openpyxl import load_workbook

    with closing(load_workbook(path, read_only=True)) as book:
        owners: list[tuple[str, Any]] = [("", book), *((sheet.title.casefold(), sheet) for sheet in book.worksheets)]
        return {(home, name.casefold()): area.value for home, at in owners for name, area in at.defined_names.items()}


def _at(line: Sequence[Cell], places: list[int]) -> Iterator[Any]:
    return map(line.__getitem__, places)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) and math.isfinite(cell)


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()))) - 1


def _corner(cell: str) -> tuple[int, int] | None:
    found = _CELL.fullmatch(cell)
    return (int(found[2]) - 1, _column(found[1])) if found else None


def _transposed(block: Block) -> Block:
    return [list(column) for column in zip(*block)]
