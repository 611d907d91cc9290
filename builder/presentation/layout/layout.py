"""Automatic layout. Nothing in it depends on fonts, the clock or hashing, so a model always gets the same picture."""

from __future__ import annotations

import copy
import math
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import Any

from builder.presentation.arcs import bend_plainly, course_bounds
from builder.presentation.layout.chains import Pipe, StockChain, find_chains, lay_chain
from builder.presentation.layout.pipes import PipeRouter, run_length
from builder.presentation.layout.search import Search, rough_layout
from builder.presentation.layout.space import Settler, Space, settle_near_neighbours
from builder.presentation.layout.stress import Springs
from builder.presentation.layout.twins import lay_out_twins
from builder.presentation.structure import Node, Pair, Structure, Thoroughness
from builder.presentation.text import extent, name_lines
from builder.presentation.view import FONT_SIZE, Box, Icon, Link, Note, View

_ONE_SECTOR, _SECTOR, _LARGEST_SPRINGS = 90, 40, 160
_GAP = 40
_ROUNDS, _FEW = 10, 10


def new_symbol(node: str, what: Node, font_size: float = FONT_SIZE, *, name_only: bool = False) -> Icon:
    symbol = Icon(node, what.kind, name_lines(what.name), font_size=font_size)
    if name_only:
        symbol.shape, symbol.label_side = "name_only", "center"
        width, height = extent(symbol.lines, font_size)
        # Stocks and modules keep a slim box.
        padding = 10 if what.kind in ("stock", "module") else 0
        symbol.width, symbol.height = width + padding, height + padding
    elif what.kind in ("stock", "module"):
        width, height = extent(symbol.lines, font_size)
        symbol.shape, symbol.label_side = "rectangle", "center"
        symbol.width = max(60, 20 * math.ceil(width / 20 + 0.6))
        symbol.height = max(40, 10 * math.ceil(height / 10 + 1.2))
    return symbol


def lay_out(structure: Structure, effort: Thoroughness, *, name_only: bool = False) -> View:
    """With `name_only`, stocks and flows are names like any other, and no loop is cut while the model fits a sector."""
    if structure.sectors:
        return _lay_out_sectors(structure, effort)
    if effort is Thoroughness.QUICK:
        return _lay_out(structure, effort, name_only)
    parts = tuple(structure.nodes.items()), tuple(structure.ends.items()), tuple(structure.links), structure.ghosts
    return copy.deepcopy(_remembered(parts, effort, name_only))


@lru_cache(maxsize=32)
def _remembered(parts: tuple[Any, ...], effort: Thoroughness, name_only: bool) -> View:
    """The search is slow, and a model is often saved and drawn again with only its numbers changed."""
    nodes, ends, links, ghosts = parts
    return _lay_out(Structure(dict(nodes), dict(ends), list(links), ghosts=ghosts), effort, name_only)


def _lay_out_sectors(structure: Structure, effort: Thoroughness) -> View:
    """Each of the author's sectors in a box of its own, and what is in none beside them."""
    members: dict[str, set[str]] = {title: set() for title in structure.sectors.values()}
    for node in structure.nodes:
        members.setdefault(structure.sectors.get(node, ""), set()).add(node)
    # A module cannot have a ghost, so its connectors cross from one sector to another.
    from_modules = [pair for pair in structure.links if structure.nodes[pair[0]].kind == "module"]
    crossing = [pair for pair in from_modules if structure.sectors.get(pair[0]) != structure.sectors.get(pair[1])]
    rest = replace(structure, links=[pair for pair in structure.links if pair not in crossing])
    whole = pack([_boxed(lay_out(rest.part(nodes), effort), title) for title, nodes in members.items()], in_order=True)
    icons = whole.originals()
    for source, target in crossing:
        whole.links.append(Link(icons[source], icons[target]))
        bend_plainly(whole.links[-1])
    return whole


def _boxed(view: View, title: str) -> View:
    if title:
        box = Box.around([view.bounds(), *course_bounds(view.links)]).grown(14)
        right = max(box.right, box.left + extent((title,), FONT_SIZE)[0] * 1.15 + 12)
        # On the grid that `pack` keeps to, so that the boxes line up.
        edges = (10 * round(edge / 10) for edge in (box.left, box.top - 16, right, box.bottom))
        view.notes.append(Note("group", title, Box(*edges), FONT_SIZE))
    return view


def _lay_out(structure: Structure, effort: Thoroughness, name_only: bool) -> View:
    symbols = {node: new_symbol(node, what, name_only=name_only) for node, what in structure.nodes.items()}
    pipes = [Pipe(symbols[flow], *(symbols.get(end or "") for end in ends)) for flow, ends in structure.ends.items()]
    # A ghost that is on no pipe is placed later, beside what it feeds.
    unplaced = structure.ghosts.difference(structure.ends, *structure.ends.values())
    placed = [symbol for node, symbol in symbols.items() if node not in unplaced]
    chains = [] if name_only else find_chains([own for own in placed if own.kind == "stock"], pipes)
    # In a small model all pipes are equally long, so that valves and clouds line up.
    run = min(200, max([run_length(pipe.flow) for pipe in pipes], default=0)) if len(pipes) <= 12 else 0
    for chain in chains:
        lay_chain(chain, PipeRouter(Space(), effort, run))
    bodies = [chain.symbols for chain in chains]
    chained = {symbol for body in bodies for symbol in body}
    bodies += [[symbol] for symbol in placed if symbol not in chained]
    limit = len(symbols) if len(symbols) <= (_LARGEST_SPRINGS if name_only else _ONE_SECTOR) else _SECTOR
    links = [(source, target) for source, target in structure.links if source not in unplaced]
    groups = find_sectors([[symbol.node for symbol in body] for body in bodies], links, limit)
    sectors = [
        Sector([chains[at] for at in group if at < len(chains)], [bodies[at][0] for at in group if at >= len(chains)])
        for group in groups
    ]
    home = {symbol.node: sector for sector in sectors for symbol in sector.symbols}
    uncut = []
    for source, target in structure.links:
        if source in home and home[source] is not home[target] and symbols[source].kind == "module":
            uncut.append(Link(symbols[source], symbols[target]))
        else:
            home[target].link(symbols[source], symbols[target], is_local=home.get(source) is home[target])
    view = pack([sector.arrange(effort, loops_stay_whole=name_only) for sector in sectors])
    view.links += uncut
    for node in structure.ghosts:
        symbols[node].ghost = True
    return view


class Sector:
    def __init__(self, chains: list[StockChain], loose: list[Icon]) -> None:
        self.chains, self.loose = [chain.symbols for chain in chains], loose
        self.chain_of = {symbol: index for index, chain in enumerate(self.chains) for symbol in chain}
        self.links: list[Link] = []
        self.ghosts: dict[str, Icon] = {}

    @property
    def symbols(self) -> list[Icon]:
        return [*self.chain_of, *self.loose]

    def link(self, source: Icon, target: Icon, *, is_local: bool) -> None:
        if not is_local:
            if source.node not in self.ghosts:
                self.ghosts[source.node] = source.as_ghost()
                self.loose.append(self.ghosts[source.node])
            source = self.ghosts[source.node]
        self.links.append(Link(source, target))

    def arrange(self, effort: Thoroughness, *, loops_stay_whole: bool) -> View:
        if len(self.symbols) > _LARGEST_SPRINGS or (not effort and len(self.chains) < 2 and len(self.loose) < 3):
            self._stack()
        elif effort and self.links:
            if not lay_out_twins(self.chains, self.loose, self.links):
                Search(self.chains, self.loose, self.links, effort).run(loops_stay_whole=loops_stay_whole)
            return View(self.symbols, self.links)
        elif len(self.chains) + len(self.loose) > 1:
            rough_layout(Springs(self.chains, self.loose, self.links, spread=1.25), self.loose, 1, 18)
        for link in self.links:
            bend_plainly(link)
        return View(self.symbols, self.links)

    def _stack(self) -> None:
        """Without springs, which are too slow for a crowd and not worth their start for a handful."""
        y = 0.0
        if len(self.chains) > 1:
            for chain in self.chains:
                box = View(chain).bounds()
                View(chain).shift(0, y - 10 * round(box.top / 10))
                y += 10 * round(box.height / 10) + 200
        space, waiting = Space(self.chain_of), self.loose
        while waiting := settle_near_neighbours(waiting, self.links, space):
            Settler(space).settle(waiting[0])


class _Groups:
    """A union-find of bodies, which cuts a large model into sectors that a reader can take in."""

    def __init__(self, bodies: list[list[str]]) -> None:
        self.body_of = {node: index for index, body in enumerate(bodies) for node in body}
        self.leaders, self.sizes = list(range(len(bodies))), [len(body) for body in bodies]

    def leader(self, body: int) -> int:
        while self.leaders[body] != body:
            self.leaders[body] = self.leaders[self.leaders[body]]
            body = self.leaders[body]
        return body

    def of(self, node: str) -> int:
        return self.leader(self.body_of[node])

    def merge(self, first: int, second: int, limit: float) -> bool:
        if first == second or self.sizes[first] + self.sizes[second] > limit:
            return False
        first, second = sorted((first, second))
        self.leaders[second] = first
        self.sizes[first] += self.sizes[second]
        return True


def find_sectors(bodies: list[list[str]], links: list[Pair], limit: int) -> list[list[int]]:
    """The numbers of the bodies (chains, or single nodes) in each sector. Those most closely linked go together."""
    groups = _Groups(bodies)
    uses, computed = Counter(source for source, _ in links), {target for _, target in links}
    for source, target in links:
        alone = groups.sizes[groups.of(source)] == 1
        if source not in computed and alone and uses[source] == 1:
            groups.merge(groups.of(source), groups.of(target), math.inf)
    for _ in range(_ROUNDS):
        ties: dict[tuple[int, int], float] = {}
        for source, target in links:
            first, second = groups.of(source), groups.of(target)
            if first != second:
                pair = min(first, second), max(first, second)
                ties[pair] = ties.get(pair, 0) + 1 / uses[source]
        busy: set[int] = set()
        for pair in sorted(ties, key=lambda pair: -ties[pair] / (groups.sizes[pair[0]] * groups.sizes[pair[1]]) ** 0.5):
            if busy.isdisjoint(pair) and groups.merge(*pair, limit):
                busy.update(pair)
        if not busy:
            break
    for source, target in links:
        sizes = groups.sizes[groups.of(source)], groups.sizes[groups.of(target)]
        if min(sizes) < _FEW:
            groups.merge(
                groups.of(source), groups.of(target), math.inf if sizes[0] == 1 and source not in computed else limit
            )
    sectors: dict[int, list[int]] = {}
    for body in range(len(bodies)):
        sectors.setdefault(groups.leader(body), []).append(body)
    return list(sectors.values())


def pack(views: list[View], *, in_order: bool = False) -> View:
    """In rows like books on shelves, `in_order` or the tall ones first, with the top left corner near the origin."""
    boxes = [view.bounds() for view in views]
    area = sum((box.width + _GAP) * (box.height + _GAP) for box in boxes)
    width = max([1.4 * math.sqrt(area), *(box.width for box in boxes)])
    whole, x, y, height = View(), 0.0, 0.0, 0.0
    for view, box in sorted(zip(views, boxes), key=lambda pair: 0 if in_order else -(pair[1].height // 80)):
        if x and x + box.width > width:
            x, y, height = 0, y + height + _GAP, 0
        whole.take(view, 10 * math.ceil((x + 30 - box.left) / 10), 10 * math.ceil((y + 30 - box.top) / 10))
        x, height = x + box.width + _GAP, max(height, box.height)
    return whole
