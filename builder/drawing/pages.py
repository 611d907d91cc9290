"""The views of one model or module, ready to draw one at a time."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import cached_property
from numbers import Integral

import numpy as np

from builder.drawing.marks import draw
from builder.drawing.scene import Group, Scene, Text
from builder.drawing.symbols import INK
from builder.errors import ModelError, did_you_mean
from builder.model.scopes import Scope
from builder.model.views import Views
from builder.names import key
from builder.paths import without_folders
from builder.presentation.layout.routing import LABEL_PLACES, paths_of
from builder.presentation.layout.space import Item, Space
from builder.presentation.text import extent
from builder.presentation.view import Box, Icon, Link, View, split_pages

_STRAY, _BAND = 200, 50
_OWN = ("body", "label")
_SMALLEST_SHARE = 0.75


class Pages:
    """A model whose file has one view, or none, has one page."""

    def __init__(self, scope: Scope, views: Views | None = None) -> None:
        """`views` may be shared by the modules of one model, as it takes long to make for a large one."""
        views = views or Views(scope.root)
        self.scope, sheet = scope, views.complete(scope)
        self.name = scope.prefix[:-1] or without_folders(scope.root.model.name)
        # Once a note is drawn, a path in it may be broken over several lines.
        sheet.notes = [note._replace(text=without_folders(note.text)) for note in sheet.notes]
        for frame in sheet.frames:
            frame.title = without_folders(frame.title)
        sheet.drop_default_colours()
        if sheet.frames:
            # A file lists its ghosts last, so a sketch is drawn in the order that it will have once it is saved.
            sheet.symbols.sort(key=lambda icon: icon.ghost and icon.key is None)
        else:
            drop_stray_notes(sheet)
        self.views = {title or self.name: view for title, view in split_pages(sheet).items()}
        self.titles = tuple(self.views)
        self._scenes: dict[str, Scene] = {}

    def find(self, page: object) -> str:
        """The title of the page with this title or, failing that, this number from 1. None is the first."""
        if page is None:
            return self.titles[0]
        spelled = key(page) if isinstance(page, str) else ""
        number = int(spelled) if spelled.isdecimal() and len(spelled) < 10 else page
        for title in self.titles:
            if key(title) == spelled:
                return title
        if isinstance(number, Integral) and not isinstance(number, bool) and 1 <= int(number) <= len(self.titles):
            return self.titles[int(number) - 1]
        cause = f"there is no page {page!r:.60}{did_you_mean(str(page), self.titles)}"
        raise ModelError(f"{cause}\nThe pages are:\n{numbered(self.titles)}", file=self.scope.root.model.path)

    def title_of(self, node: str) -> str:
        """The page on which a variable is defined."""
        return self._homes.get(node, self.titles[0])

    @cached_property
    def _homes(self) -> dict[str, str]:
        return {node: title for title, view in reversed(self.views.items()) for node in view.originals()}

    def scene(self, title: str) -> Scene:
        if title not in self._scenes:
            tidy(self.views[title])
            self._scenes[title] = draw(
                self.views[title], self.scope, f"Stock-and-flow diagram of {self.subject(title)}"
            )
        return self._scenes[title]

    def with_heading(self, scene: Scene, title: str) -> Scene:
        """One page of several has its title above it."""
        return scene if len(self.titles) == 1 else with_heading(scene, title)

    def subject(self, title: str) -> str:
        return f"{self.name}: {title}" if len(self.titles) > 1 else self.name


def with_heading(scene: Scene, title: str) -> Scene:
    box = scene.bounds()
    size = max(14, round(box.width / 70))
    text = Text(title, box.left + 12, box.top - size / 2, size, INK, "start", bold=True)
    return Scene(scene.title, [Group("heading", [text]), *scene.groups])


def numbered(titles: tuple[str, ...]) -> str:
    return "\n".join(f"{number:3}  {title}" for number, title in enumerate(titles, 1))


def drop_stray_notes(view: View) -> None:
    """Leave out the notes that are far from the model."""
    near = View(view.symbols, notes=[note for note in view.notes if note.kind == "group"]).bounds().grown(_STRAY)
    view.notes = [note for note in view.notes if _shared_area(note.box, near)]


def tidy(view: View) -> None:
    """Labels that collide step aside, and names shrink to fit their boxes. Symbols and connectors stay put."""
    shaped = [symbol for symbol in view.symbols if symbol.shape != "name_only"]
    for symbol in shaped:
        if symbol.label_side == "center" and symbol.shape == "rectangle":
            width, height = extent(symbol.lines, symbol.font_size)
            fit = min(1, (symbol.width - 5) / max(width, 1), (symbol.height - 2) / max(height, 1))
            symbol.font_size *= max(_SMALLEST_SHARE, fit)
    space = Space(view.symbols, view.notes)
    passing = _Passing(view.links)

    def trouble(symbol: Icon, box: Box) -> float:
        items = [item for item in space.touching(box.grown(2)) if item.owner is not symbol or item.part not in _OWN]
        return sum([_collision(box, item) for item in items]) + passing.count(box)

    clear: set[Icon | None] = set()
    for symbol in [own for own in shaped if own.label_side != "center"] * 2:
        # A label's box is a little larger than its letters, so a graze is no reason to move it.
        if symbol in clear or (present := trouble(symbol, symbol.label_box.grown(-2))) < 1:
            clear.add(symbol)
            continue
        costs = [trouble(symbol, symbol.label_box_at(*place)) for place in LABEL_PLACES]
        if min(costs) < present:
            space.remove(symbol)
            symbol.label_side, symbol.label_angle = LABEL_PLACES[costs.index(min(costs))]
            space.add(symbol)
            clear -= {item.owner for item in space.touching(symbol.label_box.grown(1))}


class _Passing:
    """Points along the connectors, in order of their level band and then of x, so that a box's are found by halving."""

    def __init__(self, links: list[Link]) -> None:
        paths = paths_of(links)
        ends = (pick(part, axis=1).tolist() for pick in (np.min, np.max) for part in (paths.real, paths.imag))
        self.extents = list(map(Box, *ends))
        points = paths.ravel()
        bands = points.imag // _BAND
        order = np.lexsort((points.real, bands))
        self.bands, self.xs, self.ys = (own[order].tolist() for own in (bands, points.real, points.imag))
        self.links = (order // paths.shape[1]).tolist()

    def count(self, box: Box) -> int:
        """How many connectors go through it."""
        left, top, right, bottom = box.grown(3)
        found, first = set[int](), bisect_left(self.bands, top // _BAND)
        while first < len(self.bands) and self.bands[first] <= bottom // _BAND:
            last = bisect_right(self.bands, self.bands[first], first)
            within = range(bisect_right(self.xs, left, first, last), bisect_left(self.xs, right, first, last))
            found.update([self.links[at] for at in within if top < self.ys[at] < bottom])
            first = last
        return sum([box.overlaps(self.extents[link]) for link in found])


def _collision(label: Box, item: Item) -> float:
    """In units of one connector through the label."""
    area = _shared_area(label, item.box)
    if not area:
        return 0.4
    return 1.5 + area / 60 if item.part == "pipe" else 1000 + area


def _shared_area(first: Box, second: Box) -> float:
    across = min(first.right, second.right) - max(first.left, second.left)
    return max(0, across) * max(0, min(first.bottom, second.bottom) - max(first.top, second.top))
