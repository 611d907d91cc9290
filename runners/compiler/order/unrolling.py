"""Arrays that depend on each other, and their order element by element."""

from __future__ import annotations

import math
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from itertools import groupby, product
from typing import TypeVar

from builder import limits
from builder.errors import ModelError
from builder.names import element_label
from runners.compiler import ir
from runners.compiler.ir import Value
from runners.compiler.ir.system import Assignment
from runners.compiler.ir.traverse import nodes, rewrite, substitute

T = TypeVar("T")

# In a component larger than this, every `prefer` in a loop takes its next option at once, not one by one.
LARGE_COMPONENT = 300


def components(needs: Mapping[T, Iterable[T]]) -> Iterator[list[T]]:
    """The strongly connected components, each after those that it needs, with its members in the order given.

    This is Gabow's depth-first search. Importing networkx for it would take longer than most compiles.
    """
    place = {item: index for index, item in enumerate(needs)}
    # How deep each item lay when it was reached, or None once its component is known.
    depth: dict[T, int | None] = {}
    reached: list[T] = []
    starts: list[int] = []
    path: list[tuple[int, Iterator[T]]] = [(-1, iter(needs))]
    while path:
        start, remaining = path[-1]
        for item in remaining:
            if item in place and item not in depth:
                depth[item] = len(reached)
                starts.append(len(reached))
                path.append((len(reached), iter(needs[item])))
                reached.append(item)
                break
            while (earlier := depth.get(item)) is not None and starts[-1] > earlier:
                starts.pop()
        else:
            path.pop()
            if starts and starts[-1] == start:
                members = reached[starts.pop() :]
                del reached[start:]
                depth.update(dict.fromkeys(members))
                yield sorted(members, key=place.__getitem__)


def element_indices(load: Value) -> tuple[Value, ...]:
    return load.arguments[1:] if load.array.depth else load.arguments


class Cycle:
    """The assignments to arrays that all depend on each other, although their elements may not.

    `size` counts the elements, leaving out the `parallel` axes.
    """

    def __init__(self, assignments: list[Assignment]) -> None:
        self.assignments = assignments
        self.arrays = dict.fromkeys(assignment.target.array for assignment in assignments)
        rank = min(len(array.shape) for array in self.arrays)
        # Along these axes an element reads other arrays only at the same index, so they can stay loops.
        self.parallel = {axis for axis in range(rank) if all(self._is_parallel(member, axis) for member in assignments)}
        self.size = sum(math.prod(map(ir.count_of, self.dependent_loops(assignment))) for assignment in assignments)

    def _is_parallel(self, assignment: Assignment, axis: int) -> bool:
        index = element_indices(assignment.target)[axis]
        loads = [load for load in nodes(assignment.value, every_option=True) if load.array in self.arrays]
        folded = any(node.operation == "fold" and node.arguments[0] is index for node in nodes(assignment.value))
        return (
            index.operation == "counter" and not folded and all(element_indices(load)[axis] is index for load in loads)
        )

    def dependent_loops(self, assignment: Assignment) -> list[Value]:
        indices = enumerate(element_indices(assignment.target))
        return [index for axis, index in indices if axis not in self.parallel and index.operation == "counter"]


def unrolled_in_order(cycle: Cycle, what: str) -> list[Assignment]:
    """An assignment for each element. A `prefer` in a loop takes its next option."""
    if cycle.size > limits.UNROLLED_ELEMENTS:
        cause = f"{cycle.size:,} elements depend on each other, over the limit of {limits.UNROLLED_ELEMENTS:,}"
        raise ModelError([cycle.assignments[0].target.array.owner.fault(f"{cause}; shrink the array")])
    return _Unrolled(cycle, what).in_order()


class _Unrolled:
    def __init__(self, cycle: Cycle, what: str) -> None:
        self.cycle, self.what = cycle, what
        self.pieces = [piece for assignment in cycle.assignments for piece in self._unroll(assignment)]
        self.writers: dict[Hashable, list[int]] = {}
        for number, piece in enumerate(self.pieces):
            for cell in self._cells(piece.target):
                self.writers.setdefault(cell, []).append(number)

    def _unroll(self, assignment: Assignment) -> Iterator[Assignment]:
        unrolled = self.cycle.dependent_loops(assignment)
        for at in product(*(range(ir.count_of(index)) for index in unrolled)):
            yield with_indices(assignment, dict(zip(unrolled, map(ir.const, at))))

    def _cells(self, load: Value) -> Iterator[Hashable]:
        choices = [
            [0] if axis in self.cycle.parallel else possible_positions(index, size)
            for axis, (index, size) in enumerate(zip(element_indices(load), load.array.shape))
        ]
        return ((load.array, at) for at in product(*choices))

    def _needs(self, loads: Iterable[Value]) -> list[int]:
        cells = [cell for load in loads if load.array in self.cycle.arrays for cell in self._cells(load)]
        return [writer for cell in cells for writer in self.writers.get(cell, ())]

    def in_order(self) -> list[Assignment]:
        ordered: list[int] = []
        needs = {number: self._needs(piece.loads) for number, piece in enumerate(self.pieces)}
        pending = list(components(needs))[::-1]
        while pending:
            group = pending.pop()
            if len(group) == 1 and group[0] not in needs[group[0]]:
                ordered += group
                continue
            changed = self._give_up_a_term(group)
            if not changed:
                raise self._circular(group, needs)
            needs.update({number: self._needs(self.pieces[number].loads) for number in changed})
            pending += list(components({number: needs[number] for number in group}))[::-1]
        return [self.pieces[number] for number in ordered]

    def _give_up_a_term(self, group: list[int]) -> list[int]:
        members = set(group)
        breakable = [
            (number, term)
            for number in group
            for term in nodes(self.pieces[number].value)
            if term.operation == "prefer" and members.intersection(self._needs(nodes(term.arguments[0])))
        ]
        # The `prefer` with the most options left loses the least accuracy.
        best_first = sorted(breakable, key=lambda pair: -len(pair[1].arguments))
        chosen = breakable if len(group) > LARGE_COMPONENT else best_first[:1]
        for number, pairs in groupby(chosen, key=lambda pair: pair[0]):
            self.pieces[number] = giving_up(self.pieces[number], {term for _, term in pairs})
        return [number for number, _ in chosen]

    def _circular(self, group: list[int], needs: Mapping[int, list[int]]) -> ModelError:
        members, path = set(group), {group[0]: None}
        number = group[0]
        while (number := next(need for need in needs[number] if need in members)) not in path:
            path[number] = None
        # The depth of a buffer belongs to no variable.
        loop = [piece for piece in list(path)[list(path).index(number) :] if self.pieces[piece].target.array.owner]
        targets = [self.pieces[piece].target for piece in (loop[0], *reversed(loop))]
        labels = [label for label, _ in groupby(map(_label, targets))]
        if len(labels) == 1:
            labels.append(labels[0])
        elif len(labels) >= 40:
            labels[30:-5] = ["..."]
        return ModelError([targets[0].array.owner.fault(f"circular {self.what}: {' -> '.join(labels)}")])


def with_indices(assignment: Assignment, indices: Mapping[Value, Value], *outer: Value) -> Assignment:
    """The assignment with these values in place of some of its loops, and inside the `outer` loops."""
    loops = (*outer, *[index for index in assignment.loops if index not in indices])
    return assignment.replacing(substitute(assignment.target, indices), substitute(assignment.value, indices), loops)


def giving_up(assignment: Assignment, terms: Container[Value]) -> Assignment:
    """The assignment with each of these `prefer` values at its next option."""
    value = rewrite(assignment.value, lambda node: _next_option(node) if node in terms else None)
    return assignment.replacing(assignment.target, value, assignment.loops)


def _next_option(term: Value) -> Value:
    rest = term.arguments[1:]
    return ir.apply("prefer", *rest) if rest[1:] else rest[0]


def possible_positions(index: Value, size: int) -> range:
    """The positions that an index can take."""
    if index.number is not None:
        position = int(min(index.number, size - 1)) if index.number > 0 else 0
        return range(position, position + 1)
    moving, offset = index.arguments if index.operation == "add" else (index, ir.ZERO)
    if moving.operation == "counter" and offset.number is not None and moving.arguments[0].number is not None:
        return range(max(int(offset.number), 0), min(int(offset.number) + ir.count_of(moving), size))
    return range(size)


def _label(target: Value) -> str:
    owner, indices = target.array.owner, element_indices(target)
    if target.array.shape != owner.array.shape or any(index.number is None for index in indices):
        return owner.label
    elements = tuple(dimension.elements[int(index.number)] for dimension, index in zip(owner.dimensions, indices))
    return element_label(owner.label, elements)
