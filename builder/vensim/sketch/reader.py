"""A Vensim model's presentation, in Stella's notation.

Stella has one diagram for a model, so the views become its sectors, one below the other.
"""

from __future__ import annotations

from collections import Counter
from functools import partial
from operator import itemgetter

from builder.errors import Fault, ModelError, listed, warn
from builder.model.data import ModelData
from builder.model.scopes import Scope
from builder.model.structure import structure_of
from builder.names import printable
from builder.presentation.arcs import course_bounds, take_off_angle
from builder.presentation.data import Deferred, Presentation, StoredDiagram
from builder.presentation.interface import Interface
from builder.presentation.structure import Node, Structure, Thoroughness
from builder.presentation.view import CIRCLE, Box, Frame, Point, View
from builder.vensim.sketch.charts import SketchCharts, other_outputs, read_custom_graphs
from builder.vensim.sketch.page import SketchPage
from builder.vensim.sketch.records import SLIDER, SketchView, read_sketch

_MARGIN, _GAP = 40, 120


def read_presentation(text: str, model: ModelData) -> Presentation:
    """`text` is all that follows the file's equations. It is read on first use, so `model` must never be edited."""
    both = Deferred[tuple[StoredDiagram, Interface]](partial(_read, text, model))
    return Presentation(both.then(itemgetter(0)), both.then(itemgetter(1)))


def _read(text: str, model: ModelData) -> tuple[StoredDiagram, Interface]:
    try:
        sources = read_sketch(text)
    except ModelError as error:
        cause = f"the sketch is damaged, so the diagram is laid out afresh: {error}"
        warn(Fault(cause, file=str(model.path) if model.path else None))
        return StoredDiagram(), Interface()
    structure, custom_graphs = structure_of(Scope(model), []), read_custom_graphs(text)
    pages = [SketchPage(source, structure) for source in sources]
    if not custom_graphs and not any(page.view.symbols for page in pages):
        return StoredDiagram(), Interface()
    _choose_originals(pages, structure)
    graphs, sheet = SketchCharts(custom_graphs, model, structure), View()
    for number, page in enumerate(pages, 1):
        page.view.panels = graphs.place(page.source)
        _append(sheet, page.view, page.source.title or f"View {number}")
    _append(sheet, _other_variables(sheet, structure), "Other variables" if sheet.symbols else model.name)
    interface = Interface(tuple(graphs.charts(sheet)))
    _round_as_saved(sheet, structure)
    sheet.join_pipes(structure.ends)
    return StoredDiagram(sheet, needs_view=False, not_saved=_not_saved(text, sources)), interface


def _not_saved(text: str, sources: list[SketchView]) -> tuple[str, ...]:
    words = [word for view in sources for word in view.words.values()]
    sliders = dict.fromkeys(word.text.partition(",")[0] for word in words if word.shows == SLIDER)
    kinds = {"the sliders of": sliders, "the custom tables and bar graphs": other_outputs(text)}
    return tuple(f"{kind} {listed(names)} are not saved" for kind, names in kinds.items() if names)


def _round_as_saved(sheet: View, structure: Structure) -> None:
    """A file holds corners and sizes to three decimals. With those, a converted model draws the very same picture."""

    def rounded(*points: Point) -> tuple[Point, ...]:
        return tuple((round(x, 3), round(y, 3)) for x, y in points)

    for link in sheet.links:
        link.angle, link.points = round(take_off_angle(link), 3), rounded(*link.points)
    for icon in sheet.symbols:
        if icon.ghost or (icon.width, icon.height) != (CIRCLE, CIRCLE):
            (icon.x, icon.y), (icon.width, icon.height) = rounded(icon.box[:2], (icon.width, icon.height))
            icon.x, icon.y = icon.x + icon.width / 2, icon.y + icon.height / 2
        else:
            icon.x, icon.y = round(icon.x, 3), round(icon.y, 3)
        icon.pipe, icon.name_box = rounded(*icon.pipe), icon.name_box and (icon.width, icon.height)
        name, kind = structure.nodes[icon.node]
        # Among the other variables, the ghost of an input was laid out as a converter's, to keep it small.
        if kind == "stock" and icon.kind != kind:
            icon.shape, icon.label_side = "rectangle", "top" if icon.label_side == "bottom" else icon.label_side
        icon.kind = kind
        icon.set_name(name)
    for at, note in enumerate(sheet.notes):
        (x, y), (width, height) = rounded(note.box[:2], (note.box.width, note.box.height))
        sheet.notes[at] = note._replace(box=Box(x, y, x + width, y + height))


def _choose_originals(pages: list[SketchPage], structure: Structure) -> None:
    """Vensim may define a variable in several views, and Stella in one: the one that shows most of its causes."""
    entering = Counter(link.target for page in pages for link in page.view.links)
    shadows, computed = {icon for page in pages for icon in page.shadows}, {effect for _, effect in structure.links}
    icons, defined = [icon for page in pages for icon in page.view.symbols], set[str]()
    for icon in sorted(icons, key=lambda icon: (icon in shadows, -entering[icon])):
        # A constant that appears only as a shadow has nothing more to show elsewhere.
        is_whole = icon not in shadows or (icon.kind == "converter" and icon.node not in computed)
        icon.ghost = icon.node in defined or not is_whole
        if not icon.ghost:
            defined.add(icon.node)


def _other_variables(sheet: View, structure: Structure) -> View:
    """An automatic layout of the variables that no view defines, with ghosts of their inputs and stocks."""
    drawn = sheet.originals()
    nodes = {node: what for node, what in structure.nodes.items() if node not in drawn}
    if not nodes:
        return View()
    # The layout needs numpy, which a complete sketch should not wait for.
    from builder.presentation.layout.layout import lay_out

    links = [pair for pair in structure.links if pair[1] in nodes]
    ends = {flow: stocks for flow, stocks in structure.ends.items() if flow in nodes}
    nodes |= {cause: Node(structure.nodes[cause].name, "converter") for cause, _ in links if cause in drawn}
    nodes |= {stock: structure.nodes[stock] for stocks in ends.values() for stock in stocks if stock}
    view = lay_out(Structure(nodes, ends, links), Thoroughness.for_size(len(structure.nodes)))
    for icon in view.symbols:
        icon.ghost |= icon.node in drawn
    return view


def _append(sheet: View, view: View, title: str) -> None:
    """Set a view below the others, in a frame."""
    boxes = view.panels + course_bounds(view.links)
    if view.symbols or view.notes:
        boxes.append(view.bounds())
    if boxes:
        box = Box.around(boxes).grown(_MARGIN)
        top = sheet.frames[-1].box.bottom + _GAP if sheet.frames else _MARGIN
        view.frames = [Frame(printable(title), Box(*map(round, box)))]
        sheet.take(view, _MARGIN - round(box.left), top - round(box.top))
