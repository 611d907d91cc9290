"""Wavefront scheduling: orders a large Cycle as `unrolled_in_order` would, but leaves its assignments as loops.

The graph of its elements is held in arrays of numbers. Once no loop is left in it, the elements fall into wavefronts:
sets whose members read only earlier sets. The elements that one assignment has in one wavefront become one loop.
Where it has as many in several wavefronts, as in the passes of a search, the same loop serves each in turn.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from builder import limits
from runners.compiler import ir
from runners.compiler.ir import Array, Value
from runners.compiler.ir.operations import OPERATIONS
from runners.compiler.ir.system import Assignment
from runners.compiler.ir.traverse import free_counters, nodes, substitute
from runners.compiler.order.unrolling import (
    LARGE_COMPONENT,
    Cycle,
    element_indices,
    giving_up,
    possible_positions,
    with_indices,
)

# Fewer elements than these, in all and for each assignment or wavefront, are about as soon unrolled.
_FEWEST_IN_ALL, _FEWEST_IN_A_LOOP = 600, 16
_MOST_FRONTS = 2000
# Short of these, an assignment is written out for each wavefront, and then runs sooner.
_FEWEST_TURNS, _FEWEST_REPEATED_OPERATIONS = 4, 12
# How many of an operation's first arguments can, as constants, make it drop another.
_CONDITIONS = {"select": 1, "and": 2, "or": 2}


class Elements:
    """All the elements of an assignment. The graph's nodes from `first` on stand for them, in row-major order."""

    def __init__(self, loops: list[Value], first: int) -> None:
        self.loops, self.first, self.shape = loops, first, tuple(map(ir.count_of, loops))
        self.size = math.prod(self.shape)
        self._known: dict[Value, Any] = dict(zip(loops, np.indices(self.shape, float, sparse=True)))
        self._positions = np.indices(self.shape, np.int32).reshape(len(loops), self.size)

    def numbers(self, value: Value, members: np.ndarray) -> np.ndarray | None:
        """The value for each of the members, if the element's position alone decides it."""
        if value in self.loops:
            return self._positions[self.loops.index(value)][members]
        numbers = self._evaluate(value)
        return None if numbers is None else np.broadcast_to(numbers, self.shape).flat[members]

    def _evaluate(self, value: Value) -> Any:
        if value.number is not None:
            return value.number
        if value not in self._known:
            self._known[value] = None
            if value.operation in OPERATIONS:
                arguments = [self._evaluate(argument) for argument in value.arguments]
                if all(argument is not None for argument in arguments):
                    with np.errstate(all="ignore"):
                        self._known[value] = np.vectorize(OPERATIONS[value.operation], [float])(*arguments)
        return self._known[value]


class _Batch(NamedTuple):
    """Some `members` of an assignment's elements, for which its value reads the same loads.

    `links` has a row of nodes, and under it the nodes that they need. Each `prefer` among the `terms` has a node for
    each member too, which needs what its first option reads. `ranks` has a column for each of those: the node, its
    member's node, and how many options it has.
    """

    assignment: Assignment
    elements: Elements
    members: np.ndarray
    links: np.ndarray
    terms: list[Value]
    ranks: np.ndarray


def in_wavefronts(cycle: Cycle, *, may_repeat: bool) -> list[Assignment] | None:
    """None if the cycle is small, is one long chain, or has a circle that no `prefer` can break.

    Only if it `may_repeat` does an assignment come several times, and write other elements each time.
    """
    fewest = max(_FEWEST_IN_ALL, _FEWEST_IN_A_LOOP * len(cycle.assignments))
    if not fewest < cycle.size <= limits.CYCLE_ELEMENTS:
        return None
    if not all(map(_has_plain_loops, cycle.assignments)):
        return None
    graph = _Graph(cycle)
    if any(batch.terms for batch in graph.batches) and not graph.break_loops():
        return None
    fronts = graph.fronts(min(cycle.size // _FEWEST_IN_A_LOOP, _MOST_FRONTS))
    if fronts is None:
        return None
    found = [pair for batch in graph.batches for pair in _by_front(batch, fronts, may_repeat)]
    return [assignment for _, assignment in sorted(found, key=lambda pair: pair[0])]


def _has_plain_loops(assignment: Assignment) -> bool:
    """Whether its loops alone pick the element, and no fold sets one of them again or takes its length from one."""
    folds = [node.arguments[0] for node in nodes(assignment.value, every_option=True) if node.operation == "fold"]
    return all(index.operation in ("counter", "const") for index in element_indices(assignment.target)) and not any(
        index in assignment.loops or free_counters(*index.arguments) for index in folds
    )


class _Graph:
    """Its first nodes are the elements of the assignments. An element needs cells, and a cell needs its writers."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle, self.count = cycle, 0
        self._block = cache(self._new_block)
        self._fixed_links: list[np.ndarray] = []
        self.batches: list[_Batch] = []
        loops = list(map(cycle.dependent_loops, cycle.assignments))
        every = [Elements(indices, self._add(math.prod(map(ir.count_of, indices)))) for indices in loops]
        for assignment, elements in zip(cycle.assignments, every):
            members = np.arange(elements.size)
            cells = self._read_by(assignment.target, elements, members)
            self._fixed_links.append(np.array([cells, elements.first + members]))
            self.batches += self._decided(assignment, elements, members)

    def _add(self, count: int) -> int:
        self.count += count
        return self.count - count

    def _new_block(self, array: Array, spans: tuple[range | None, ...]) -> np.ndarray:
        """A node for each slice of the array that has these spans. None is an axis on which a slice has one place."""
        shape = [1 if axis in self.cycle.parallel else size for axis, size in enumerate(array.shape)]
        sizes = [size if span is None else 1 for size, span in zip(shape, spans)]
        block = self._add(math.prod(sizes)) + np.arange(math.prod(sizes)).reshape(sizes)
        if any(span is not None for span in spans):
            part = tuple(slice(None) if span is None else slice(span.start, span.stop) for span in spans)
            cells = self._block(array, (None,) * len(spans))[part]
            self._fixed_links.append(np.array([np.broadcast_to(block, cells.shape).ravel(), cells.ravel()]))
        return block

    def _read_by(self, load: Value, elements: Elements, members: np.ndarray) -> np.ndarray:
        """For each member, the node of the cell or the slice that the load reads."""
        spans: list[range | None] = []
        places = []
        for axis, (index, size) in enumerate(zip(element_indices(load), load.array.shape)):
            numbers = 0.0 if axis in self.cycle.parallel else index.number
            numbers = elements.numbers(index, members) if numbers is None else numbers
            spans.append(possible_positions(index, size) if numbers is None else None)
            places.append(0 if numbers is None else np.where(numbers > 0, np.minimum(numbers, size - 1), 0).astype(int))
        return np.broadcast_to(self._block(load.array, tuple(spans))[tuple(places)], members.shape)

    def _decided(self, assignment: Assignment, elements: Elements, members: np.ndarray) -> Iterator[_Batch]:
        """A batch for each way in which the element's position decides the conditions, as in IF Age = 1."""
        for node in nodes(assignment.value, every_option=True):
            for condition in node.arguments[: _CONDITIONS.get(node.operation, 0)]:
                if (numbers := elements.numbers(condition, members)) is not None and np.isin(numbers, (0, 1)).all():
                    for number, places in _grouped(numbers):
                        value = substitute(assignment.value, {condition: ir.const(number)})
                        part = assignment.replacing(assignment.target, value, assignment.loops)
                        yield from self._decided(part, elements, members[places])
                    return
        yield self._batch(assignment, elements, members)

    def _batch(self, assignment: Assignment, elements: Elements, members: np.ndarray) -> _Batch:
        def links_from(readers: np.ndarray, values: Iterable[Value]) -> list[np.ndarray]:
            loads = [value for value in values if value.array in self.cycle.arrays]
            return [np.array([readers, self._read_by(load, elements, members)]) for load in loads]

        owners = elements.first + members
        terms = [node for node in nodes(assignment.value) if node.operation == "prefer"]
        links, ranks = [np.zeros((2, 0), int), *links_from(owners, assignment.loads)], [np.zeros((3, 0), int)]
        for term in terms:
            added = self._add(len(members)) + np.arange(len(members))
            links += [np.array([owners, added]), *links_from(added, nodes(term.arguments[0]))]
            ranks.append(np.array([added, owners, np.full(len(members), len(term.arguments))]))
        return _Batch(assignment, elements, members, np.hstack(links), terms, np.hstack(ranks))

    def _links(self) -> np.ndarray:
        # Older releases of scipy search only graphs with 32-bit indices.
        return np.hstack([*self._fixed_links, *(batch.links for batch in self.batches)], dtype=np.int32)

    def break_loops(self) -> bool:
        """False if some loop stays. In each round, a component gives up its best `prefer`, or all if it is large."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        while True:
            needing, needed = self._links()
            matrix = csr_array((np.ones(len(needed)), (needed, needing)), (self.count, self.count))
            count, component = connected_components(matrix, connection="strong")
            looping = np.count_nonzero(np.bincount(component) > 1)
            term, owner, options = np.hstack([batch.ranks for batch in self.batches])
            breakable = np.flatnonzero(component[term] == component[owner])
            breakable = breakable[np.lexsort((owner[breakable], -options[breakable]))]
            best = breakable[np.unique(component[owner[breakable]], return_index=True)[1]]
            if not looping or len(best) < looping:
                return not looping
            is_large = np.bincount(component[: self.cycle.size], minlength=count) > LARGE_COMPONENT
            chosen = np.zeros(len(term), bool)
            chosen[best] = chosen[breakable[is_large[component[owner[breakable]]]]] = True
            ends = np.cumsum([batch.ranks.shape[1] for batch in self.batches])
            self.batches = [
                part for batch, marks in zip(self.batches, np.split(chosen, ends)) for part in self._split(batch, marks)
            ]

    def _split(self, batch: _Batch, chosen: np.ndarray) -> Iterator[_Batch]:
        if not chosen.any():
            yield batch
            return
        by_term = chosen.reshape(len(batch.terms), -1)
        kinds = np.zeros(len(batch.members), int)
        for row in by_term:
            kinds = np.unique(2 * kinds + row, return_inverse=True)[1]
        for _, places in _grouped(kinds):
            terms = {term for term, row in zip(batch.terms, by_term) if row[places[0]]}
            yield self._batch(giving_up(batch.assignment, terms), batch.elements, batch.members[places])

    def fronts(self, most: int) -> np.ndarray | None:
        """For each node, the length of the longest path from it; or None if a path is endless or longer than `most`."""
        needing, needed = self._links()
        waiting, uses = np.bincount(needing, minlength=self.count), np.bincount(needed, minlength=self.count)
        # The nodes that need each node stand together, up to its end.
        needing, ends = needing[np.argsort(needed, kind="stable")], np.cumsum(uses)
        fronts, ready = np.zeros(self.count, int), np.flatnonzero(waiting == 0)
        # A path from one element to the next passes a cell, and perhaps a slice and a term.
        for front in range(4 * most):
            if not len(ready):
                return None if waiting.any() else fronts
            fronts[ready] = front
            places = np.repeat(ends[ready] - np.cumsum(uses[ready]), uses[ready])
            freed, counts = np.unique(needing[places + np.arange(len(places))], return_counts=True)
            waiting[freed] -= counts
            ready = freed[waiting[freed] == 0]
        return None


def _grouped(keys: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
    """Each key, in rising order, with the places that hold it."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]))


def _by_front(batch: _Batch, fronts: np.ndarray, may_repeat: bool) -> Iterator[tuple[int, Assignment]]:
    """The assignment for the members in each wavefront. A loop along which the wavefront does not change stays."""
    assignment, elements = batch.assignment, batch.elements
    grid = np.full(elements.shape, -1)
    grid.flat[batch.members] = fronts[elements.first + batch.members]
    is_cut = [np.diff(grid, axis=axis).any() for axis in range(grid.ndim)]
    loops, grid = list(compress(elements.loops, is_cut)), grid[tuple(slice(None) if cut else 0 for cut in is_cut)]
    if not loops:
        yield int(grid), assignment
        return
    by_size: dict[int, dict[int, np.ndarray]] = {}
    for front, places in _grouped(grid.ravel()):
        if front >= 0:
            by_size.setdefault(len(places), {})[front] = places
    for alike in by_size.values():
        positions = np.array(np.unravel_index(list(alike.values()), grid.shape))
        if may_repeat and len(alike) >= _FEWEST_TURNS and assignment.size >= _FEWEST_REPEATED_OPERATIONS:
            turn = Array((), assignment.target.array.owner, shared=True).at()
            repeated = _loop_over(assignment, dict(zip(loops, positions)), turn)
            for number, front in enumerate(alike):
                counting = Assignment(turn, ir.const(number))
                # This keeps it with the assignment, among the constants or among the equations of each step.
                counting.reads[assignment.target.array] = None
                yield from ((front, counting), (front, repeated))
        else:
            for number, front in enumerate(alike):
                yield front, _loop_over(assignment, dict(zip(loops, positions[:, number])))


def _loop_over(assignment: Assignment, positions: dict[Value, np.ndarray], *turn: Value) -> Assignment:
    """The assignment at these positions of its loops, which are tables with a row for each `turn`, if that is given."""
    size = next(iter(positions.values())).shape[-1]
    if size == 1 and not turn:
        return with_indices(assignment, {index: ir.const(at[0]) for index, at in positions.items()})
    count = ir.counter(size)
    return with_indices(assignment, {index: Array.table(at).at(*turn, count) for index, at in positions.items()}, count)
