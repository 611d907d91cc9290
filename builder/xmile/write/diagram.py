"""A model's diagram and charts to XMILE. In a view that the file has, only the tags that have become untrue change."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from itertools import groupby

from builder.model.scopes import Scope
from builder.model.structure import flow_ends, nodes_of
from builder.model.views import Views
from builder.names import key, split_reference, unquote
from builder.presentation.arcs import course_bounds
from builder.presentation.charts import CHART_SIZE
from builder.presentation.structure import Node, module_node
from builder.presentation.view import Box, Note, Point, View
from builder.xmile.charts import PAD_SIZE, add_chart, automatic_charts, automatic_pad
from builder.xmile.document import Element, add, child, children, ensure, full, get, tag, text_of
from builder.xmile.read.diagram import (
    CONNECTOR_TAGS,
    diagram_views,
    drawings,
    drawn_views,
    flow_ends_in,
    node_of,
    nodes_in,
    old_displays,
    read_view,
)
from builder.xmile.write.page import PageWriter, box_attributes, new_page, update_box, update_icon, update_link
from builder.xmile.write.sectors import add_sector_box, rename_sector, write_sectors

_SHOWING_ONE_VARIABLE = (
    "plot", "item", "slider", "knob", "switch", "numeric_input", "numeric_display", "graphical_input", "lamp", "gauge",
)  # fmt: skip
_MARGIN = 40


def write_diagram(element: Element, scope: Scope, views: Views) -> None:
    """Write or update the view in a `<model>` element, whose variables must still be as they were read."""
    model, nodes, recorded = scope.model, nodes_of(scope), nodes_in(element)
    # A variable that was declared later may have taken the name of one that was removed.
    declared = {node for node, variable in model.variables.items() if variable.place.file is None}
    deleted = recorded.keys() - (nodes.keys() - declared)
    is_edited, is_drawn = model.presentation.is_diagram_edited, bool(drawn_views(element))
    if is_drawn:
        is_current = not is_edited and nodes == recorded and flow_ends(model.variables) == flow_ends_in(element)
    else:
        is_current = not nodes and not is_edited
    if not is_current:
        view = views.to_save(scope)
        if not is_drawn:
            _start_view(element, view, nodes, is_old_form=bool(recorded))
        _update_views(element, scope, view, recorded, deleted)
        if model.source is None:
            _write_first_charts(PageWriter(diagram_views(element)[0], nodes, {}), scope, view)
    if deleted:
        _forget(element, deleted)
    if not is_current:
        write_sectors(element, scope)


def _start_view(model: Element, view: View, nodes: dict[str, Node], *, is_old_form: bool) -> None:
    """What was read from STELLA 10's diagram has no tags in the new one."""
    if is_old_form:
        _remove_old_displays(model)
        view.drop_keys()
    PageWriter(new_page(model, view), nodes, {}).write_frames(view.frames)


def _update_views(model: Element, scope: Scope, view: View, recorded: dict[str, Node], deleted: set[str]) -> None:
    pages, drawn, old = diagram_views(model), drawn_views(model), read_view(model, recorded)
    tags = {(number, at): part for number, page in enumerate(pages) for at, part in enumerate(page)}
    boxes = [group for page in pages for group in children(page, "group") if get(group, "sdm:view")]
    for box, earlier, frame in zip(boxes, old.frames, view.frames):
        if frame.number is None:
            update_box(box, earlier.box, frame.box)
    before, after = _unstack(old), _unstack(view)
    old_icons, old_links = {icon.key: icon for icon in old.symbols}, {link.key: link for link in old.links}
    old_notes = {note.key: note for part in before.values() for note in part.notes}
    for icon in view.symbols:
        if icon.key:
            update_icon(tags[icon.key], old_icons.pop(icon.key), icon)
    for link in view.links:
        if link.key:
            update_link(tags[link.key], old_links.pop(link.key), link)
    for note in (note for part in after.values() for note in part.notes):
        if note.key:
            _update_note(tags[note.key], old_notes.pop(note.key), note, scope)
    # A view that is laid out only now has no notes of its own, and takes none away.
    has_notes = not scope.model.presentation.diagram.needs_view
    removed = deleted | {icon.node for icon in old_icons.values() if not icon.ghost}
    if (lost := [*old_icons, *old_links, *(old_notes if has_notes else ())]) or removed:
        _prune(drawn, removed, recorded, [tags[place] for place in lost if place])
    aliases = {icon: get(tags[icon.key], "uid") for icon in view.symbols if icon.ghost and icon.key}
    for number, part in after.items():
        writer = PageWriter((drawn or pages)[0] if number is None else pages[number], nodes_of(scope), aliases)
        for note in (note for note in part.notes if not note.key):
            if note.kind == "group":
                add_sector_box(writer.element, scope, note)
            elif has_notes:
                writer.write_note(note)
        writer.write([icon for icon in part.symbols if not icon.key], [link for link in part.links if not link.key])


def _update_note(element: Element, old: Note, new: Note, scope: Scope) -> None:
    update_box(element, old.box, new.box)
    if old.text == new.text:
        return
    if new.kind == "group":
        rename_sector(element, scope, new.text)
    elif new.kind == "text":
        del element[:]
        element.text = new.text
    else:
        element.set("text", new.text)


def _unstack(view: View) -> dict[int | None, View]:
    """Move each part into the coordinates of its own `<view>`. Gives the parts by that view's number."""
    parts: dict[int | None, View] = defaultdict(View)

    def part_at(point: Point) -> View:
        return parts[view.frame_at(point).number if view.frames else None]

    for icon in view.symbols:
        part_at((icon.x, icon.y)).symbols.append(icon)
    for link in view.links:
        part_at((link.target.x, link.target.y)).links.append(link)
    for note in view.notes:
        part_at(note.box.centre).notes.append(note)
    for frame in view.frames:
        if frame.down and frame.number in parts:
            parts[frame.number].shift(0, -frame.down)
    return parts


def _forget(model: Element, deleted: set[str]) -> None:
    """Take deleted variables out of graphs, tables, groups and Stella's list of dependencies."""
    gone = []
    for mention in model.iter(full("entity"), full("var"), full("in")):
        name, holder = split_reference(get(mention, "name") or text_of(mention))[0], mention.getparent()
        if key(unquote(name)) in deleted:
            gone.append(holder if tag(holder) in _SHOWING_ONE_VARIABLE else mention)
            # A scatter graph is nothing without its x axis.
            if get(graph := holder.getparent(), "type") == "scatter" and holder is child(graph, "plot"):
                gone += children(graph, "plot")
    for part in dict.fromkeys(gone):
        part.getparent().remove(part)


def _prune(pages: list[Element], removed: set[str], recorded: dict[str, Node], gone: list[Element]) -> None:
    """Take out the tags that are `gone`, and all drawings of the `removed` nodes, even those that make no sense."""

    def is_removed(name: Element | None) -> bool:
        node = key(unquote(text_of(name)))
        return (node if node in recorded else module_node(node)) in removed

    for page in pages:
        aliases = [alias for alias in children(page, "alias") if is_removed(child(alias, "of"))]
        uids = {get(alias, "uid") for alias in aliases}
        gone += aliases + [part for part in drawings(page) if node_of(part) in removed]
        for connector in children(page, *CONNECTOR_TAGS):
            ends = children(connector, "from", "to")
            if any(is_removed(end) or get(child(end, "alias"), "uid", "none") in uids for end in ends):
                gone.append(connector)
        uids = {get(part, "uid") for part in gone} - {""}
        gone += [item for group in children(page, "group") for item in group if get(item, "uid") in uids]
    for part in dict.fromkeys(gone):
        part.getparent().remove(part)


def _remove_old_displays(model: Element) -> None:
    """Remove STELLA 10's diagram. What else it keeps there, such as number formats and buttons, stays."""
    for owner, display in list(old_displays(model)):
        owner.extend(children(display, "format", "scale"))
        owner.remove(display)
    for display in children(model, "display"):
        for part in children(display, "connector", "alias"):
            display.remove(part)
        if len(display) == 0:
            model.remove(display)


def _write_first_charts(writer: PageWriter, scope: Scope, view: View) -> None:
    """For a model that came from no XMILE: its own charts, or else its stocks, to have something to see."""
    charts = scope.model.presentation.interface.charts
    for panel, stacked in groupby(charts, key=lambda chart: chart.panel):
        assert panel is not None
        _make_room(writer.element, panel.right, panel.bottom)
        pad = add(writer.element, "stacked_container", uid=next(writer.uids), **box_attributes(panel))
        for chart in stacked:
            add_chart(pad, chart)
    if not charts and scope.parent is None and (automatic := automatic_charts(scope)):
        courses = course_bounds(view.links)
        box = Box.around([view.bounds(), *(frame.box for frame in view.frames), *courses])
        x, y = (_MARGIN, box.bottom + _MARGIN) if box.width > box.height else (box.right + _MARGIN, _MARGIN)
        pad = _add_pad(writer.element, x, y)
        for chart in automatic:
            add_chart(pad, chart)


def write_declared_charts(model: Element, scope: Scope, pad: Element | None) -> None:
    """Into the `pad` that held them, else in place of the automatic charts, else into a new pad."""
    charts = scope.model.presentation.charts
    if not charts:
        if pad is not None:
            pad.getparent().remove(pad)
        return
    if pad is None:
        pad = automatic_pad(model, scope)
    if pad is None:
        page = next(iter(diagram_views(model)), None)
        page = add(ensure(model, "views"), "view", type="stock_flow") if page is None else page
        pad = _add_pad(page, _MARGIN, _bottom(page) + 2 * _MARGIN)
    del pad[:]
    for chart in charts:
        add_chart(pad, chart.as_chart())


def _add_pad(page: Element, x: float, y: float) -> Element:
    uid = max((int(uid) for uid in page.xpath(".//@uid") if uid.isdecimal()), default=0) + 1
    _make_room(page, x + CHART_SIZE[0], y + CHART_SIZE[1])
    return add(page, "stacked_container", uid=str(uid), x=str(round(x)), y=str(round(y)), **PAD_SIZE)


def _make_room(page: Element, right: float, bottom: float) -> None:
    for attribute, edge in (("page_width", right), ("page_height", bottom)):
        if get(page, attribute).isdecimal():
            page.set(attribute, str(max(int(get(page, attribute)), round(edge) + _MARGIN)))


def _bottom(page: Element) -> float:
    """A container without a height has that of its graph."""
    edges = [0.0]
    for part in page.xpath(".//*[@y]"):
        with suppress(ValueError):
            edges.append(float(get(part, "y")) + max(map(float, part.xpath("@height | */@height")), default=0))
    return max(edge for edge in edges if edge < 1e6)
