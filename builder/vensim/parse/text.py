"""The text of a `.mdl` file, cut into entries that know their lines, and the settings that follow its sketch."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from builder.errors import ModelError
from builder.files import decode, read_bytes
from builder.names import printable

# The numbered lines at the end of a file.
CHANGES_FILES, DATASETS, METHOD, UNIT_SYNONYMS, FILE_ALIASES = 10, 13, 15, 22, 30

QUOTED = r'"(?:\\[\s\S]|[^"\\])*+"'
NAME = rf"{QUOTED}|[^\x00-/:-@\[-^`{{-\x7f][^\x00-\x08!-#%(-/:-@\[-^`{{-\x7f]*+"
UNSIGNED = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
# An apostrophe may be part of a name, so it opens a text only where an argument starts.
_TEXT = r"(?:[(,]|(?i::IS:))[\s\\]*+'[^'\n]*+'"
_COMMENT = r"\{(?:[^{}]|\{[^{}]*+\})*+\}"
_ENTRY = re.compile(rf"((?:{QUOTED}|{_TEXT}|{_COMMENT}|[^~|\"{{])*+)(?:~([^~|]*+)(?:~([^~|]*+)([^|]*+))?)?\|")
_GROUP = re.compile(r"\*{3}[^|]*+\|")
_BLANK = re.compile(rf"(?:\s|{_COMMENT})*+")
_MACRO_MARK = re.compile(rf":MACRO:(?:{QUOTED}|[^)~|])*+\)|:END OF MACRO:", re.IGNORECASE)
_COMMENTS = re.compile(rf"({QUOTED}|{_TEXT})|{_COMMENT}")
_KEYWORD = r"(?i::(?:AND|OR|NOT|NA|IS|EXCEPT|RAW|IGNORE|IMPLIES|CROSSING|INTERPOLATE|(?:HOLD|LOOK|THE|TEST|AT)[\w ]+):)"
_NAMES = re.compile(rf"{_COMMENT}|{_TEXT}|{_KEYWORD}|{UNSIGNED}|({NAME})")
_CONTINUATION = re.compile(r"\\[ \t]*\n[ \t]*")
_SKETCH = re.compile(r"\\+---///")


class MdlEntry(NamedTuple):
    """`span` says where in the file's text it starts, where its equation ends, and where it ends."""

    line: int
    equation: str
    units: str = ""
    doc: str = ""
    span: tuple[int, int, int] = (0, 0, 0)


@dataclass(frozen=True)
class MdlText:
    equations: str
    trailer: str
    sketch: str = ""

    @classmethod
    def read(cls, path: Path) -> MdlText:
        text = printable(decode(read_bytes(path)))
        if not text.strip():
            raise ModelError("the file is empty", file=path)
        equations, *rest = _SKETCH.split(text, maxsplit=1)
        return cls(equations, "".join(rest).partition("///---")[2], text[len(equations) :])

    def settings(self, code: int) -> list[str]:
        """The values of the numbered lines at the end of the file."""
        lines = [line.lstrip(" \t").partition(":") for line in self.trailer.split("\n")]
        return [value.strip() for number, colon, value in lines if colon and number == str(code)]

    def entries(self) -> Iterator[MdlEntry]:
        """The equations, and the marks that open and close each macro."""
        text, at, line, counted = self.equations, 0, 1, 0
        while (at := _BLANK.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            line, counted = line + text.count("\n", counted, at), at
            if found := _MACRO_MARK.match(text, at):
                yield MdlEntry(line, _on_one_line(found[0]), span=(at, found.end(), found.end()))
            elif not (found := _GROUP.match(text, at)):
                found = _ENTRY.match(text, at)
                if found is None or (found[4] or "").count("~") > 1:
                    raise ModelError("this is not a whole Vensim entry: equation ~ units ~ comment |", line=line)
                if equation := _on_one_line(found[1]):
                    yield MdlEntry(line, equation, _prose(found[2]), _prose(found[3]), (at, found.end(1), found.end()))
            at = found.end()


def without_comments(text: str) -> str:
    """The text without what stands in braces, on the same lines."""
    return _COMMENTS.sub(
        lambda found: found[1] or "\n" * found[0].count("\n") or " ", re.sub(r"\\(?=[ \t]*\n)", "", text)
    )


def with_names(equation: str, change: Callable[[str, bool], str | None]) -> str:
    """With each name for which `change`, which is told whether it is called, gives another. Comments and texts stay."""

    def changed(found: re.Match[str]) -> str:
        new = found[1] and change(found[1], whole.startswith("(", found.end()))
        return new + found[1][len(found[1].rstrip()) :] if new else found[0]

    whole = _CONTINUATION.sub("", equation)
    result = _NAMES.sub(changed, whole)
    return equation if result == whole else result


def _on_one_line(equation: str) -> str:
    return _COMMENTS.sub(lambda found: found[1] or " ", _CONTINUATION.sub("", equation)).replace("\n", " ").strip()


def _prose(text: str | None) -> str:
    lines = _CONTINUATION.sub("", text or "").strip().split("\n")
    return "\n".join(line.strip() for line in lines)
