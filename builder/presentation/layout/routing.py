"""How each connector bends, and on which side each label goes, so that they keep out of each other's way."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from builder.presentation.arcs import bearing, bend_at
from builder.presentation.layout.plane import cross, crossings, inside
from builder.presentation.layout.space import Item, Space
from builder.presentation.view import Box, Icon, Link

LabelPlace = tuple[str, float | None]

_TURNS = np.array([sign * turn for turn in (15, 7, 24, 33, 43, 54, 66) for sign in (1, -1)])
LABEL_PLACES = (
    ("bottom", None), ("top", None), ("right", None), ("left", None),
    ("right", 315.0), ("left", 225.0), ("right", 45.0), ("left", 135.0),
)  # fmt: skip
_SHARES = np.linspace(0, 1, 33)
_STRUCK_THROUGH, _CORNER, _COSTLY = 4.0, 0.4, 1.1


def paths_of(links: list[Link], bends: np.ndarray | None = None) -> np.ndarray:
    """Points along each link as it is, or along one link for each of the `bends`."""
    if bends is None:
        bends = np.array([0 if own.angle is None else bend_at(own.source, own.target, own.angle) for own in links])
    start = np.array([complex(link.source.x, link.source.y) for link in links])[:, None]
    end = np.array([complex(link.target.x, link.target.y) for link in links])[:, None]
    bend = np.where(abs(bends) < 1e-4, 1e-4, bends)[:, None]
    return start + (end - start) * np.sin(bend * _SHARES) / np.sin(bend) * np.exp(-1j * bend * (1 - _SHARES))


class Router:
    """Links or symbols that are listed together in `alike` get the same bend or the same side."""

    def __init__(self, links: list[Link], space: Space, alike: Sequence[Sequence[Link | Icon]] = ()) -> None:
        self.links, self.space = links, space
        self.alike: dict[Link | Icon, Sequence] = {member: group for group in alike for member in group}
        self.rows = {link: row for row, link in enumerate(links)}
        self.paths = paths_of(links)
        self.links_of: dict[Icon, list[Link]] = {}
        for link in links:
            for end in (link.source, link.target):
                self.links_of.setdefault(end, []).append(link)

    def route(self, links: list[Link], symbols: list[Icon]) -> None:
        """Bend these links and move the labels of these symbols."""
        links = [link for link in links if self._group(link)[0] is link]
        symbols = [symbol for symbol in symbols if self._group(symbol)[0] is symbol]
        # At first a link may ignore the labels at its ends, which then step aside.
        for own_labels in (0.05, 1.0):
            for link in links:
                self._bend(link, own_labels)
            for symbol in symbols:
                self.move_label(symbol)
        for symbol in symbols:
            self._clear_label(symbol, set(links))

    def review(self) -> tuple[float, list[Icon]]:
        """Bend every link afresh. Gives the total cost, and the symbols at the ends of costly links or under them."""
        costs = [self._bend(link, 1.0) for link in self.links]
        found = [symbol for symbol in self.links_of if self._through_label(symbol)]
        found += [end for link, cost in zip(self.links, costs) if cost > _COSTLY for end in (link.source, link.target)]
        length = abs(self.paths[:, -1] - self.paths[:, 0]).sum()
        return round(sum(costs) + length / 150, 3), list(dict.fromkeys(found))

    def reroute_around(self, moved: list[Icon]) -> None:
        links = list(dict.fromkeys(link for symbol in moved for link in self.links_of[symbol]))
        for link in links:
            self._bend(link, 0.05)
        links = list(dict.fromkeys([*links, *(link for symbol in moved for link in self._through_label(symbol))]))
        self.route(links, list(dict.fromkeys(end for link in links for end in (link.source, link.target))))

    def move_label(self, symbol: Icon, *, corners: bool = True) -> None:
        if symbol.shape != "circle":
            return
        places = self._free_places(symbol, corners=corners)
        costs = np.array([_CORNER * (angle is not None) for _, angle in places])
        for member in self._group(symbol):
            hits = inside(self.paths, [member.label_box_at(*place) for place in places], 3)
            costs += hits.any(2).sum(1) + 0.05 * hits.sum((1, 2))
        self._put_label(symbol, places[int(np.argmin(np.round(costs, 4)))])

    def _group(self, member: Link | Icon) -> Sequence:
        return self.alike.get(member, (member,))

    def _through_label(self, symbol: Icon) -> list[Link]:
        links = [self.links[row] for row in np.flatnonzero(inside(self.paths, [symbol.label_box], 1)[0].any(1))]
        return links if symbol.shape == "circle" else [own for own in links if symbol not in (own.source, own.target)]

    def _clear_label(self, symbol: Icon, movable: set[Link]) -> None:
        """Try each place for a label that is still struck through, and bend the symbol's links to suit."""
        group = self._group(symbol)
        if symbol.shape != "circle" or not any(map(self._through_label, group)):
            return
        own = [link for member in group for link in self.links_of.get(member, ()) if link in movable][:12]

        def attempt(place: LabelPlace) -> float:
            self._put_label(symbol, place)
            cost = sum(self._bend(link, 1.0) for link in own) + _CORNER * (place[1] is not None)
            return round(cost + 3 * sum(link not in own for member in group for link in self._through_label(member)), 4)

        attempt(min(self._free_places(symbol, corners=True), key=attempt))

    def _free_places(self, symbol: Icon, *, corners: bool) -> list[LabelPlace]:
        def is_free(member: Icon, place: LabelPlace) -> bool:
            blocking = self.space.touching(member.label_box_at(*place).grown(6))
            return all(item.owner is member and item.part != "pipe" for item in blocking)

        present = symbol.label_side, symbol.label_angle
        places = dict.fromkeys([*LABEL_PLACES[: None if corners else 4], present])
        return [own for own in places if own == present or all(is_free(member, own) for member in self._group(symbol))]

    def _put_label(self, symbol: Icon, place: LabelPlace) -> None:
        if place != (symbol.label_side, symbol.label_angle):
            for member in self._group(symbol):
                self.space.remove(member)
                member.label_side, member.label_angle = place
                self.space.add(member)

    def _bend(self, link: Link, own_labels: float) -> float:
        options = [self._options(member, own_labels) for member in self._group(link)]
        costs = np.round(np.sum([own for _, _, own in options], axis=0), 4)
        best = int(np.argmin(costs))
        for member, (angles, paths, _) in zip(self._group(link), options):
            member.angle, self.paths[self.rows[member]] = float(angles[best]), paths[best]
        return float(costs[best])

    def _options(self, link: Link, own_labels: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The angles at which the link may set out, with the path and the cost of each."""
        source, target = link.source, link.target
        angles = np.round(bearing(source, target.x, target.y) + _TURNS, 2) % 360
        bends = np.array([bend_at(source, target, angle) for angle in angles.tolist()])
        paths = paths_of([link], bends)
        window = Box(paths.real.min(), paths.imag.min(), paths.real.max(), paths.imag.max())
        costs = abs(abs(bends) - 0.3) * (0.5 + abs(paths[0, -1] - paths[0, 0]) / 400) + self._inwards(link, paths)
        return (
            angles,
            paths,
            costs + self._obstacles(link, paths, window, own_labels) + self._tangles(link, paths, window),
        )

    def _inwards(self, link: Link, paths: np.ndarray) -> np.ndarray:
        """Links bulge away from their neighbours, which makes loops round."""
        start, end = paths[0, 0], paths[0, -1]
        rows = [self.rows[other] for symbol in (link.source, link.target) for other in self.links_of[symbol]]
        side = np.sign(np.round(cross(end - start, self.paths[rows][:, [0, -1]].mean() - start)))
        return 0.2 * (np.sign(cross(end - start, paths[:, len(_SHARES) // 2] - start)) == side)

    def _obstacles(self, link: Link, paths: np.ndarray, window: Box, own_labels: float) -> np.ndarray:
        def weight(item: Item) -> float:
            if item.owner is not link.source and item.owner is not link.target:
                # A link that passes behind a symbol seems to start there.
                return {"connector": 0, "pipe": 0.6, "body": 3 * _STRUCK_THROUGH}.get(item.part, _STRUCK_THROUGH)
            label = 0 if item.owner.label_side == "center" else _STRUCK_THROUGH * own_labels
            return {"body": 0, "label": label, "pipe": 2}.get(item.part, _STRUCK_THROUGH)

        items = self.space.touching(window.grown(5))
        shown = ~inside(paths, [link.source.box, link.target.box], 0).any(0)
        hits, grazes = (inside(paths, [item.box for item in items], margin) & shown for margin in (3, 7))
        # A link that sets out under a pipe would seem to come from the pipe.
        hidden = hits[[at for at, item in enumerate(items) if item.part == "pipe"], :, :8].any((0, 2))
        weights = np.array([weight(item) for item in items])[:, None]
        return ((hits.any(2) + 0.1 * grazes.sum(2)) * weights).sum(0) + hidden

    def _tangles(self, link: Link, paths: np.ndarray, window: Box) -> np.ndarray:
        near = np.asarray(inside(self.paths, [window], 5)[0].any(1))
        near[self.rows[link]] = False
        own, others = paths[:, ::4], self.paths[near, ::4]
        crossed = crossings(own[:, :-1, None], own[:, 1:, None], others[:, :-1].ravel(), others[:, 1:].ravel())
        costs = 0.6 * crossed.sum((1, 2))
        # Arrowheads need room, and two links that run together read as one.
        for end, beside, weight in ((-1, -3, 5.0), (0, 4, 1.0)):
            place = paths[0, end]
            arriving = self.paths[near & (abs(self.paths[:, -1] - place) < 1), -3]
            leaving = self.paths[near & (abs(self.paths[:, 0] - place) < 1), 4]
            angles = abs(np.angle((paths[:, beside, None] - place) * (np.append(arriving, leaving) - place).conj()))
            costs += weight * np.maximum(0, 0.5 - angles.min(1, initial=1))
        return costs
