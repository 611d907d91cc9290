"""Names as Stella matches them: case, spaces and underscores do not count."""

from __future__ import annotations

import re
from collections.abc import Container
from functools import lru_cache
from itertools import count

# Letters, digits, _, $ and all beyond ASCII but the no-break space. Listing the rest compiles far faster.
NAME_CHARACTER = r"[^\x00-\x23\x25-\x2f\x3a-\x40\x5b-\x5e\x60\x7b-\x7f\xa0]"
_SUBSCRIPTS = re.compile(r"\[[^\[\]]*\]\s*$")
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
BARE_NAME = rf"(?![0-9$]){NAME_CHARACTER}+"
QUOTED_NAME = r'"(?:[^"\\]|\\[\s\S])*"'
KEYWORDS = frozenset({"if", "then", "else", "and", "or", "not", "mod"})

_GAP = re.compile(r"(?:\\n|[ _\u00a0\n\r\t])+")
_LINE_BREAK = re.compile(r" *(?:\\n|[\n\r\t])+ *")
_BARE = re.compile(BARE_NAME)
_PART = re.compile(rf"{QUOTED_NAME}|[^.]+")
_SPACE_AT_MARK = re.compile(r" (?:(?=[\[\],.])|(?<=[\[\],.] ))")
_ESCAPE = re.compile(r'\\(["\\])')


@lru_cache(maxsize=200_000)
def key(name: str) -> str:
    """The form that all spellings of a name share."""
    spaced = name.replace("_", " ")
    is_plain = spaced.isprintable() and "  " not in spaced and "\\" not in spaced
    return (spaced if is_plain else _GAP.sub(" ", name)).strip(" ").casefold()


def free_name(name: str, *taken: Container[str]) -> str:
    """The name, with a number after it if its key is among those that are taken."""
    names = (name if number == 1 else f"{name} {number}" for number in count(1))
    return next(name for name in names if not any(key(name) in keys for keys in taken))


def display(name: str) -> str:
    """The name on one line, as a column or a message shows it."""
    if name.isprintable() and "\\" not in name:
        return name.strip(" ")
    return _LINE_BREAK.sub(" ", name).strip(" ")


def readable(name: object) -> str:
    """A name as the diagram shows it: `lynx _births` is "lynx births"."""
    return " ".join(display(str(name)).replace("_", " ").split()).replace(" [", "[") or str(name)


@lru_cache(maxsize=50_000)
def quote(name: str) -> str:
    """The name as an equation spells it."""
    spelled = _GAP.sub("_", name).strip("_")
    if _BARE.fullmatch(spelled) and spelled.casefold() not in KEYWORDS:
        return spelled
    return '"' + spelled.replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquote(spelled: str) -> str:
    if len(spelled) > 1 and spelled[0] == spelled[-1] == '"':
        return _ESCAPE.sub(r"\1", spelled[1:-1])
    return spelled


def split_qualified(spelled: str) -> tuple[str, ...]:
    """The parts of `module."a.b"`. A leading dot, which means the root model, gives an empty first part."""
    parts = tuple(map(unquote, _PART.findall(spelled)) if '"' in spelled else filter(None, spelled.split(".")))
    return ("", *parts) if spelled.startswith(".") else parts


def column_key(label: str) -> str:
    """The form that all spellings of a result column, such as `Herd.deer[North, 2]`, share."""
    return _SPACE_AT_MARK.sub("", key(label.replace('"', ""))).lstrip(".")


def split_reference(text: str) -> tuple[str, str]:
    """The name in `Herd.deer[North]`, and its subscripts with their brackets."""
    subscripts = _SUBSCRIPTS.search(text)
    return (text[: subscripts.start()].strip(), subscripts[0]) if subscripts else (text.strip(), "")


def element_label(name: str, elements: tuple[str, ...]) -> str:
    return f"{name}[{', '.join(elements)}]" if elements else name


def printable(text: str) -> str:
    """Without the characters that XML cannot hold. On a whole file this is far quicker than a regular expression."""
    without_controls = text.encode(errors="ignore").translate(None, _CONTROLS).decode()
    return without_controls.replace("\ufffe", "").replace("\uffff", "")
