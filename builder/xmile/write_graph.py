"""A graph of a new model's stocks, in the form that Stella writes, so that the file opens with something to see."""

from __future__ import annotations

from builder.diagram.arcs import course_boxes
from builder.diagram.view import Box, View
from builder.equations.tree import Name, to_text
from builder.names import key
from builder.scopes import Scope
from builder.xmile.document import Element, add, get

GRAPH_SIZE = _WIDTH, _HEIGHT = 480, 280
_MARGIN = 40
_COLOURS = ("blue", "red", "#008F44", "#FF00FF", "#FF7F00")
_MOST_PAGES = 6
_GRAPH = {
    "type": "time_series", "show_grid": "false", "plot_numbers": "false", "num_x_labels": "5", "num_y_labels": "3",
    "left_axis_multi_scale": "false", "left_axis_auto_scale": "true", "left_include_units": "true",
}  # fmt: skip


def write_graph(page: Element, root: Scope, view: View) -> None:
    """Add a pad of graphs beside the diagram. Each of its pages has a stock for each colour."""
    entities = _stocks(root)[: _MOST_PAGES * len(_COLOURS)]
    if not entities:
        return
    courses = [box for link in view.links for box in course_boxes(link)]
    diagram = Box.around([view.bounds(), *(frame.box for frame in view.frames), *courses])
    x, y = (_MARGIN, diagram.bottom + _MARGIN) if diagram.width > diagram.height else (diagram.right + _MARGIN, _MARGIN)
    uid = max(map(int, page.xpath(".//@uid")), default=0) + 1
    size = {"width": str(_WIDTH), "height": str(_HEIGHT)}
    pad = add(page, "stacked_container", uid=str(uid), x=str(round(x)), y=str(round(y)), **size)
    for first in range(0, len(entities), len(_COLOURS)):
        graph = add_graph(pad)
        for entity in entities[first : first + len(_COLOURS)]:
            add_plot(graph, entity)
    for attribute, edge in (("page_width", x + _WIDTH), ("page_height", y + _HEIGHT)):
        page.set(attribute, str(max(int(get(page, attribute)), round(edge) + _MARGIN)))


def is_automatic(pad: Element, root: Scope) -> bool:
    """Whether a pad is as `write_graph` made it, and so is no choice of the author's."""
    size = {"width": str(_WIDTH), "height": str(_HEIGHT)}
    if any(dict(graph.attrib) != size | _GRAPH for graph in pad):
        return False
    plotted = [get(part, "name") for graph in pad for plot in graph for part in plot]
    return plotted == _stocks(root)[: _MOST_PAGES * len(_COLOURS)]


def add_graph(pad: Element) -> Element:
    return add(pad, "graph", width=get(pad, "width"), height=get(pad, "height"), **_GRAPH)


def add_plot(graph: Element, entity: str) -> Element:
    colour = _COLOURS[len(graph) % len(_COLOURS)]
    plot = add(graph, "plot", color=colour, pen_width="1", index=str(len(graph)), show_y_axis="true")
    add(plot, "entity", name=entity)
    return plot


def _stocks(root: Scope) -> list[str]:
    """The stocks as a plot names them. One that is a module's input is only another name, and is left out."""
    inputs, names = root.connections([]), []
    for scope, variable in root.all_variables():
        if variable.kind == "stock" and (scope, key(variable.name)) not in inputs:
            modules = scope.path[-1:] if scope.prefix == f"{scope.name}." else scope.path
            subscripts = f"[{', '.join('*' * len(variable.dimensions))}]" if variable.dimensions else ""
            names.append(to_text(Name((*modules, variable.name))) + subscripts)
    return names
