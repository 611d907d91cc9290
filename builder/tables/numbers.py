"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5 or 5%."""

from __future__ import annotations

import re
from itertools import chain

from builder.errors import ModelError

Cell = str | float | None
Rows = list[list[Cell]]

_PLAIN = re.compile(r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|nan|inf|infinity)", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3} ?%?")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_SPELLINGS |= {ord(sign) + 0xFEE0: sign for sign in "0123456789.,+-%"}  # full-width, from East Asian keyboards
_INVISIBLE = re.compile("[\ufeff\u200b\x00\x1a]")
# Most cells repeat one nearby. A dict of the cells of so many rows stays in the processor's cache.
_ROWS_AT_ONCE = 2000
_WRITTEN = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?[0-9])"
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other} '])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<part>[0-9]*))?(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))? ?(?P<percent>%?)"
    )
    for mark, other in (".,", ",.")
}


def cell_name(row: int, column: int) -> str:
    """As a spreadsheet shows it: row 2, column 1 (both from 0) is B3."""
    letters = ""
    while column >= 0:
        column, last = divmod(column, 26)
        letters, column = chr(ord("A") + last) + letters, column - 1
    return f"{letters}{row + 1}"


def number(text: str, mark: str = ".") -> float | None:
    """The value of the text if `mark` is the decimal mark, or None if it is not a number."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    found = _WRITTEN[mark].fullmatch(text.translate(_SPELLINGS))
    if not found:
        return None
    whole = found["whole"].replace(found["gap"] or " ", "")
    power = int(found["power"] or 0) - 2 * len(found["percent"])
    return float(f"{found['sign']}{whole or 0}.{found['part'] or 0}e{power}")


def is_number(text: str) -> bool:
    return number(text) is not None or number(text, ",") is not None


def read_numbers(rows: Rows, delimiter: str = "", decimal_mark: str | None = None) -> Rows:
    """Trim each text, and turn it into a number where it is one. The whole table decides what 1,234 means."""
    marks: set[str] = set()
    blocks = [rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE)]
    meanings = [_meanings(block, marks) for block in blocks]
    read: Rows = []
    for block, (known, undecided) in zip(blocks, meanings):
        for cell, text in undecided.items():
            mark = _decimal_mark("," if "," in text else ".", marks, delimiter) or decimal_mark
            if mark is None:
                at, column = next((at, row.index(cell)) for at, row in enumerate(rows) if cell in row)
                fix = "write it with no thousands separator, or with one more decimal"
                cause = f"'{text}' could hold a decimal mark or a thousands separator; {fix}"
                raise ModelError(f"cell {cell_name(at, column)}: {cause}", line=at + 1)
            known[cell] = number(text, mark)
        read += [list(map(known.get, row, row)) for row in block]
    return read


def _meanings(rows: Rows, marks: set[str]) -> tuple[dict[Cell, Cell], dict[str, str]]:
    """The value of each distinct text, and the texts that could be either number. Adds the decimal `marks` it sees."""
    known: dict[Cell, Cell] = {}
    undecided: dict[str, str] = {}
    for cell in dict.fromkeys(chain.from_iterable(rows)):
        if not isinstance(cell, str):
            continue
        text = (cell if cell.isprintable() else _INVISIBLE.sub("", cell)).strip()
        if _EITHER_WAY.fullmatch(text):
            undecided[cell] = text
        elif (value := number(text)) is not None:
            known[cell] = value
            if "." in text or "," in text:
                marks.add(".")
        elif (value := number(text, ",")) is not None:
            known[cell] = value
            if "." in text or "," in text:
                marks.add(",")
        else:
            # An apostrophe in front is how CSV keeps such text from a spreadsheet's formulas.
            known[cell] = text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text or None
    return known, undecided


def _decimal_mark(own: str, marks: set[str], delimiter: str) -> str | None:
    """For a number such as 1.234 that holds the mark `own`, given the marks that other cells have shown."""
    if delimiter == ";" and not marks:
        # Spreadsheets write semicolons where the comma is the decimal mark.
        return "," if own == "," else None
    if delimiter != ";" and own == ".":
        return None if marks == {","} else "."
    return next(iter(marks)) if len(marks) == 1 else None
