"""The attributes of a drawn object, with the defaults that it inherits. Nothing unchecked may reach CSS."""

from __future__ import annotations

import math
import re
from functools import cached_property

from PIL import ImageColor

from builder.xmile.document import Element, child, children, full, tag, text_of

_COLOUR = re.compile(r"[a-z]{3,20}|#([0-9a-f]{3}){1,2}|rgb\((\s*\d{1,3}\s*,){2}\s*\d{1,3}\s*\)")


def as_number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None


def as_colour(text: str) -> str | None:
    """As #rrggbb, if it is a colour's name, a hex code or rgb(r, g, b)."""
    text = text.strip().lower()
    try:
        channels = ImageColor.getrgb(text) if _COLOUR.fullmatch(text) else None
    except ValueError:
        return None
    return None if channels is None else "#" + "".join(f"{min(channel, 255):02x}" for channel in channels)


class Styled:
    """An attribute comes from the object, else from the `<style>` of its view, of `<views>`, then of the file."""

    def __init__(self, element: Element) -> None:
        self.element = element

    @cached_property
    def _sources(self) -> list[Element]:
        kind = tag(self.element)
        styles = [style for holder in self.element.iterancestors() for style in children(holder, "style")]
        defaults = [source for style in styles for source in (*children(style, kind, f"isee:{kind}"), style)]
        return [self.element, *defaults]

    def text(self, name: str, default: str = "") -> str:
        # STELLA 10 spells font_size as font-size, and writes some attributes as tags.
        spellings = (full(name, attribute=True), full(name.replace("_", "-"), attribute=True))
        if (part := child(self.element, name)) is not None and text_of(part):
            return text_of(part)
        said = (source.get(spelling) for source in self._sources for spelling in spellings)
        return next((value for value in said if value is not None), default)

    def label(self, name: str) -> str:
        """Text for people to read, in which Stella writes a line break as `\\n`."""
        return self.text(name).replace("\\n", "\n").strip()

    def number(self, name: str) -> float | None:
        return as_number(self.text(name))

    def within(self, name: str, low: float, high: float, default: float) -> float:
        number = self.number(name)
        return default if number is None else min(max(number, low), high)

    def flag(self, name: str, default: bool = False) -> bool:
        return self.text(name, str(default)).strip().lower() in ("true", "1")

    def colour(self, name: str) -> str | None:
        return as_colour(self.text(name))

    def choice(self, name: str, *choices: str) -> str:
        """The first of the choices stands for anything unknown."""
        said = self.text(name).strip().lower()
        return said if said in choices else choices[0]

    def part(self, name: str) -> Element | None:
        return next((part for source in self._sources for part in children(source, name)), None)
