"""Text tables, whatever stands between their cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from functools import lru_cache
from itertools import islice

from builder.errors import ModelError
from builder.tables.numbers import Rows, is_number, read_numbers

_DELIMITERS = ("\t", ";", ",", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[ \t;,]*(?=\n)', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[-+\u2212]?[0-9.]+,[0-9]+(?:[eE][-+]?[0-9]+)?%?")
_LINES_SAMPLED = 200


def read_delimited(text: str, decimal_mark: str | None = None) -> Rows:
    declared = _DECLARED.match(text)
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _find_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    try:
        rows: Rows = [list(_rejoin(row, delimiter)) for row in reader]
    except csv.Error as error:
        raise ModelError(f"cannot read the table: {error}; is a quote left open?", line=reader.line_num) from None
    # The end mark stands on a row of its own unless an open quote has swallowed it.
    if rows.pop() != ["\0"]:
        raise ModelError('a quote (") opens on this row and never closes', line=len(rows) + 1)
    while rows and not rows[-1]:
        rows.pop()
    return read_numbers(rows, delimiter, decimal_mark)


def _find_delimiter(text: str) -> str:
    """Each line votes for the delimiters that leave the most of its digits in whole numbers."""
    lines = list(islice(filter(None, map(str.strip, io.StringIO(text))), _LINES_SAMPLED))
    lines = [line[:20_000] for line in lines]
    # Two commas on each line, and no other mark, would win the vote.
    if all(line.count(",") > 1 for line in lines) and [mark for mark in _DELIMITERS if mark in text] == [","]:
        return ","
    if _is_one_column_with_decimal_commas(lines):
        return ";"
    votes: Counter[str] = Counter()
    for line in lines:
        scores = {delimiter: _score(line, delimiter) for delimiter in _DELIMITERS}
        highest = max(scores.values())
        votes.update([delimiter for delimiter, score in scores.items() if score == highest])
    best = max(_DELIMITERS, key=lambda delimiter: (votes[delimiter], delimiter in text))
    spaced = sum(best not in line and _score(line, " ")[0] > _score(line, best)[0] for line in lines)
    if spaced > sum(best in line for line in lines) and len(lines[-1].split()) > 1 and spaced >= len(lines) / 2:
        return " "
    return best if best in text else ","


def _score(line: str, delimiter: str) -> tuple[int, bool]:
    cells = _rejoin(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)), delimiter)
    filled = [text for text in map(str.strip, cells) if text]
    return sum(map(_digits_of_number, filled)), len(filled) > 1


@lru_cache(maxsize=1024)
def _digits_of_number(text: str) -> int:
    return sum(map(str.isdigit, text)) if is_number(text) else 0


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """A spreadsheet pads every row to the same width, so one heading over `1,5` stands over one number."""
    first = next((at for at, line in enumerate(lines) if is_number(line)), 0)
    if not first or any(_score(lines[first - 1], delimiter)[1] for delimiter in _DELIMITERS):
        return False
    values = lines[first:]
    heading_is_padded = lines[first - 1].startswith(",") or lines[first - 1].endswith(",")
    return not heading_is_padded and all(map(is_number, values)) and any(map(_COMMA_NUMBER.fullmatch, values))


def _rejoin(row: list[str], delimiter: str) -> list[str]:
    """Put together `a[North, 2]` and `STEP(1, 5)`, which people type without quotes."""
    line = "".join(row)
    if delimiter != "," or ("[" not in line and "(" not in line):
        return row
    cells: list[str] = []
    pending: list[str] = []
    depth = 0
    for text in row:
        pending.append(text)
        depth += text.count("[") + text.count("(") - text.count("]") - text.count(")")
        if depth <= 0:
            cells.append(", ".join(pending))
            pending, depth = [], 0
    return cells + pending
