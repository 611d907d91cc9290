"""Which inputs of a program can be moved at once, because no output depends on two (Curtis, Powell and Reid).

A set of inputs is a mask: a whole number with a bit for each.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from runners.compiler.ir import Array, Value
from runners.compiler.ir.system import Assignment
from runners.compiler.ir.traverse import nodes
from runners.compiler.order.unrolling import element_indices
from runners.compiler.order.wavefronts import Elements


def dependence(assignments: Iterable[Assignment], inputs: dict[Array, range], outputs: Iterable[Array]) -> list[int]:
    """For each element of the outputs, the mask of all that can reach it. `inputs` numbers arrays' first elements."""
    masks = {array: np.zeros(array.shape, object) for array in inputs}
    for array, numbers in inputs.items():
        masks[array].flat[: len(numbers)] = np.array([1 << number for number in numbers], object)
    for assignment in assignments:
        target, indices = assignment.target, element_indices(assignment.target)
        loads = [node for node in nodes(assignment.value, *target.arguments, *assignment.loops) if node.array]
        if not any(load.array in masks for load in loads):
            continue
        loops = [own for own in assignment.loops if own in indices and own.arguments[0].number]
        # A fold may set a loop's counter anew, and one pass of a loop may read what another wrote.
        if set(loops) & set(assignment.folds) or any(load.array is target.array for load in loads):
            loops = []
        elements = Elements(loops, 0)
        found: Any = 0
        for load in loads:
            if load.array in masks:
                found = found | _read(masks[load.array], _places(load, elements))
        written = masks.setdefault(target.array, np.zeros(target.array.shape, object))
        if all(index in loops or index.number is not None for index in indices):
            written[tuple(_places(target, elements))] |= found
        else:
            written |= np.bitwise_or.reduce(np.array(found, object), axis=None)
    return [mask for array in outputs for mask in masks.get(array, np.zeros(array.size, object)).flat]


def _places(load: Value, elements: Elements) -> list[Any]:
    """The load's position on each axis, for each pass of the loops; or None where it may be any."""
    members = np.arange(elements.size).reshape(elements.shape)
    found = zip((elements.numbers(index, members) for index in element_indices(load)), load.array.shape)
    return [None if at is None else np.fmin(np.fmax(at, 0), size - 1).astype(int) for at, size in found]


def _read(masks: np.ndarray, places: list[Any]) -> Any:
    if unknown := tuple(axis for axis, at in enumerate(places) if at is None):
        masks = np.bitwise_or.reduce(masks, axis=unknown, keepdims=True)
    return masks[tuple(0 if at is None else at for at in places)]


class Groups:
    """A greedy colouring of `count` inputs, given each output's mask. `group_of` is by input."""

    def __init__(self, masks: list[int], count: int) -> None:
        self._masks, self._members = masks, list[int]()
        rivals = [1 << place for place in range(count)]
        for mask in set(masks):
            left = mask
            while left:
                place = left.bit_length() - 1
                rivals[place] |= mask
                left -= 1 << place
        self.group_of = np.zeros(count, int)
        left = (1 << count) - 1
        while left:
            free, members = left, 0
            while free:
                place = free.bit_length() - 1
                self.group_of[place] = len(self._members)
                members |= 1 << place
                free &= ~rivals[place]
            self._members.append(members)
            left -= members

    def __len__(self) -> int:
        return len(self._members)

    def causes(self, group: int, outputs: Iterable[int]) -> np.ndarray:
        """For each of those outputs, the one input of the group that can reach it, or -1."""
        return np.array([(self._masks[output] & self._members[group]).bit_length() - 1 for output in outputs], int)
