"""Finds the cycles of the graph of links. A loop's score is the product of its links' scores."""

from __future__ import annotations

import time
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from runners.analysis.loops.link_scores import LinkScores

Loop = tuple[int, ...]
_SECONDS_TO_LIST = 5
_SEARCH_WORK = 2e7


class ScoredLoop(NamedTuple):
    """`shares` is its relative loop score over time: its signed score over the sum of the sizes of its group's."""

    group: int
    polarity: str
    mean_share: float
    path: str
    shares: np.ndarray


def score_loops(links: LinkScores, most: int) -> tuple[list[ScoredLoop], list[int]]:
    """The loops of each group (a strongly connected component), and the groups that had too many to list."""
    graph = nx.DiGraph(list(links.scores))
    groups = [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]
    groups.sort(key=lambda group: (-len(group), group))
    deadline = time.monotonic() + _SECONDS_TO_LIST
    # The small groups go first, so that one large group cannot use up their time.
    listings = [_all_loops(_subgraph(graph, group), most, deadline) for group in reversed(groups)][::-1]
    scored = []
    for number, (members, found) in enumerate(zip(groups, listings), 1):
        if found is None:
            found = _strong_loops(links, _subgraph(graph, members), len(members) / sum(map(len, groups)))
        found, relative = _ranked(links, found, members, most)
        for loop, row in zip(found, relative):
            scored.append(ScoredLoop(number, _polarity(row), _mean_share(row, relative), _path(links, loop), row))
    return scored, [number for number, found in enumerate(listings, 1) if found is None]


def _subgraph(graph: nx.DiGraph, members: list[int]) -> nx.DiGraph:
    inside = set(members)
    return nx.DiGraph([(cause, effect) for cause in members for effect in graph[cause] if effect in inside])


def _all_loops(graph: nx.DiGraph, most: int, deadline: float) -> list[Loop] | None:
    # A group has at least this many loops.
    if graph.number_of_edges() - len(graph) + 1 > most or _has_more_loops(graph, most):
        return None
    found: list[Loop] = []
    for cycle in nx.simple_cycles(graph):
        found.append(tuple(cycle))
        if len(found) > most or (len(found) > 50 and time.monotonic() > deadline):
            return None
    return found


def _has_more_loops(graph: nx.DiGraph, most: int) -> bool:
    """True only if it surely has. Counts, without listing them, the loops that run back once in a depth-first order."""
    order = list(nx.dfs_postorder_nodes(graph))[::-1]
    place = {node: index for index, node in enumerate(order)}
    forward = [[place[effect] for effect in graph[node] if place[effect] > place[node]] for node in order]
    count = 0
    for start, node in enumerate(order):
        if ends := [place[cause] for cause in graph.pred[node] if place[cause] >= start]:
            paths = [0] * len(order)
            paths[start] = 1
            for at in range(start, max(ends)):
                for later in forward[at] if paths[at] else ():
                    paths[later] += paths[at]
            if (count := count + sum(paths[end] for end in ends)) > most:
                return True
    return False


def _strong_loops(links: LinkScores, graph: nx.DiGraph, budget: float) -> list[Loop]:
    """At sampled times, the strongest loop by each link into a stock: Dijkstra's shortest path in -log(share)."""
    nodes = np.array(sorted(graph))
    # Older releases of scipy search only graphs with 32-bit indices.
    causes, effects = np.searchsorted(nodes, np.array(graph.edges).T).astype(np.int32)
    magnitudes = np.abs([links.scores[edge] for edge in graph.edges])
    stocks = np.array([place for place, node in enumerate(nodes) if node in links.stocks] or [0])
    searches = max(1, int(budget * _SEARCH_WORK / len(causes)))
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
                    found.add(_rotated(tuple(nodes[path[::-1]].tolist()), int(nodes[min(path)])))
    return sorted(found)


def _rotated(loop: Loop, first: int) -> Loop:
    return loop[loop.index(first) :] + loop[: loop.index(first)]


def _ranked(links: LinkScores, found: list[Loop], members: list[int], most: int) -> tuple[list[Loop], np.ndarray]:
    """The strongest first, with each one's score as a share of all. A group at rest has only rounding left to score."""
    with np.errstate(all="ignore"):
        scores = np.array([np.prod([links.scores[edge] for edge in pairwise(loop + loop[:1])], 0) for loop in found])
    scores = np.nan_to_num(scores, posinf=0, neginf=0).reshape(len(found), len(links.times))
    scores *= links.moving[:, members].any(axis=1)
    means = np.abs(_as_shares(scores)).mean(axis=1)
    order = np.argsort(-means.round(12), kind="stable")[:most]
    return [found[index] for index in order], _as_shares(scores[order])


def _as_shares(scores: np.ndarray) -> np.ndarray:
    total = np.abs(scores).sum(axis=0)
    return scores / np.where(total > 0, total, 1) + 0.0


def _mean_share(shares: np.ndarray, group: np.ndarray) -> float:
    return float(np.abs(shares).sum() / max(1, np.count_nonzero(group.any(axis=0))))


def _polarity(shares: np.ndarray) -> str:
    noticed = 1e-6 * np.abs(shares).max()
    signs = (bool((shares > noticed).any()), bool((shares < -noticed).any()))
    return {(True, False): "reinforcing", (False, True): "balancing", (True, True): "changing"}.get(signs, "inactive")


def _path(links: LinkScores, loop: Loop) -> str:
    """From a stock round to itself. Of what was taken out of an equation, only the stages are shown."""
    added, stocks = links.probed.unfolding.owners, links.stocks
    shown = tuple(node for node in loop if node in stocks or links.label_of[node] not in added) or loop
    first = min(shown, key=lambda node: (links.label_of[node] in added, node not in stocks, node))
    return " -> ".join(links.names[node] for node in (*_rotated(shown, first), first))
