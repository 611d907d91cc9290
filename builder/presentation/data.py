"""What a model holds besides its equations: its diagram, its charts and its interface pages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter
from typing import Any, Generic, TypeVar

from builder.equations.tree import Name
from builder.names import key
from builder.presentation.charts import ChartDeclaration, with_names
from builder.presentation.interface import Chart, ChartStack, Interface
from builder.presentation.structure import FlowEnds, Pair, is_module, module_node
from builder.presentation.view import View, split_pages

T = TypeVar("T")
_Step = tuple[Callable[[Any, list[Any]], Any], Any]
# The earlier steps and the last, so that one more can be added without copying them.
_Chain = tuple["_Chain", _Step] | None


class Deferred(Generic[T]):
    """An immutable value, or a function that reads it on first use. It can be pickled if its functions can."""

    def __init__(self, source: T | Callable[[], Any], steps: Iterable[_Step] = ()) -> None:
        chain: _Chain = None
        for step in steps:
            chain = chain, step
        self._state: tuple[Any, _Chain] = source, chain

    def get(self) -> T:
        value, chain = self._state
        if callable(value):
            value = value()
        for change, alike in groupby(_steps_of(chain), itemgetter(0)):
            value = change(value, [item for _, item in alike])
        self._state = value, None
        return value

    def then(self, change: Callable[[T], Any]) -> Deferred[Any]:
        """What `change` makes of the value. If that has not been read yet, the change waits too."""
        source, chain = self._state
        return self.later(_in_turn, change) if callable(source) or chain else Deferred(change(source))

    def later(self, change: Callable[[T, list[Any]], Any], item: object) -> Deferred[Any]:
        """A change that always waits. Several like it in a row are made by one call, which is given all their items."""
        source, chain = self._state
        changed: Deferred[Any] = Deferred(None)
        changed._state = self.get if callable(source) and not chain else source, (chain, (change, item))
        return changed

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle would go down a long chain by recursion."""
        source, chain = self._state
        return Deferred, (source, _steps_of(chain))


def _steps_of(chain: _Chain) -> list[_Step]:
    steps = []
    while chain:
        chain, step = chain
        steps.append(step)
    return steps[::-1]


def _in_turn(value: Any, changes: list[Callable[[Any], Any]]) -> Any:
    for change in changes:
        value = change(value)
    return value


@dataclass(frozen=True, eq=False)
class StoredDiagram:
    """The diagram as its author left it, with the edits made since. `model.views` lays out whatever it lacks.

    The `view` is shared, so it must be copied before it is changed. All else is by node, the key of a variable.
    """

    view: View = field(default_factory=View)
    # Whether saving has to make a view: a declared model has none, and STELLA 10's is of an older form.
    needs_view: bool = True
    # What the author left out of the view. A picture shows these too, but saving does not add them.
    hidden: frozenset[str] = frozenset()
    # The links that edited equations have gained, and that have no connector yet.
    new_links: frozenset[Pair] = frozenset()
    # The title of each variable's sector, in the order of the sectors.
    sectors: Mapping[str, str] = field(default_factory=dict)
    # The ends of the y axes on which the author drew each variable's curves.
    curve_axes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    # Warnings of what the author made in another program, and a saved file will lack.
    not_saved: tuple[str, ...] = ()

    def all_sectors(self) -> dict[str, str]:
        """The `sectors`. If there are none, the author's views serve, as Vensim's do, or else the boxes drawn."""
        if self.sectors:
            return dict(self.sectors)
        pages = split_pages(self.view)
        if len(pages) > 1:
            return {node: title for title, view in pages.items() for node in view.originals()}
        return self.view.boxed()

    def with_sector(self, title: str, nodes: Sequence[str]) -> StoredDiagram:
        """With the nodes moved into that sector. Titles match as names do."""
        sectors = self.all_sectors()
        titles = list(dict.fromkeys([*sectors.values(), title]))
        sectors |= dict.fromkeys(nodes, next(own for own in titles if key(own) == key(title)))
        return replace(self, sectors=dict(sorted(sectors.items(), key=lambda pair: titles.index(pair[1]))))

    def renamed(self, renames: list[tuple[str, str]]) -> StoredDiagram:
        """With each node given that name, one after another."""
        names: dict[str, str] = {}
        originals: dict[str, list[str]] = {}
        for old, name in renames:
            moving, node = originals.get(old, [old]), _node_named(old, name)
            originals[old] = []
            originals[node] = originals.get(node, [node]) + moving
            names |= dict.fromkeys(moving, name)

        def new(node: Any) -> Any:
            return _node_named(node, names[node]) if node in names else node

        view = self.view.copy()
        for icon in view.symbols:
            if icon.node in names:
                icon.set_name(names[icon.node])
                icon.node = new(icon.node)
            icon.ends = icon.ends and FlowEnds(*map(new, icon.ends))
        return replace(
            self,
            view=view,
            hidden=frozenset(map(new, self.hidden)),
            new_links=frozenset((new(cause), new(effect)) for cause, effect in self.new_links),
            sectors={new(node): title for node, title in self.sectors.items()},
            curve_axes={new(node): ends for node, ends in self.curve_axes.items()},
        )

    def without(self, nodes: list[str]) -> StoredDiagram:
        """The pipes of a stock go with it, since they need new ends."""
        gone = set(nodes)
        flows = {icon.node for icon in self.view.symbols if icon.ends and not gone.isdisjoint(icon.ends)}
        return replace(
            self,
            view=self.view.without(gone | flows),
            hidden=self.hidden - gone,
            new_links=frozenset(pair for pair in self.new_links if gone.isdisjoint(pair)),
            sectors={node: title for node, title in self.sectors.items() if node not in gone},
            curve_axes={node: ends for node, ends in self.curve_axes.items() if node not in gone},
        )

    def rewired(self, node: str, gained: frozenset[Pair], lost: frozenset[Pair]) -> StoredDiagram:
        """After a change of the node's equation, for which the author's polarities may not hold."""
        if not self.view.symbols:
            return self
        kept = (link for link in self.view.links if link.pair not in lost)
        links = [replace(link, polarity="") if link.target.node == node else link for link in kept]
        return replace(self, view=replace(self.view, links=links), new_links=self.new_links - lost | gained)


@dataclass(frozen=True, eq=False)
class Presentation:
    """Immutable, so copies of a model share it. Readers defer its large parts, which a run never needs.

    `charts` are those of `model.chart`. The `interface` holds the charts that the author drew.
    """

    deferred_diagram: Deferred[StoredDiagram] = field(default=Deferred(StoredDiagram()))
    deferred_interface: Deferred[Interface] = field(default=Deferred(Interface()))
    charts: tuple[ChartDeclaration, ...] = ()
    # If not, saving need not read the diagram.
    is_diagram_edited: bool = False

    @property
    def diagram(self) -> StoredDiagram:
        return self.deferred_diagram.get()

    @property
    def interface(self) -> Interface:
        return self.deferred_interface.get()

    @cached_property
    def qualified_keys(self) -> set[str]:
        """The keys of the variables that its charts and pages name together with a module."""
        keys = set()

        def note(name: Name) -> Name:
            if len(name.keys) > 1:
                keys.add(name.keys[-1])
            return name

        self.interface.with_names(note)
        with_names(self.charts, note)
        return keys

    def whole_interface(self) -> Interface:
        """With the declared charts, which come after those beside the diagram, as they do in a saved file."""
        interface, declared = self.interface, [chart.as_chart() for chart in self.charts]
        if not declared:
            return interface
        contents = (item.content for page in interface.pages for item in page.objects)
        on_pages = {chart for content in contents if isinstance(content, ChartStack) for chart in content.charts}
        drawn: list[Chart] = [chart for chart in interface.charts if not chart.automatic]
        at = next((at for at, chart in enumerate(drawn) if chart in on_pages), len(drawn))
        return interface._replace(charts=(*drawn[:at], *declared, *drawn[at:]))

    def with_diagram(self, change: Callable[[StoredDiagram], StoredDiagram]) -> Presentation:
        return replace(self, deferred_diagram=self.deferred_diagram.then(change), is_diagram_edited=True)

    def with_node(self, old: str, name: str | None) -> Presentation:
        """With a node of the diagram renamed, or removed for None."""
        change, item = (StoredDiagram.without, old) if name is None else (StoredDiagram.renamed, (old, name))
        return replace(self, deferred_diagram=self.deferred_diagram.later(change, item), is_diagram_edited=True)

    def with_name(self, spellings: frozenset[tuple[str, ...]], new: str | None) -> Presentation:
        """With a variable renamed in the charts and on the pages, or removed for None.

        `spellings` are the keys of the names, with and without modules, that mean the variable here.
        """
        change = partial(_changed_name, spellings, new)
        if new is None:
            return self.with_names(change)
        interface = self.deferred_interface.later(_with_renames, (spellings, new))
        return replace(self, deferred_interface=interface, charts=with_names(self.charts, change))

    def with_names(self, change: Callable[[Name], Name | None]) -> Presentation:
        interface = self.deferred_interface.then(partial(Interface.with_names, change=change))
        return replace(self, deferred_interface=interface, charts=with_names(self.charts, change))


def _node_named(old: str, name: str) -> str:
    return module_node(name) if is_module(old) else key(name)


def _with_renames(interface: Interface, renames: list[tuple[frozenset[tuple[str, ...]], str]]) -> Interface:
    """Each name goes through those of the renames that concern it, in their order."""
    turns: dict[tuple[str, ...], list[int]] = {}
    for turn, (spellings, _) in enumerate(renames):
        for spelling in spellings:
            turns.setdefault(spelling, []).append(turn)

    def change(name: Any) -> Name:
        last = -1
        while later := [turn for turn in turns.get(name.keys, ()) if turn > last]:
            last = later[0]
            name = _changed_name(*renames[last], name)
        return name

    return interface.with_names(change)


def _changed_name(spellings: frozenset[tuple[str, ...]], new: str | None, name: Name) -> Name | None:
    if name.keys not in spellings:
        return name
    if new is None:
        return None
    # A name whose dots are its own has no module before it.
    return Name((new,) if (".".join(name.keys),) in spellings else (*name.parts[:-1], new))
