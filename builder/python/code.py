"""Pieces of Python source, each on one line, for black to lay out.

Users' text enters the source only through `text` and `comment`.
"""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

from builder.equations.curves import Curve
from builder.equations.equation import Equation
from builder.model.definitions import Definitions
from builder.model.dimensions import Dimension, all_positions
from builder.model.variables import Positions

# black never splits a string, so we cut a long one into pieces that fit on a line at any of our indents.
_PIECE_LENGTH = 64
# The pieces of a string that is no longer than this would be put back on one line.
_WHOLE_LENGTH = 76
_COMMENT_LENGTH = 80
T = TypeVar("T")
_SPACE = re.compile(r"[ \t\r\n]+")
_EVERY = '"*"'


def text(content: str) -> str:
    has_wide_letters = any(unicodedata.east_asian_width(letter) in "WF" for letter in content)
    width = 2 if has_wide_letters else 1
    if len(content) * width <= _WHOLE_LENGTH:
        return repr(content) if '"' in content else f'"{repr(content)[1:-1]}"'
    length = _PIECE_LENGTH // width
    pieces = textwrap.wrap(content, length, expand_tabs=False, replace_whitespace=False, drop_whitespace=False)
    return f"({' '.join(map(repr, pieces))})"


def comment(content: str) -> str:
    words = "".join(character if character.isprintable() else " " for character in content).replace("#", "").split()
    return " ".join(["#", *words])[:_COMMENT_LENGTH]


def number(value: float) -> str:
    if not math.isfinite(value):
        return f'float("{value}")'
    spelled = repr(float(value))
    return spelled if spelled == "-0.0" else spelled.removesuffix(".0")


def call(function: str, *arguments: str, **keywords: str | None) -> str:
    """Keywords that are None are left out."""
    given = [f"{name}={value}" for name, value in keywords.items() if value is not None]
    return function + listing([*arguments, *given], "()")


def listing(items: Iterable[str], brackets: str = "[]") -> str:
    return brackets[0] + ", ".join(items) + brackets[1]


def of_equation(equation: Equation) -> str:
    value = _plain_number(equation)
    return text(_SPACE.sub(" ", equation.text).strip(" ")) if value is None else number(value)


def _plain_number(equation: Equation) -> float | None:
    """A number with a comment must stay text."""
    return None if "{" in equation.text else equation.number


def of_curve(curve: Curve | None) -> str:
    if curve is None:
        return "None"
    x, y = (listing(map(number, values)) for values in (curve.x, curve.y))
    return call("sd.Curve", x=x, y=y, kind=None if curve.kind == "continuous" else text(curve.kind))


def of_definition(definitions: Definitions, dimensions: Sequence[Dimension]) -> tuple[str, str | None]:
    """The equation, and the curve if there is one."""
    if not definitions.elements:
        equation, curve = definitions.shared
        return of_equation(equation), None if curve is None else of_curve(curve)
    elements = {at: definitions.at(at) for at in all_positions(dimensions)}
    equations = {at: of_equation(element.equation) for at, element in elements.items()}
    curves = {at: element.curve for at, element in elements.items()}
    is_table = len(dimensions) > 1 or not dimensions[0].names
    are_numbers = all(_plain_number(element.equation) is not None for element in elements.values())
    if is_table and are_numbers and len(set(equations.values())) > 2:
        values = _nested(list(equations.values()), dimensions)
    else:
        values = _by_label(equations, dimensions, str)
    return values, _by_label(curves, dimensions, of_curve) if any(curves.values()) else None


def _nested(numbers: list[str], dimensions: Sequence[Dimension]) -> str:
    if len(dimensions) == 1:
        return listing(numbers)
    size = len(numbers) // dimensions[0].size
    return listing(_nested(numbers[at : at + size], dimensions[1:]) for at in range(0, len(numbers), size))


def _by_label(values: Mapping[Positions, T], dimensions: Sequence[Dimension], as_code: Callable[[T], str]) -> str:
    """One value, or a dict by element, in which "*" stands for all the elements that are not named."""
    blocks = list(_blocks(list(values.items()), dimensions, ()))
    commonest, count = Counter(value for _, value in blocks).most_common(1)[0]
    if len(blocks) == 1:
        return as_code(commonest)
    if count > max(2, len(blocks) // 2):
        blocks = [((_EVERY,) * len(dimensions), commonest), *(block for block in blocks if block[1] != commonest)]
    keys = (labels[0] if len(labels) == 1 else listing(labels, "()") for labels, _ in blocks)
    return listing((f"{label}: {as_code(value)}" for label, (_, value) in zip(keys, blocks)), "{}")


def _blocks(
    items: list[tuple[Positions, T]], dimensions: Sequence[Dimension], labels: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], T]]:
    """Labels that cover each element once. An axis along which nothing changes is labelled "*"."""
    axis = len(labels)
    if axis == len(dimensions):
        yield labels, items[0][1]
        return
    slices = [list(group) for _, group in groupby(items, lambda item: item[0][axis])]
    first = [value for _, value in slices[0]]
    if all([value for _, value in other] == first for other in slices[1:]):
        yield from _blocks(slices[0], dimensions, (*labels, _EVERY))
        return
    for position, part in enumerate(slices):
        label = text(dimensions[axis].names[position]) if dimensions[axis].names else str(position + 1)
        yield from _blocks(part, dimensions, (*labels, label))
