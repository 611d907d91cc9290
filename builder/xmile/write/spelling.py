"""Writing again the parts of a file that have not changed, just as its own program spelt them.

Programs differ in indentation, line ends, quotes, escapes and the order of attributes, none of which a parser keeps.
"""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from html import unescape
from typing import NamedTuple

from lxml import etree

from builder.xmile.document import parse_document

_ATTRIBUTE = re.compile(r"""([^\s=<>/]++)\s*=\s*("[^"]*"|'[^']*')""")
# An element that holds only text, or else one tag, comment or stretch of text; with the space before it.
_PART = re.compile(
    rf"""(?P<space>\s*+)(?P<text>
        <(?P<name>[\w:.-]++)(?P<attributes>(?:\s*+{_ATTRIBUTE.pattern})*+)\s*+
            (?:/>|>(?P<content>[^<]*+)</(?P=name)>|(?P<opens>>))
        | (?P<closes></[^<>]*+>) | <!--.*?(?:-->|\Z) | <!\[CDATA\[.*?(?:]]>|\Z) | <[^<>]*+>? | [^<]++ | \Z)""",
    re.DOTALL | re.VERBOSE,
)


class _Part(NamedTuple):
    space: str
    text: str
    depth: int
    meaning: Hashable


def spelt_like(original: bytes, saved: bytes) -> bytes:
    """The XML of `saved`, in which each part that `original` has too is spelt as it is there."""
    try:
        text = original.decode("utf-8-sig")
    except UnicodeDecodeError:
        return saved
    newline = "\r\n" if "\r\n" in text else "\n"
    spellings: dict[Hashable, deque[str]] = defaultdict(deque)
    indents: dict[int, str] = {}
    # The saved file opens with a declaration, even if the original has none.
    for part in _parts(text if text.startswith("<?xml") else newline + text):
        spellings[part.depth, part.meaning].append(part.space + part.text)
        if "\n" in part.space:
            indents.setdefault(part.depth, part.space.rpartition("\n")[2])

    pieces = []
    for part in _parts(saved.decode("utf-8")):
        if known := spellings.get((part.depth, part.meaning)):
            pieces.append(known.popleft())
        else:
            indent = indents.get(part.depth, indents.get(1, "\t") * part.depth)
            space = f"\n{indent}" if "\n" in part.space else part.space
            pieces.append((space + part.text).replace("\n", newline))
    return "".join(pieces).encode("utf-8")


def unspelt(document: bytes) -> list[object]:
    """Equal for two documents that differ in nothing but spelling."""
    root = parse_document(document)
    etree.indent(root)
    return [(part.tag, sorted(part.items()), len(part), part.text, part.tail) for part in root.iter()]


def _parts(document: str) -> Iterator[_Part]:
    depth = 0
    for found in _PART.finditer(document):
        meaning: Hashable = found["text"].replace("\r\n", "\n")
        if found["name"]:
            attributes = frozenset(
                (name, _read(value[1:-1])) for name, value in _ATTRIBUTE.findall(found["attributes"])
            )
            meaning = found["name"], attributes, found["opens"], _read(found["content"] or "")
        depth -= bool(found["closes"])
        yield _Part(found["space"], found["text"], depth, meaning)
        depth += bool(found["opens"])


def _read(text: str) -> str:
    return unescape(text.replace("\r\n", "\n"))
