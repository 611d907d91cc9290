"""The cells of a file of any format: delimited text, an Excel workbook or Parquet."""

from __future__ import annotations

import datetime
import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from builder import limits
from builder.errors import ModelError, did_you_mean, listed, located, require
from builder.files import PathLike, as_path, decode, note_input, read_bytes
from builder.tables.delimited import read_delimited
from builder.tables.numbers import Cell, Rows, is_number, read_numbers

if TYPE_CHECKING:
    import pandas as pd

_XLSX_MARK = b"PK\x03\x04"
_XLS_MARK = b"\xd0\xcf\x11\xe0"


def read_cells(path: PathLike, sheet: str | None = None, *, decimal_mark: str | None = None) -> Rows:
    """Every row of a table, blank and ragged ones too. A cell is a number, stripped text, or None if it is blank.

    `decimal_mark` decides what 1,234 means in a text file whose other cells do not show it.
    """
    if is_parquet(path):
        frame = read_parquet(path)
        return [list(map(str, frame.columns)), *([as_cell(value) for value in row] for row in frame.to_numpy(object))]
    raw = read_bytes(path)
    with located(file=path):
        is_workbook = raw.startswith((_XLSX_MARK, _XLS_MARK))
        rows = _read_workbook(raw, sheet) if is_workbook else read_delimited(_text(raw), decimal_mark)
    headings = next((row for row in rows if any(cell is not None for cell in row)), [])
    if not any(isinstance(cell, float) and math.isfinite(cell) for cell in headings):
        # Among headings, Inf is a name: the infected, say.
        headings[:] = ["Inf" if cell == math.inf else cell for cell in headings]
    return rows


def _text(raw: bytes) -> str:
    text = decode(raw)
    if min(text[:2000].rstrip("\0"), default="\t") < "\t":
        raise ModelError("this is not a table; give a CSV, Excel or Parquet file")
    return text


def as_cell(value: object) -> Cell:
    import pandas as pd

    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return float(value) if isinstance(value, int | float) else str(value).strip() or None


def is_parquet(path: PathLike) -> bool:
    return as_path(path).suffix.lower() in (".parquet", ".pq")


def read_parquet(path: PathLike) -> pd.DataFrame:
    """Named index levels become the first columns."""
    parquet, arrow = require("pyarrow.parquet", "parquet"), require("pyarrow", "parquet")
    note_input(path)
    try:
        with as_path(path).open("rb") as file:
            frame = parquet.read_table(file).to_pandas()
    except FileNotFoundError:
        raise ModelError("no such file", file=path) from None
    except (OSError, arrow.ArrowException) as error:
        raise ModelError(f"cannot read this as a Parquet file: {error}", file=path) from None
    return frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)


def _read_workbook(raw: bytes, sheet: str | None) -> Rows:
    """The named sheet, or else the one visible sheet with numbers or, failing that, the first with anything."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of the styles and extensions that it would drop on saving.
            warnings.simplefilter("ignore")
            pages = _read_xlsx(raw, sheet) if raw.startswith(_XLSX_MARK) else _read_xls(raw, sheet)
            filled = {name: rows for name, rows in pages if any(cell not in (None, "") for row in rows for cell in row)}
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise ModelError(f"cannot read this as an Excel workbook ({error}); save it as .xlsx or .csv") from None
    with_numbers = [name for name, rows in filled.items() if any(_is_numeric(cell) for row in rows for cell in row)]
    if len(with_numbers) > 1:
        remedy = "name one, as with sheet= (--sheet) or in the link, or save it as a file of its own"
        raise ModelError(f"the sheets {listed(with_numbers)} all hold numbers; {remedy}")
    return read_numbers(filled[(with_numbers or list(filled))[0]]) if filled else []


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and is_number(cell.strip()))


def _read_xlsx(raw: bytes, sheet: str | None) -> Iterator[tuple[str, Rows]]:
    from openpyxl import load_workbook

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 5 * limits.FILE_BYTES:
        raise ModelError("the workbook is too large when unpacked; save the sheet as CSV or Parquet")
    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
    for name in _sheets_to_try([page.title for page in book.worksheets], visible, sheet):
        cells = _xlsx_cells(book[name])
        rows = [[_cell(cell.value) for cell in row] for row in cells]
        if any(cell.value is None and cell.data_type == "n" for row in cells for cell in row):
            _show_uncomputed_formulas(rows, cells, _xlsx_cells(load_workbook(io.BytesIO(raw), read_only=True)[name]))
        yield name, rows


def _xlsx_cells(page: Any) -> list[Sequence[Any]]:
    # Some programs record a wrong size for the sheet.
    page.reset_dimensions()
    return list(page.iter_rows())


def _show_uncomputed_formulas(rows: Rows, cells: list[Sequence[Any]], formulas: list[Sequence[Any]]) -> None:
    """A formula that no spreadsheet has computed yet must not pass for a blank."""
    for row, own_cells, own_formulas in zip(rows, cells, formulas):
        for column, (cell, formula) in enumerate(zip(own_cells, own_formulas)):
            if cell.value is None and cell.data_type == "n" and formula.data_type == "f":
                row[column] = str(formula.value)


def _read_xls(raw: bytes, sheet: str | None) -> Iterator[tuple[str, Rows]]:
    """calamine reads `.xlsx` too, but there it would give a blank for a formula that was never computed."""
    from python_calamine import CellError, SheetVisibleEnum, load_workbook

    book = load_workbook(io.BytesIO(raw))
    visible = [page.name for page in book.sheets_metadata if page.visible == SheetVisibleEnum.Visible]
    for name in _sheets_to_try(book.sheet_names, visible, sheet):
        page = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = page.to_python(skip_empty_area=False, preserve_errors=True)
        yield name, [[cell.value if isinstance(cell, CellError) else _cell(cell) for cell in row] for row in rows]


def _sheets_to_try(names: list[str], visible: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return visible
    found = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if not found:
        hint = did_you_mean(wanted, names) or f"; it has {', '.join(map(repr, names))}"
        raise ModelError(f"the workbook has no sheet '{wanted}'{hint}")
    return found


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return None if value is None else str(value)
