"""Each loop's share of its group: its score over the sum of the sizes of the scores of all the group's loops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import islice, pairwise

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from builder.errors import ModelError
from runners.analysis.loops.cycles import FactoredLoops, Link, Loop, StrongestLoops, TooManyLoops, strong_components
from runners.analysis.loops.link_scores import LinkScores

Scores = dict[Loop, np.ndarray]
# Scores that differ by less than this fraction are equal.
TIE = 1e-9
_ROUNDING = 1e-12
_SEARCH_WORK = 2e7
_LEAST_EFFORT = 0.01


@dataclass(frozen=True)
class LoopGroup:
    """The loops of one strongly connected component. Shares are signed, and NaN where they are not known.

    `count` is the number of loops that carry change at some time, or None if that is not known.
    `paths`, `polarities`, `scores` and `shares` have a row for each listed loop, the strongest first.
    `others` holds the share of all the rest, by polarity. `is_whole` tells whether every loop is listed.
    If it `is_beyond_counting`, a search found those that are, and no share is known.
    """

    count: int | None
    paths: list[str]
    polarities: list[str]
    scores: np.ndarray
    shares: np.ndarray
    others: dict[str, np.ndarray]
    is_whole: bool
    is_beyond_counting: bool = False


def score_groups(links: LinkScores, most: int) -> list[LoopGroup]:
    """Each group lists its `most` strongest loops, and any other that is the strongest at some time."""
    groups, effort = [], 1.0
    for graph in strong_components(nx.DiGraph(list(links.scores))):
        with np.errstate(all="ignore"):
            groups.append(_score_group(links, graph, most, effort))
        if groups[-1].is_beyond_counting:
            # An array can repeat such a group a hundred times, and each would take seconds to give up on.
            effort = max(effort / 4, _LEAST_EFFORT)
    return groups


def _score_group(links: LinkScores, graph: nx.DiGraph, most: int, effort: float) -> LoopGroup:
    # A group at rest has only rounding left to score.
    moving = links.moving[:, list(graph)].any(axis=1)
    by_link = {link: links.scores[link] * moving for link in graph.edges}
    acting = {link: scores for link, scores in by_link.items() if scores.any()}
    try:
        factored = FactoredLoops(list(acting), len(links.times), effort)
    except TooManyLoops:
        return _beyond_counting(links, acting, most)
    sizes = [np.abs(scores) for scores in acting.values()]
    total, net = (factored.fold(values)[factored.root] * moving for values in (sizes, list(acting.values())))
    if not np.isfinite(total).all():
        time = links.times[np.isfinite(total).argmin()]
        cause = f"the scores of its loops are too large for a number at time {time:g}; stop the run before then"
        raise ModelError(cause, variable=links.names[min(graph)])
    divisor = _or_one(total)
    found = _strongest(StrongestLoops(factored, sizes), divisor, acting, most) if total.any() else {}
    others = _others(found, total, net)
    is_whole = len(acting) == len(by_link) and factored.fold([1] * len(acting))[factored.root] == len(found)
    if not (others or is_whole):
        room = max(0, most - len(found))
        cycles = (rotated(tuple(cycle), min(cycle)) for cycle in nx.simple_cycles(graph))
        inactive = list(islice((loop for loop in cycles if loop not in found), room + 1))
        found |= {loop: _score(loop, by_link) for loop in inactive[:room]}
        is_whole = len(inactive) <= room
    paths, polarities, scores = _ranked(links, found, divisor)
    known = np.ones(len(links.times))
    for label in {links.label_of[node] for node in graph} & links.unscored.keys():
        known[links.unscored[label]] = np.nan
    others = {polarity: share * known for polarity, share in others.items()}
    is_known = not (links.is_sampled or np.isnan(known).any())
    count = factored.count_active(list(acting.values())) if is_known else None
    return LoopGroup(count, paths, polarities, scores, scores / divisor * known, others, is_whole)


def _beyond_counting(links: LinkScores, acting: dict[Link, np.ndarray], most: int) -> LoopGroup:
    found = {loop: _score(loop, acting) for loop in strong_loops(links, nx.DiGraph(list(acting)))}
    divisor = _or_one(sum(map(np.abs, found.values()), np.zeros(len(links.times))))
    paths, polarities, scores = _ranked(links, found, divisor)
    unknown = np.full_like(scores[:most], np.nan)
    return LoopGroup(
        None, paths[:most], polarities[:most], scores[:most], unknown, {}, is_whole=False, is_beyond_counting=True
    )


def _strongest(search: StrongestLoops, divisor: np.ndarray, acting: dict[Link, np.ndarray], most: int) -> Scores:
    """Those with the largest mean shares, and those that lead at some time."""
    found = {loop: _score(loop, acting) for loop in search.by_weight(1 / divisor, most)}
    greatest = reduce(np.maximum, map(np.abs, found.values()), np.zeros(len(divisor)))
    for moment, leading in enumerate((search.greatest * (1 - TIE)).tolist()):
        if greatest[moment] < leading:
            loop = search.at(moment)
            found[loop] = _score(loop, acting)
            greatest = np.maximum(greatest, np.abs(found[loop]))
    return found


def _others(found: Scores, total: np.ndarray, net: np.ndarray) -> dict[str, np.ndarray]:
    """The shares of the loops not found, given the sums of the absolute and of the signed scores of all loops."""
    size, signed = total - sum(map(np.abs, found.values())), net - sum(found.values())
    rests = {"reinforcing": (signed + size) / 2 / _or_one(total), "balancing": (signed - size) / 2 / _or_one(total)}
    rests = {polarity: np.where(np.abs(rest) > _ROUNDING, rest, 0) for polarity, rest in rests.items()}
    return {polarity: rest for polarity, rest in rests.items() if rest.any()}


def _ranked(links: LinkScores, found: Scores, divisor: np.ndarray) -> tuple[list[str], list[str], np.ndarray]:
    """The paths, polarities and scores of those loops, the strongest first."""
    loops, scores = list(found), np.reshape(list(found.values()), (-1, len(divisor)))
    shares = scores / divisor
    order = np.argsort(-np.abs(shares).mean(axis=1).round(12), kind="stable")
    return [_path(links, loops[row]) for row in order], [_polarity(shares[row]) for row in order], scores[order]


def _score(loop: Loop, by_link: dict[Link, np.ndarray]) -> np.ndarray:
    return reduce(np.multiply, [by_link[link] for link in pairwise(loop + loop[:1])])


def _or_one(total: np.ndarray) -> np.ndarray:
    return np.where(total > 0, total, 1)


def _polarity(shares: np.ndarray) -> str:
    noticed = 1e-6 * np.abs(shares).max()
    signs = (bool((shares > noticed).any()), bool((shares < -noticed).any()))
    return {(True, False): "reinforcing", (False, True): "balancing", (True, True): "changing"}.get(signs, "inactive")


def _path(links: LinkScores, loop: Loop) -> str:
    """From a stock round to itself. Of what was taken out of an equation, only the stages are shown."""
    added, stocks = links.probed.unfolding.owners, links.stocks
    shown = tuple(node for node in loop if node in stocks or links.label_of[node] not in added) or loop
    first = min(shown, key=lambda node: (links.label_of[node] in added, node not in stocks, node))
    return " -> ".join(links.names[node] for node in (*rotated(shown, first), first))


def strong_loops(links: LinkScores, graph: nx.DiGraph) -> list[Loop]:
    """At sampled times, the strongest loop by each link into a stock: Dijkstra's shortest path in -log(share).

    This serves a group that has too many loops to count. It may miss stronger ones.
    """
    nodes = np.array(sorted(graph))
    # Older releases of scipy search only graphs with 32-bit indices.
    causes, effects = np.searchsorted(nodes, np.array(graph.edges).T).astype(np.int32)
    magnitudes = np.abs([links.scores[edge] for edge in graph.edges])
    stocks = np.array([place for place, node in enumerate(nodes) if node in links.stocks] or [0])
    searches = max(1, int(_SEARCH_WORK / len(links.scores)))
    moments = np.linspace(0, len(links.times) - 1, np.clip(searches // len(stocks), 5, 40)).astype(int)
    found: set[Loop] = set()
    for turn, moment in enumerate(np.unique(moments)):
        live = magnitudes[:, moment] > 0
        sizes = magnitudes[live, moment]
        costs = 1e-6 - np.log(np.maximum(sizes / np.bincount(effects[live], sizes)[effects[live]], 1e-300))
        matrix = csr_array((costs, (causes[live], effects[live])), (len(nodes), len(nodes)))
        for stock in np.roll(stocks, turn)[:: -(-len(stocks) * len(moments) // searches)]:
            before = dijkstra(matrix, indices=stock, return_predecessors=True)[1].tolist()
            for last in causes[live & (effects == stock)]:
                path = [last]
                while path[-1] >= 0 and path[-1] != stock:
                    path.append(before[path[-1]])
                if path[-1] == stock:
                    found.add(rotated(tuple(nodes[path[::-1]].tolist()), int(nodes[min(path)])))
    return sorted(found)


def rotated(loop: Loop, first: int) -> Loop:
    return loop[loop.index(first) :] + loop[: loop.index(first)]
