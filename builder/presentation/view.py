"""A diagram's contents as plain data. Lengths are in Stella's pixels, and y grows downwards."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from builder.names import key
from builder.presentation.structure import FlowEnds
from builder.presentation.text import extent, name_lines, wrap

Point = tuple[float, float]
# Where a file keeps a part: the number of its view, and its position in that. The saver finds the part's tag by it.
TagKey = tuple[int, int]

CIRCLE = 18.0
FONT_SIZE = 11.0
SIDES = {"right": 0.0, "top": 90.0, "left": 180.0, "bottom": 270.0}
_STELLAS_DEFAULTS = ("#0000FF", "#FF007F")
_LABEL_GAP, _VALVE_GAP = 2.5, 4.5


@lru_cache(maxsize=1000)
def _directions(side: str, angle: float | None) -> tuple[Point, Point]:
    """From a symbol to its label, and from there to the label's middle: away from the sides, a corner lies nearest."""
    if side == "center":
        return (0.0, 0.0), (0.0, 0.0)
    radians = math.radians(SIDES[side] if angle is None else angle)
    across, down = round(math.cos(radians), 6), round(-math.sin(radians), 6)
    return (across, down), (max(-1, min(1, 2.5 * across)), max(-1, min(1, 2.5 * down)))


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def at(cls, x: float, y: float, width: float, height: float) -> Box:
        """Centred on (x, y)."""
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @classmethod
    def around(cls, boxes: Iterable[Box]) -> Box:
        lefts, tops, rights, bottoms = zip(*boxes)
        return cls(min(lefts), min(tops), max(rights), max(bottoms))

    def grown(self, margin: float) -> Box:
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def shifted(self, across: float, down: float) -> Box:
        return Box(self.left + across, self.top + down, self.right + across, self.bottom + down)

    def overlaps(self, other: Box) -> bool:
        return (
            self.left < other.right and other.left < self.right and self.top < other.bottom and other.top < self.bottom
        )

    def distance_to(self, point: Point) -> float:
        x, y = point
        return math.hypot(max(self.left - x, 0, x - self.right), max(self.top - y, 0, y - self.bottom))

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def centre(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2


def bounding(points: Iterable[Point]) -> Box:
    xs, ys = zip(*points)
    return Box(min(xs), min(ys), max(xs), max(ys))


@dataclass(eq=False, slots=True)
class Icon:
    """A stock, flow, converter or module, centred on (x, y). `node` is its id in the model's Structure.

    `shape` is "circle", "rectangle" or "name_only". A flow's place is its valve's, and `pipe` runs from its source
    to its sink; `ends` are the stocks that it was drawn between, and `clouds` says which ends are clouds.
    `name_box` is the size within which a bare name is wrapped, if its author chose one.
    """

    node: str
    kind: str
    lines: tuple[str, ...]
    shape: str = "circle"
    x: float = 0.0
    y: float = 0.0
    width: float = CIRCLE
    height: float = CIRCLE
    label_side: str = "bottom"
    label_angle: float | None = None
    font_size: float = FONT_SIZE
    pipe: tuple[Point, ...] = ()
    clouds: tuple[bool, bool] = (False, False)
    ghost: bool = False
    colour: str = ""
    fill: str = ""
    font_colour: str = ""
    ends: FlowEnds | None = None
    name_box: Point | None = None
    key: TagKey | None = None

    def set_name(self, name: str) -> None:
        """Wrap the label as the author's program would. A bare name takes the size of its text."""
        self.lines = name_lines(name, 10)
        if self.shape == "name_only":
            if self.name_box:
                self.lines = wrap(name.replace("_", " "), self.name_box[0] / self.font_size + 0.5)
            padding = 4 if self.kind in ("stock", "module") else 0
            self.width, self.height = (length + padding for length in extent(self.lines, self.font_size))
        elif self.label_side == "center" and self.shape == "rectangle":
            self.lines = wrap(name.replace("_", " "), self.width / self.font_size)

    @property
    def box(self) -> Box:
        return Box.at(self.x, self.y, self.width, self.height)

    @property
    def label_direction(self) -> Point:
        """Which way the label lies from the symbol: each part is from -1 to 1."""
        return _directions("center" if self.shape == "name_only" else self.label_side, self.label_angle)[0]

    @property
    def label_box(self) -> Box:
        return self.label_box_at(self.label_side, self.label_angle)

    def label_box_at(self, side: str, angle: float | None) -> Box:
        width, height = extent(self.lines, self.font_size)
        (across, down), (shift_x, shift_y) = _directions("center" if self.shape == "name_only" else side, angle)
        if self.shape == "rectangle":
            across, down = shift_x, shift_y
        gap = _VALVE_GAP if self.kind == "flow" else _LABEL_GAP
        x = self.x + across * (self.width / 2 + gap + 2) + shift_x * width / 2
        y = self.y + down * (self.height / 2 + gap) + shift_y * height / 2
        return Box.at(x, y, width, height)

    @property
    def footprint(self) -> Box:
        return Box.around((self.box, self.label_box))

    def as_ghost(self) -> Icon:
        ghost = replace(self, ghost=True, pipe=(), label_angle=None, name_box=None, key=None)
        if self.label_side != "center":
            ghost.label_side = "bottom"
        elif self.shape == "rectangle":
            width, height = extent(self.lines, self.font_size)
            ghost.width, ghost.height = max(44, 2 * round(width / 2) + 14), 2 * round(height / 2) + 14
        return ghost

    def shift(self, across: float, down: float) -> None:
        self.x, self.y = self.x + across, self.y + down
        if self.pipe:
            self.pipe = tuple([(x + across, y + down) for x, y in self.pipe])


@dataclass(eq=False, slots=True)
class Link:
    """A connector. It leaves its source at `angle`, in degrees anticlockwise from east, or passes through `points`."""

    source: Icon
    target: Icon
    angle: float | None = None
    polarity: str = ""
    delayed: bool = False
    points: tuple[Point, ...] = ()
    colour: str = ""
    key: TagKey | None = None

    @property
    def pair(self) -> tuple[str, str]:
        return self.source.node, self.target.node

    @property
    def is_along_pipe(self) -> bool:
        """Whether it goes from a stock to one of that stock's own flows."""
        if self.source.kind != "stock" or self.source.ghost or not self.target.pipe:
            return False
        box, pipe = self.source.box.grown(1), self.target.pipe
        return any(box.left < x < box.right and box.top < y < box.bottom for x, y in (pipe[0], pipe[-1]))


class Note(NamedTuple):
    """What a view holds besides the model. `kind` is "group", "text", "clockwise" or "counter_clockwise" (a loop)."""

    kind: str
    text: str
    box: Box
    font_size: float
    align: str = "left"
    colour: str = ""
    key: TagKey | None = None


@dataclass(eq=False)
class Frame:
    """The part of a diagram that its author drew as one view.

    Where a file keeps it as a `<view>` of its own, `number` says which, and its contents have been moved `down`.
    """

    title: str
    box: Box
    number: int | None = None
    down: float = 0.0


@dataclass
class View:
    """`panels` are the places of a saved view's graphs and tables, which are not drawn but must not be covered."""

    symbols: list[Icon] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    panels: list[Box] = field(default_factory=list)
    frames: list[Frame] = field(default_factory=list)

    def frame_at(self, point: Point) -> Frame:
        """The nearest frame, since what was added to a view may lie a little outside its frame."""
        return min(self.frames, key=lambda frame: frame.box.distance_to(point))

    def frame_of(self, icon: Icon) -> Frame:
        return self.frame_at((icon.x, icon.y))

    def share_frame(self, first: Icon, second: Icon) -> bool:
        return not self.frames or self.frame_of(first) is self.frame_of(second)

    def copy(self) -> View:
        twins = {icon: replace(icon) for icon in self.symbols}
        links = [replace(link, source=twins[link.source], target=twins[link.target]) for link in self.links]
        return View(list(twins.values()), links, [*self.notes], [*self.panels], list(map(replace, self.frames)))

    def without(self, nodes: Container[str]) -> View:
        """A view that shares this one's other parts."""
        symbols = [icon for icon in self.symbols if icon.node not in nodes]
        links = [link for link in self.links if link.source.node not in nodes and link.target.node not in nodes]
        return replace(self, symbols=symbols, links=links)

    def join_pipes(self, ends: Mapping[str, FlowEnds]) -> None:
        """Note each flow's stocks. A pipe ends in a cloud where it has none, or where that is only in another view."""
        stocks = [icon for icon in self.symbols if icon.kind == "stock"]
        for flow in self.symbols:
            flow.ends = ends.get(flow.node)
            if flow.pipe and flow.ends:
                source, sink = flow.ends
                flow.clouds = source is None, sink is None
                if self.frames:
                    beside = {own.node for own in stocks if own.node in flow.ends and self.share_frame(own, flow)}
                    flow.clouds = source not in beside, sink not in beside

    def drop_default_colours(self) -> None:
        """Stella's blue and pink are no choice of the author's."""

        def chosen(colour: str) -> str:
            return "" if colour in _STELLAS_DEFAULTS else colour

        for icon in self.symbols:
            icon.colour, icon.fill, icon.font_colour = map(chosen, (icon.colour, icon.fill, icon.font_colour))
        for link in self.links:
            link.colour = chosen(link.colour)
        self.notes = [note._replace(colour=chosen(note.colour)) for note in self.notes]

    def drop_keys(self) -> None:
        """For parts that go where they have no tags yet."""
        for icon in self.symbols:
            icon.key = None
        for link in self.links:
            link.key = None
        self.notes = [note._replace(key=None) for note in self.notes]

    def originals(self) -> dict[str, Icon]:
        return {symbol.node: symbol for symbol in self.symbols if not symbol.ghost}

    def boxed(self) -> dict[str, str]:
        """For each node that is drawn inside a sector's box, the title of that."""
        boxes, icons = [note for note in self.notes if note.kind == "group"], self.originals().values()
        return {icon.node: own.text for own in boxes for icon in icons if not own.box.distance_to((icon.x, icon.y))}

    def bounds(self) -> Box:
        boxes = [symbol.footprint for symbol in self.symbols] + [note.box for note in self.notes]
        boxes += [Box.at(x, y, 30, 30) for symbol in self.symbols for x, y in symbol.pipe]
        return Box.around(boxes or [Box(0, 0, 0, 0)])

    def shift(self, across: float, down: float) -> None:
        for symbol in self.symbols:
            symbol.shift(across, down)
        for link in self.links:
            link.points = tuple([(x + across, y + down) for x, y in link.points])
        self.notes = [note._replace(box=note.box.shifted(across, down)) for note in self.notes]
        self.panels = [panel.shifted(across, down) for panel in self.panels]
        for frame in self.frames:
            frame.box = frame.box.shifted(across, down)

    def take(self, other: View, across: float, down: float) -> None:
        """Move the contents of another view into this one."""
        other.shift(across, down)
        self.symbols += other.symbols
        self.links += other.links
        self.notes += other.notes
        self.panels += other.panels
        self.frames += other.frames


def by_frame(sheet: View) -> dict[Frame, View]:
    """The symbols and notes in each frame, with the links between them."""
    pages = {frame: View() for frame in sheet.frames}
    home = {symbol: pages[sheet.frame_of(symbol)] for symbol in sheet.symbols}
    for symbol, page in home.items():
        page.symbols.append(symbol)
    for link in sheet.links:
        if home[link.source] is home[link.target]:
            home[link.target].links.append(link)
    for note in sheet.notes:
        pages[sheet.frame_at(note.box.centre)].notes.append(note)
    return pages


def split_pages(sheet: View) -> dict[str, View]:
    """By title, made unique. A frame with nothing to draw is left out, and a sheet with no frames is one page."""
    if not sheet.frames:
        return {"": sheet}
    titled: dict[str, View] = {}
    for frame, page in by_frame(sheet).items():
        title, repeats = frame.title, 1
        while key(title) in map(key, titled):
            title = f"{frame.title} ({(repeats := repeats + 1)})"
        if page.symbols or page.notes:
            titled[title] = page
            # A graph is not drawn, but an outline explains the gap that it leaves among the rest.
            bounds = page.bounds()
            page.notes += [Note("group", "Graph", box, 9) for box in sheet.panels if not bounds.distance_to(box.centre)]
    return titled or {"": sheet}
