"""A view of one module to a scene."""

from __future__ import annotations

from builder.drawing.scene import PAPER, Group, Outline, Scene, Text, rounded
from builder.drawing.symbols import (
    CONNECTOR,
    connector_marks,
    label_marks,
    note_marks,
    pipe_marks,
    sign_box,
    sign_mark,
    sign_places,
    symbol_marks,
)
from builder.model.scopes import Scope
from builder.model.structure import causes
from builder.model.variables import Flow, Stock
from builder.names import key, readable
from builder.presentation.arcs import Arc, visible_arc
from builder.presentation.layout.space import Space
from builder.presentation.view import Box, Icon, Link, Point, View


def draw(view: View, scope: Scope, title: str) -> Scene:
    arcs = {link: visible_arc(link) for link in view.links}
    groups = [Group("note", note_marks(note)) for note in view.notes] + _connectors(view, arcs, scope)
    links = links_at_valves(view)
    for symbol in sorted(view.symbols, key=lambda symbol: symbol.kind != "flow"):
        groups.append(symbol_group(symbol, scope, {link: arcs[link] for link in links.get(symbol, [])}))
    return Scene(title, groups)


def links_at_valves(view: View) -> dict[Icon, list[Link]]:
    links: dict[Icon, list[Link]] = {}
    for link in view.links:
        for end in (link.source, link.target):
            if end.pipe:
                links.setdefault(end, []).append(link)
    return links


def symbol_group(symbol: Icon, scope: Scope, links: dict[Link, Arc | None]) -> Group:
    """A valve's tap keeps clear of its `links`, which come with their visible arcs."""
    variable = scope.model.variables.get(symbol.node)
    tips = [arc.start if link.source is symbol else arc.end for link, arc in links.items() if arc]
    borrowed = symbol.ghost or (scope, symbol.node) in scope.feeds
    marks = symbol_marks(symbol, variable, tips, borrowed=borrowed, is_array=_is_array(symbol, scope))
    if isinstance(variable, Flow):
        marks = pipe_marks(symbol, two_way=not (variable.non_negative or symbol.node in scope.carriers)) + marks
    label = label_of(symbol, scope)
    data = {"module" if variable is None else "name": label} | ({"ghost": "true"} if symbol.ghost else {})
    return Group(symbol.kind, marks, data, readable(label))


def link_group(link: Link, scope: Scope) -> Group:
    """A connector drawn with no regard for the rest."""
    colour, arc = link.colour or CONNECTOR, visible_arc(link)
    marks = connector_marks(link, arc, colour, dashed=_is_dashed(link, scope))
    if link.polarity and (places := sign_places(link, arc)):
        marks.append(sign_mark(link, places[0], colour))
    return Group("connector", marks, {"from": label_of(link.source, scope), "to": label_of(link.target, scope)})


def _is_array(symbol: Icon, scope: Scope) -> bool:
    """A module is an array if all its variables have the same first dimension."""
    if symbol.kind != "module":
        return bool(scope.model.variables[symbol.node].dimensions)
    firsts = {variable.dimensions[:1] for _, variable in scope.children[symbol.node[1:]].all_variables()}
    return len(firsts) == 1 and firsts != {()}


def label_of(symbol: Icon, scope: Scope) -> str:
    if symbol.kind == "module":
        return scope.children[symbol.node[1:]].prefix[:-1]
    return scope.label_of(scope.model.variables[symbol.node])


def _is_dashed(link: Link, scope: Scope) -> bool:
    """An arrow into a stock gives it a start or a setting, unless it shows a rate, as it may in a Vensim sketch."""
    stock = scope.model.variables.get(link.target.node)
    if not isinstance(stock, Stock) or link.target.shape == "name_only":
        return False
    flows = [flow for name in (*stock.inflows, *stock.outflows) if (flow := scope.model.find(name)) is not None]
    rates = {node for flow in flows for node in (key(flow.name), *causes(scope, flow.equations(settings=True)))}
    return link.source.node not in rates or link.source.node in causes(scope, stock.equations(settings=True))


def _connectors(view: View, arcs: dict[Link, Arc | None], scope: Scope) -> list[Group]:
    space = _taken_space(view, arcs) if any(link.polarity for link in view.links) else Space()
    groups, heads = [], []
    for link, arc in arcs.items():
        colour = link.colour or CONNECTOR
        marks = connector_marks(link, arc, colour, dashed=_is_dashed(link, scope))
        line, marks = marks[:1], marks[1:]
        if link.polarity and (places := sign_places(link, arc)):
            place = min(places, key=lambda own: len(space.touching(sign_box(own))))
            space.reserve(sign_box(place).grown(1))
            marks.append(sign_mark(link, place, colour))
        groups.append(Group("connector", line))
        heads += marks
    # A connector passes behind a label, so that the name stays legible, but its arrowhead and sign always show.
    lines = [
        line
        for symbol in view.symbols
        if symbol.shape != "rectangle" or symbol.label_side != "center"
        for line in label_marks(symbol)
    ]
    backing: list[Outline | Text] = [
        Outline(rounded(line.box.grown(0.8), 0), None, PAPER, closed=True) for line in lines
    ]
    return [*groups, Group("backing", backing), Group("arrowheads", heads)]


def _taken_space(view: View, arcs: dict[Link, Arc | None]) -> Space:
    """With the last stretch of every link, so that no polarity stands on a line or beside the wrong one."""
    space = Space(view.symbols, view.notes)
    for arc in filter(None, arcs.values()):
        for point in _near_ends(arc):
            space.reserve(Box.at(*point, 1.6, 1.6))
    return space


def _near_ends(arc: Arc) -> list[Point]:
    length = arc.length
    shares = [distance / length for distance in range(0, 48, 4) if distance < length]
    return [arc.at(own) for share in shares for own in (share, 1 - share)]
