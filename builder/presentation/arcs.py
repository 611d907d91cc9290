"""The course of a connector: a circle through the centres of its ends and the point where it takes off."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from builder.presentation.view import Box, Icon, Link, Point, bounding

# Beyond this bend the circle would dwarf the diagram.
_GREATEST_BEND = 2.3
_PIECE, _MOST_PIECES = 10, 200


class Arc(NamedTuple):
    """From `start` to `end`, setting out `bend` radians to the left of the straight line."""

    start: Point
    end: Point
    bend: float

    @property
    def length(self) -> float:
        return math.dist(self.start, self.end) * (self.bend / math.sin(self.bend) if self.bend else 1)

    def at(self, share: float) -> Point:
        (x, y), (end_x, end_y), bend = self
        across, down = end_x - x, end_y - y
        scale = math.sin(bend * share) / math.sin(bend) if abs(bend) > 1e-6 else share
        cosine, sine = math.cos(bend * (1 - share)), math.sin(bend * (1 - share))
        return x + scale * (across * cosine + down * sine), y + scale * (down * cosine - across * sine)


def bearing(source: Icon, x: float, y: float) -> float:
    """In degrees, as XMILE counts them."""
    return math.degrees(math.atan2(source.y - y, x - source.x)) % 360


def take_off_angle(link: Link) -> float:
    return bearing(link.source, link.target.x, link.target.y) if link.angle is None else link.angle


def reach(symbol: Icon, angle: float) -> float:
    """From the symbol's centre to its edge."""
    if symbol.shape == "circle":
        return symbol.width / 2
    across, down = abs(math.cos(math.radians(angle))), abs(math.sin(math.radians(angle)))
    return min(symbol.width / max(across, 1e-9), symbol.height / max(down, 1e-9)) / 2


def bend_at(source: Icon, target: Icon, angle: float) -> float:
    turn = math.radians((angle - bearing(source, target.x, target.y) + 180) % 360 - 180)
    length = math.hypot(target.x - source.x, target.y - source.y)
    radius = min(reach(source, angle), length / 2)
    bend = turn + math.atan2(radius * math.sin(turn), length - radius * math.cos(turn))
    return max(-_GREATEST_BEND, min(_GREATEST_BEND, bend))


def angle_for(source: Icon, target: Icon, bend: float) -> float:
    """The take-off angle that gives this bend: the inverse of `bend_at`."""
    angle = straight = bearing(source, target.x, target.y)
    length, bend = math.hypot(target.x - source.x, target.y - source.y), max(-_GREATEST_BEND, min(_GREATEST_BEND, bend))
    # How far a box reaches depends on the angle.
    for _ in range(6):
        share = min(reach(source, angle) / (length or 1), 0.5)
        angle = straight + math.degrees(bend - math.asin(share * math.sin(bend)))
    return round(angle, 3) % 360


def visible_arc(link: Link) -> Arc | None:
    """The part of the connector between the edges of its symbols, if they leave room for one."""
    source, target = link.source, link.target
    bend = 0.0 if link.angle is None else bend_at(source, target, link.angle)
    whole = Arc((source.x, source.y), (target.x, target.y), bend)
    first = _edge(whole, source, 0.0, 1.0, 2.0 if source.shape == "name_only" else 0.0)
    last = _edge(whole, target, 1.0, 0.0, 3.0 if target.shape == "name_only" else 1.0)
    return Arc(whole.at(first), whole.at(last), bend * (last - first)) if last - first > 1e-3 else None


def course_boxes(link: Link) -> list[Box]:
    """Small boxes that together cover the connector."""
    return [bounding(piece).grown(1) for course in _courses(link) for piece in pairwise(course)]


def course_bounds(links: list[Link]) -> list[Box]:
    """Fewer boxes, which reach as far as those."""
    return [bounding(course).grown(1) for link in links for course in _courses(link)]


def _courses(link: Link) -> Iterator[list[Point]]:
    if len(link.points) > 2:
        # The smooth curve through the points strays to either side of the straight lines between them.
        arcs = [Arc(start, end, bend) for start, end in pairwise(link.points) for bend in (-0.3, 0, 0.3)]
    else:
        arcs = [arc] if (arc := visible_arc(link)) else []
    for arc in arcs:
        count = min(int(arc.length / _PIECE) + 1, _MOST_PIECES)
        yield [arc.at(piece / count) for piece in range(count + 1)]


def _edge(arc: Arc, symbol: Icon, inside: float, outside: float, margin: float) -> float:
    """The share of the arc at which it leaves the symbol, which stands at the end that is `inside`."""
    if symbol.shape == "circle":
        radius, length = symbol.width / 2 + margin, math.dist(arc.start, arc.end)
        if radius >= length:
            return outside
        share = math.asin(radius / length * math.sin(arc.bend)) / arc.bend if arc.bend else radius / length
        return abs(inside - share)
    across, down = symbol.width / 2 + margin, symbol.height / 2 + margin
    for _ in range(14):
        middle = (inside + outside) / 2
        x, y = arc.at(middle)
        is_covered = abs(x - symbol.x) < across and abs(y - symbol.y) < down
        inside, outside = (middle, outside) if is_covered else (inside, middle)
    return outside


def bend_plainly(link: Link) -> None:
    """A gentle curve; or, along a pipe, a deep one on the side that the valve's label leaves free."""
    source, target = link.source, link.target
    turn = 15
    if target.pipe and source.kind == "stock" and (source.x == target.x or source.y == target.y):
        across, down = target.label_direction
        turn = 30 if (target.x - source.x) * down - (target.y - source.y) * across > 0 else -30
    link.angle = round(bearing(source, target.x, target.y) + turn, 2) % 360
