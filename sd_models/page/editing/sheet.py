"""What the canvas asks for: the parts of one view, where a variable is, a copy, and the variables of a module."""

from __future__ import annotations

from hashlib import blake2b
from operator import attrgetter
from typing import Any

from builder.drawing.marks import label_of, link_group, links_at_valves, symbol_group
from builder.drawing.scene import Group
from builder.drawing.svg import group_to_svg
from builder.drawing.symbols import note_marks
from builder.edits.drawing.pasting import copy_of
from builder.edits.drawing.sheet import Part, Sheet, Where
from builder.errors import ModelError
from builder.model.scopes import Scope
from builder.model.structure import has_curve
from builder.model.variables import Stock, Variable
from builder.names import key
from builder.presentation.arcs import bend_at, visible_arc
from builder.presentation.view import Icon, Link
from builder.xmile.write.writer import to_xmile
from sd_models.page.editing.arguments import as_text, as_texts
from sd_models.page.editing.document import Document
from sd_models.page.editing.drawing_commands import where_of
from sd_models.page.live.answers import Arguments

_ICON = attrgetter(*Icon.__slots__)
_OUTLINE = attrgetter("node", "x", "y", "width", "height", "shape")


def _sheet(document: Document, arguments: Arguments) -> Arguments:
    """Each part has a stamp, which changes with its looks. Only parts whose stamps are not `known` are drawn.

    If the `page` is gone, the first is given.
    """
    root, where = Scope(document.model), where_of(arguments)
    if where.page >= len(root.module_named(where.module).model.presentation.diagram.view.frames):
        where = Where(where.module)
    sheet, known = Sheet(root, where), set(as_texts("known", arguments.get("known", [])))
    scope, painter = sheet.scope, _Painter(sheet)
    stamps = {name: painter.stamp(name, part) for name, part in sheet.parts.items()}
    above = [own for own in root.all_scopes() if own.path == scope.path[: len(own.path)]]
    return {
        "version": document.version,
        **where._asdict(),
        "trail": [{"module": own.prefix[:-1], "name": own.name} for own in above],
        "pages": [frame.title for frame in sheet.whole.frames],
        "hidden": len(scope.model.presentation.diagram.hidden - sheet.whole.originals().keys()),
        "top": sheet.top,
        "stamps": stamps,
        "parts": {name: painter.describe(part) for name, part in sheet.parts.items() if stamps[name] not in known},
    }


class _Painter:
    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.scope = sheet, sheet.scope
        sheet.view.drop_default_colours()
        self.ids = {part: name for name, part in sheet.parts.items() if isinstance(part, Icon)}
        self.links = links_at_valves(sheet.view)

    def stamp(self, name: str, part: Part) -> str:
        looks = self.scope.prefix, name, self._looks(part)
        return blake2b(repr(looks).encode(errors="surrogatepass"), digest_size=8).hexdigest()

    def _looks(self, part: Part) -> object:
        """All that its picture and its description depend on."""
        scope = self.scope
        if isinstance(part, Link):
            target = scope.model.variables.get(part.target.node)
            ends = [(label_of(end, scope), _OUTLINE(end)) for end in (part.source, part.target)]
            marks = part.angle, part.polarity, part.delayed, part.points, part.colour
            return ends, marks, isinstance(target, Stock) and link_group(part, scope)
        if not isinstance(part, Icon):
            return part
        if part.kind == "module":
            return _ICON(part), symbol_group(part, scope, {})
        variable = scope.model.variables[part.node]
        links = [(_OUTLINE(link.source), _OUTLINE(link.target), link.angle) for link in self.links.get(part, ())]
        roles = self._feed(part), part.node in scope.carriers, self._ends(part)
        return _ICON(part), variable.name, variable.structure[:8], roles, links

    def _feed(self, icon: Icon) -> str | None:
        feed = self.scope.feeds.get((self.scope, icon.node))
        return feed and feed[0].label_of(feed[1])

    def _ends(self, flow: Icon) -> list[str | None]:
        return [self.ids[stock] if stock else None for stock in self.sheet.stocks_of(flow)] if flow.pipe else []

    def describe(self, part: Part) -> Arguments:
        """Its SVG, and the geometry that gestures need."""
        scope = self.scope
        described: dict[str, Any]
        if isinstance(part, Link):
            group, arc = link_group(part, scope), visible_arc(part)
            bend = 0 if part.angle is None else bend_at(part.source, part.target, part.angle)
            described = {"kind": "connector", "ends": [self.ids[part.source], self.ids[part.target]], "bend": bend}
            described["handles"] = [arc.start, arc.at(0.5), arc.end] if arc else []
        elif isinstance(part, Icon):
            group = symbol_group(part, scope, {link: visible_arc(link) for link in self.links.get(part, [])})
            named = scope.model.modules[part.node[1:]] if part.kind == "module" else scope.model.variables[part.node]
            if feed := self._feed(part):
                group.tip += f", which stands for {feed}"
            described = {"kind": part.kind, "label": label_of(part, scope), "text": named.name, "ghost": part.ghost}
            described |= {"box": part.box, "labelBox": part.label_box, "pipe": part.pipe, "ends": self._ends(part)}
            if isinstance(named, Variable) and part.shape != "name_only":
                # The sign of a graphical function or of a conveyor lies where the path goes.
                described["isPatterned"] = named.discrete is not None if isinstance(named, Stock) else has_curve(named)
        else:
            kind = "sector" if part.kind == "group" else "text"
            group, described = Group(kind, note_marks(part)), {"kind": kind, "text": part.text, "box": part.box}
        return described | {"svg": group_to_svg(group)}


def _whereabouts(document: Document, arguments: Arguments) -> Arguments:
    """The module and the view that define a variable."""
    text = as_text("variable", arguments.get("variable"))
    home, variable = _best_match(Scope(document.model), text, where_of(arguments).module)
    pages = Sheet(home.root, Where(home.prefix[:-1])).pages
    page = next((at for at, view in enumerate(pages) if key(variable.name) in view.originals()), 0)
    return {"module": home.prefix[:-1], "page": page, "label": home.label_of(variable)}


def _best_match(root: Scope, text: str, module: str) -> tuple[Scope, Variable]:
    """The variable of that name, or else the shortest whose name holds the text, in the open module if there is one."""
    try:
        return root.locate(text)
    except ModelError as error:
        matches = [(scope, own) for scope, own in root.all_variables() if key(text) in key(scope.label_of(own))]
        if not matches:
            raise ModelError(error.faults[0].cause) from None
    return min(matches, key=lambda match: (match[0].prefix[:-1] != module, len(match[1].name)))


def _copy(document: Document, arguments: Arguments) -> Arguments:
    sheet = Sheet(Scope(document.model), where_of(arguments))
    return {"text": to_xmile(copy_of(sheet, as_texts("parts", arguments.get("parts")))).decode()}


def _members(document: Document, arguments: Arguments) -> Arguments:
    """A module's variables, with what feeds each."""
    scope = Scope(document.model).module_named(where_of(arguments).module)
    feeds = {scope.label_of(variable): scope.feed_of(variable) for variable in scope.model}
    return {"members": [[label, feed and feed[0].label_of(feed[1])] for label, feed in feeds.items()]}


ANSWERS = {"sheet": _sheet, "whereabouts": _whereabouts, "copy": _copy, "members": _members}
