"""Stella's notation: boxes, pipes, valves, clouds, circles and connectors, and the marks that tell kinds apart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise

from builder.drawing.scene import PAPER, Outline, Step, Text, along, lines_through, paragraph, rounded
from builder.model.structure import has_curve
from builder.model.variables import Conveyor, Flow, Oven, Queue, Stock, Variable
from builder.presentation.arcs import Arc
from builder.presentation.text import wrap
from builder.presentation.view import Box, Icon, Link, Note, Point

INK = "#1A1A1A"
GREY = "#6B7480"
LINE = "#24486E"
_FILLS = {"stock": "#E4EEF7", "module": "#F1EFE6"}
_HEAD = 9.0
_CLOUD = ((-11, 4), (-8, -4), (1, -6), (9, -3), (10, 5), (0, 6))

Marks = list[Outline | Text]
CONNECTOR = "#B5475B"
_CONNECTOR_HEAD = 7.0
_SIGNS = {"+": "+", "-": "\N{MINUS SIGN}", "?": "?"}


def symbol_marks(
    symbol: Icon, variable: Variable | None, tips: list[Point], *, borrowed: bool, is_array: bool
) -> Marks:
    """`tips` are where connectors end. A ghost or a module's input is `borrowed`: it is defined elsewhere."""
    marks: Marks = []
    if symbol.shape != "name_only":
        line = symbol.colour or (GREY if borrowed else LINE)
        fill = symbol.fill or (PAPER if borrowed else _FILLS.get(symbol.kind, PAPER))
        width = 1.4 if symbol.shape == "rectangle" and not borrowed else 1.0
        if symbol.kind == "flow":
            marks += _handle(symbol, line, tips)
        # An array is drawn as a stack of three.
        shifts = (4, 2, 0) if is_array else (0,)
        for shift in shifts:
            dashes = (2.5, 1.8) if borrowed and not shift else None
            steps, origin = _body(symbol, shift)
            marks.append(Outline(steps, line, fill, width if not shift else 0.8, True, dashes, origin))
        marks += [Outline(steps, line, width=0.8) for steps in _emblem(symbol, variable)]
    elif symbol.kind in _FILLS:
        box = rounded(symbol.box, 7 if symbol.kind == "module" else 0)
        ghost = Outline(box, GREY, PAPER, closed=True, dashes=(2.5, 1.8))
        marks.append(ghost if borrowed else Outline(box, LINE, _FILLS[symbol.kind], closed=True))
    return [*marks, *label_marks(symbol, borrowed=borrowed)]


def label_marks(symbol: Icon, *, borrowed: bool = False) -> list[Text]:
    across = symbol.label_direction[0]
    anchor = "start" if across > 0.4 else "end" if across < -0.4 else "middle"
    colour = symbol.font_colour or (GREY if borrowed else INK)
    return paragraph(symbol.lines, symbol.label_box, anchor, symbol.font_size, colour, italic=borrowed)


def _body(symbol: Icon, shift: float) -> tuple[Sequence[Step], Point | None]:
    x, y = symbol.x + shift, symbol.y - shift * 0.75
    if symbol.shape == "circle":
        return _circle(symbol.width), (x, y)
    radius = min(9, symbol.width / 3, symbol.height / 3) if symbol.kind == "module" else 0
    return rounded(Box.at(x, y, symbol.width, symbol.height), radius), None


@lru_cache(maxsize=100)
def _circle(width: float) -> tuple[Step, ...]:
    start, *rest = rounded(Box.at(0, 0, width, width), width / 2)
    return start, *(step for step in rest if len(step) == 3)


def _handle(valve: Icon, colour: str, tips: list[Point]) -> Marks:
    """The tap on a valve: on the side of its label, unless a connector ends there."""
    upright = any(abs(a[0] - valve.x) < 2 and abs(b[0] - valve.x) < 2 and a != b for a, b in pairwise(valve.pipe))
    across, down = valve.label_direction
    side = (-1 if across < -0.4 else 1) if upright else (1 if down > 0.4 else -1)
    if valve.pipe:
        for way in (side, -side):
            out_x, out_y = (way, 0) if upright else (0, way)
            x, y = valve.x + out_x * (valve.width / 2 + 3), valve.y + out_y * (valve.width / 2 + 3)
            if all(math.dist((x, y), tip) > 5 for tip in tips):
                bar = [(x - 3.5 * out_y, y - 3.5 * out_x), (x + 3.5 * out_y, y + 3.5 * out_x)]
                return [Outline(lines_through(ends), colour, width=1.3) for ends in ([(valve.x, valve.y), (x, y)], bar)]
    return []


def _emblem(symbol: Icon, variable: Variable | None) -> list[list[Step]]:
    if isinstance(variable, Stock):
        return _stock_emblem(symbol, variable)
    if variable is None or symbol.label_side == "center":
        return []
    x, y, size = symbol.x, symbol.y, symbol.width / 3.6
    if has_curve(variable):
        return [
            [
                ((x - size, y + size * 0.6),),
                ((x + size / 2, y + size * 0.6), (x - size / 2, y - size * 0.6), (x + size, y - size * 0.6)),
            ]
        ]
    if isinstance(variable, Flow) and variable.leak:
        return [lines_through([(x - size * 0.7, y - size / 3), (x, y + size / 2), (x + size * 0.7, y - size / 3)])]
    return []


def _stock_emblem(symbol: Icon, stock: Stock) -> list[list[Step]]:
    left, top, right, bottom = box = symbol.box
    # The marks keep to the rim where the name is inside.
    named = symbol.label_side == "center"
    if isinstance(stock.discrete, Conveyor):
        count = max(4, min(40, round(box.width / 9)))
        spans = ((top, top + 5), (bottom - 5, bottom)) if named else ((top, bottom),)
        slats = [left + box.width * slat / count for slat in range(1, count)]
        return [lines_through([(x, start), (x, end)]) for x in slats for start, end in spans]
    if isinstance(stock.discrete, Queue):
        rows = (bottom - 2.5, bottom - 5) if named else tuple(top + box.height * row / 4 for row in (1, 2, 3))
        return [lines_through([(left, y), (right, y)]) for y in rows]
    if isinstance(stock.discrete, Oven):
        door = rounded(box.grown(-3.5), 3)
        return [[*door, door[0]]]
    return []


def pipe_marks(valve: Icon, *, two_way: bool) -> Marks:
    points = [valve.pipe[0], *(end for start, end in pairwise(valve.pipe) if end != start)] if valve.pipe else []
    if len(points) < 2:
        return []
    colour = valve.colour or LINE
    marks: Marks = []
    heads: Marks = []
    for end, inner in ((0, 1), (-1, -2)):
        if valve.clouds[end]:
            marks.append(Outline(_cloud(), GREY, PAPER, 0.9, closed=True, origin=points[end]))
            points[end] = _towards(points[end], points[inner], 10)
        if end or two_way:
            head = arrowhead(points[end], points[inner], _HEAD, 5.5 if end else 4.6)
            heads.append(Outline(head, colour, colour if end else PAPER, closed=True))
            points[end] = _towards(points[end], points[inner], _HEAD - 0.5)
    line = lines_through(points)
    return [*marks, Outline(line, colour, width=5.2), Outline(line, PAPER, width=3.2), *heads]


def _towards(start: Point, end: Point, distance: float) -> Point:
    (across, down), distance = direction(start, end), min(distance, 0.9 * math.dist(start, end))
    return start[0] + across * distance, start[1] + down * distance


@cache
def _cloud() -> tuple[Step, ...]:
    corners = [(x * 0.9, y * 0.9) for x, y in (*_CLOUD, _CLOUD[0])]
    return (corners[0],), *(step for start, end in pairwise(corners) for step in along(Arc(start, end, 1.2))[1:])


def note_marks(note: Note) -> Marks:
    box, size = note.box, note.font_size
    if note.kind == "group":
        title = paragraph([note.text], box.grown(-5), "start", size, GREY, bold=True)
        return [Outline(rounded(box, 5), "#B8BFC8", width=0.9, closed=True), *title]
    colour = note.colour or INK
    if note.kind == "text":
        anchor = {"center": "middle", "right": "end"}.get(note.align, "start")
        return [*paragraph(wrap(note.text, box.width / size), box, anchor, size, colour)]
    (x, y), radius = box.centre, min(box.width, box.height) / 2
    turn = 1 if note.kind == "clockwise" else -1
    arc = Arc((x - turn * radius * 0.5, y + radius * 0.87), (x + turn * radius * 0.5, y + radius * 0.87), turn * 2.62)
    head = Outline(arrowhead(arc.at(1.04), arc.at(0.96), 6, 2.6), None, colour, closed=True)
    return [Outline(along(arc), colour), head, Text(note.text, x, y + 0.35 * size, size, colour)]


def arrowhead(tip: Point, behind: Point, length: float, half_width: float) -> list[Step]:
    across, down = direction(behind, tip)
    x, y = tip[0] - length * across, tip[1] - length * down
    return lines_through(
        [tip, (x - half_width * down, y + half_width * across), (x + half_width * down, y - half_width * across)]
    )


def direction(start: Point, end: Point) -> Point:
    length = math.dist(start, end)
    return ((end[0] - start[0]) / length, (end[1] - start[1]) / length) if length else (1.0, 0.0)


def _before_end(arc: Arc, distance: float) -> float:
    return max(0.0, 1 - distance / max(arc.length, 1e-9))


def connector_marks(link: Link, arc: Arc | None, colour: str, *, dashed: bool) -> Marks:
    if len(link.points) > 2:
        steps, tip, behind = _spline(link.points), link.points[-1], link.points[-2]
    elif arc:
        # The line stops inside the arrowhead, which it would blunt.
        share = _before_end(arc, _CONNECTOR_HEAD - 1)
        steps, tip, behind = along(Arc(arc.start, arc.at(share), arc.bend * share)), arc.end, arc.at(share)
    else:
        return []
    marks: list[Outline | Text] = [
        Outline(steps, colour, width=0.9, dashes=(3.5, 2.5) if dashed else None),
        Outline(arrowhead(tip, behind, _CONNECTOR_HEAD, 2.6), None, colour, closed=True),
    ]
    if link.delayed and arc:
        (x, y), (across, down) = arc.at(0.5), direction(arc.start, arc.end)
        for shift in (-1.7, 1.7):
            ends = [(x + shift * across - side * down, y + shift * down + side * across) for side in (-5, 5)]
            marks.append(Outline(lines_through(ends), colour, width=0.9))
    return marks


def sign_places(link: Link, arc: Arc | None) -> list[Point]:
    """Where the polarity may stand, the best first: beside the arrowhead, on the outside of the curve."""
    arc = Arc(link.points[-2], link.points[-1], 0.0) if len(link.points) > 2 else arc
    if arc is None:
        return []
    places = []
    for distance in (10, 17, 25, 34):
        share = _before_end(arc, distance)
        (x, y), (across, down) = arc.at(share), direction(arc.at(share), arc.at(share + 0.01))
        places += [(x + side * down, y - side * across) for side in ((7.5, -7.5) if arc.bend >= 0 else (-7.5, 7.5))]
    return places


def sign_mark(link: Link, place: Point, colour: str) -> Text:
    return Text(_SIGNS[link.polarity], place[0], place[1] + 3.7, 11, colour, bold=True)


def sign_box(place: Point) -> Box:
    return Box.at(*place, 8, 8)


def _spline(points: tuple[Point, ...]) -> list[Step]:
    """Catmull and Rom's curve through the points."""
    padded = (points[0], *points, points[-1])
    steps: list[Step] = [(points[0],)]
    for before, start, end, after in zip(padded, padded[1:], padded[2:], padded[3:]):
        first = start[0] + (end[0] - before[0]) / 6, start[1] + (end[1] - before[1]) / 6
        second = end[0] - (after[0] - start[0]) / 6, end[1] - (after[1] - start[1]) / 6
        steps.append((first, second, end))
    return steps
