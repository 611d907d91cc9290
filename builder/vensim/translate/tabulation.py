"""An arrayed Vensim equation as one equation for the whole array or, failing that, one for each element."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import filterfalse, product, repeat
from typing import Any, NamedTuple, TypeVar

from builder import limits
from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import Expression
from builder.errors import ModelError
from builder.model.variables import Definition, Positions
from builder.vensim.parse.ranges import SubscriptRange
from builder.vensim.translate.expressions import (
    Bindings,
    NeedsElements,
    Pointer,
    VensimTranslator,
    bind_whole,
    binding_key,
)

T = TypeVar("T")


class Translated(NamedTuple):
    """The definition of one element, or of all. `second` is a stock's rate, or a converter's initial equation."""

    definition: Definition
    second: Expression | None = None


_UNDEFINED = Translated(Definition(Equation("NAN")), tree.number(0))
# Translates an equation for the elements that are bound.
Writer = Callable[[VensimTranslator], Translated]
# In an array of more elements than this, an equation for one element still names the ranges that it can.
_MANY_ELEMENTS = 32


def tabulate(
    at: VensimTranslator,
    axes: Sequence[SubscriptRange],
    write: Writer,
    excepted: Sequence[Sequence[str]] = (),
    *,
    whole: bool = True,
    shares: bool = True,
) -> dict[Positions, Translated]:
    """Translate an equation: once for the whole array, under the key (), if possible; else for each element.

    With `shares`, the elements of a large array share one translation along each axis that allows it.
    """
    ranges = at.section.ranges
    if whole:
        with suppress(NeedsElements):
            return {(): write(at.binding(bind_whole(at.left, axes, ranges)))}
    skipped = _skipped(at, axes, excepted)
    names = [binding_key(name) if ranges.find(name) else None for name in at.left]

    def blocks(shared: Bindings) -> Iterator[tuple[VensimTranslator, list[Positions]]]:
        """The elements that differ only along the shared ranges, with the translator for them."""
        choices = zip(names, map(ranges.elements, at.left))
        for block in product(*([every] if name in shared else zip(every) for name, every in choices)):
            if positions := list(filterfalse(skipped.__contains__, _positions(axes, block))):
                own = {name: Pointer(elements) for name, elements in zip(names, block) if name}
                yield at.binding(own | shared), positions

    is_large = math.prod(len(axis.keys) for axis in axes) > _MANY_ELEMENTS
    first = next(blocks({}), None) if shares and is_large else None
    written: dict[Positions, Translated] = {}
    for bound, positions in blocks(_whole_axes(first[0], axes, write) if first else {}):
        written.update(zip(positions, repeat(write(bound))))
    return written


def tabulate_list(
    at: VensimTranslator, axes: Sequence[SubscriptRange], items: list[Definition], excepted: Sequence[Sequence[str]]
) -> dict[Positions, Translated]:
    """The `items` are the definitions of the left side's elements, the last subscript moving fastest."""
    ranges, skipped = at.section.ranges, _skipped(at, axes, excepted)
    repeating = [span.name for name in at.left if (span := ranges.find(name)) and span.repeats]
    if repeating and len(set(items)) > 1:
        raise ModelError(f"'{repeating[0]}' repeats an element, which would get two values; use a range that does not")
    every = zip(_positions(axes, map(ranges.elements, at.left)), items)
    return {positions: Translated(item) for positions, item in every if positions not in skipped}


def defined(values: Iterable[T], define: Callable[[T], Definition]) -> list[Definition]:
    """Equal values share one definition, which is then digested and lowered once. Most data repeat a few values."""
    return list(map(cache(define), values))


def _positions(axes: Sequence[SubscriptRange], choices: Iterable[Sequence[str]]) -> Iterator[Positions]:
    """Of each combination of the elements. One that an :EXCEPT: takes out altogether has no place, and gets -1."""
    return product(*(map(axis.positions.get, elements, repeat(-1)) for axis, elements in zip(axes, choices)))


def _skipped(at: VensimTranslator, axes: Sequence[SubscriptRange], excepted: Sequence[Sequence[str]]) -> set[Positions]:
    """The elements that are excepted from an array that is to have an equation for each."""
    if math.prod(len(axis.keys) for axis in axes) > limits.UNROLLED_ELEMENTS:
        raise ModelError(f"it needs an equation for each of over {limits.UNROLLED_ELEMENTS:,} elements")
    return set().union(*(_positions(axes, map(at.section.ranges.elements, exception)) for exception in excepted))


def _whole_axes(at: VensimTranslator, axes: Sequence[SubscriptRange], write: Writer) -> Bindings:
    """The ranges on the left side that cover their axis, and that the equation can name in place of an element."""
    ranges = at.section.ranges
    found: Bindings = {}
    for name, pointer in bind_whole(at.left, axes, ranges).items():
        if sorted(ranges.elements(name)) == sorted(pointer.elements):
            # It may be at fault only for an element that is excepted. Any other fault will be met again.
            with suppress(NeedsElements, ModelError):
                write(at.binding(found | {name: pointer}))
                found[name] = pointer
    return found


def definition_fields(axes: Sequence[SubscriptRange], written: dict[Positions, Translated]) -> dict[str, Any]:
    """The fields of a variable that hold its dimensions and its equations."""
    values: dict[str, Any] = {"dimensions": tuple(axis.name for axis in axes)}
    if () in written:
        return values | written[()].definition._asdict()
    every = product(*(range(len(axis.keys)) for axis in axes))
    return values | {"elements": {at: written.setdefault(at, _UNDEFINED).definition for at in every}}
