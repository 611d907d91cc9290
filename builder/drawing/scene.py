"""A picture as outlines and text: the one description from which SVG, PNG and PDF are all made."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from builder.presentation.arcs import Arc
from builder.presentation.text import LINE_HEIGHT, em_width
from builder.presentation.view import Box, Point, bounding

FONTS = ("Arial", "Helvetica", "Liberation Sans")
PAPER = "#FFFFFF"
_MARGIN = 12

# One point starts an outline or continues it in a straight line; three make a cubic Bézier curve.
Step = tuple[Point, ...]


class Outline(NamedTuple):
    """A shape that many symbols share, such as a cloud, has an `origin`, and a tuple of `steps` measured from there."""

    steps: Sequence[Step]
    stroke: str | None
    fill: str | None = None
    width: float = 1.0
    closed: bool = False
    dashes: tuple[float, float] | None = None
    origin: Point | None = None


class Text(NamedTuple):
    """One line on the baseline y. `anchor` says whether x is its "start", "middle" or "end"."""

    text: str
    x: float
    y: float
    size: float
    colour: str
    anchor: str = "middle"
    italic: bool = False
    bold: bool = False

    @property
    def box(self) -> Box:
        width = em_width(self.text) * self.size * (1.08 if self.bold else 1)
        left = self.x - width * {"start": 0, "middle": 0.5, "end": 1}[self.anchor]
        return Box(left, self.y - 0.8 * self.size, left + width, self.y + 0.2 * self.size)


@dataclass
class Group:
    """The marks of one thing. `role` and `data` become its class and data attributes in SVG."""

    role: str
    marks: list[Outline | Text]
    data: dict[str, str] = field(default_factory=dict)
    tip: str = ""


@dataclass
class Scene:
    title: str
    groups: list[Group]

    def marks(self) -> Iterator[Outline | Text]:
        return (mark for group in self.groups for mark in group.marks)

    def bounds(self) -> Box:
        boxes = [mark.box for mark in self.marks() if isinstance(mark, Text)]
        outlines = [mark for mark in self.marks() if isinstance(mark, Outline)]
        boxes += [_shape_box(outline.steps).shifted(*outline.origin) for outline in outlines if outline.origin]
        if points := [point for outline in outlines if not outline.origin for step in outline.steps for point in step]:
            boxes.append(bounding(points))
        left, top, right, bottom = Box.around(boxes or [Box(0, 0, 0, 0)]).grown(_MARGIN)
        return Box(math.floor(left), math.floor(top), math.ceil(right), math.ceil(bottom))


@lru_cache(maxsize=100)
def _shape_box(steps: tuple[Step, ...]) -> Box:
    return bounding(point for step in steps for point in step)


def lines_through(points: Iterable[Point]) -> list[Step]:
    return [(point,) for point in points]


def along(arc: Arc) -> list[Step]:
    """Bézier curves, each of at most a sixth of a circle, that follow the arc from its start."""
    count = max(1, math.ceil(abs(arc.bend) / (math.pi / 6)))
    turn = arc.bend / count
    cosine, sine, handle = math.cos(turn), math.sin(turn), 1 / (3 * math.cos(turn / 2) ** 2)
    steps: list[Step] = [(arc.start,)]
    for piece in range(count):
        (x, y), (end_x, end_y) = steps[-1][-1], arc.at((piece + 1) / count)
        across, down = handle * (end_x - x), handle * (end_y - y)
        first = x + across * cosine + down * sine, y + down * cosine - across * sine
        second = end_x - across * cosine + down * sine, end_y - down * cosine - across * sine
        steps.append((first, second, (end_x, end_y)))
    return steps


def rounded(box: Box, radius: float) -> list[Step]:
    left, top, right, bottom = box
    if not radius:
        return lines_through([(left, top), (right, top), (right, bottom), (left, bottom)])
    far, near = radius, radius * 0.448
    return [
        ((left, top + far),), ((left, top + near), (left + near, top), (left + far, top)),
        ((right - far, top),), ((right - near, top), (right, top + near), (right, top + far)),
        ((right, bottom - far),), ((right, bottom - near), (right - near, bottom), (right - far, bottom)),
        ((left + far, bottom),), ((left + near, bottom), (left, bottom - near), (left, bottom - far)),
    ]  # fmt: skip


def paragraph(lines: Sequence[str], box: Box, anchor: str, size: float, colour: str, **font: bool) -> list[Text]:
    """Lines of text from the top of the box."""
    x = {"start": box.left, "middle": box.centre[0], "end": box.right}[anchor]
    return [
        Text(line, x, box.top + size * (LINE_HEIGHT * row + 0.92), size, colour, anchor, **font)
        for row, line in enumerate(lines)
        if line
    ]
