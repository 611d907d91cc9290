"""A variable's own equations to assignments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from builder.equations import tree
from builder.errors import ModelError
from builder.model.definitions import Definitions
from builder.model.dimensions import all_positions, element_count
from builder.model.variables import Definition, Flow, Positions, Stock
from builder.names import element_label
from runners.compiler import ir
from runners.compiler.context.constants import constant_values
from runners.compiler.context.operands import lower_scalar, whole
from runners.compiler.context.reuse import lowered_or_reused
from runners.compiler.context.subscripts import row_of, table_of
from runners.compiler.context.symbols import Site, Symbol
from runners.compiler.context.tensors import settle
from runners.compiler.ir import Array, Value
from runners.compiler.ir.system import Phase
from runners.compiler.lower.expressions import find_builtin, find_macros
from runners.compiler.stocks.initial_lists import initial_lists, listed_items
from runners.compiler.stocks.valves import is_driven, is_limited, is_one_way, leak_of

_FEW = 32


def lower_variable(symbol: Symbol) -> None:
    """Fills `symbol.wanted`: a converter's value, a stock's initial value, a flow before limits, a leak's fraction."""
    # If another variable is being lowered, it is looking into this one.
    symbol.frame.lowering.contribution.is_reusable = False
    if symbol.is_lowered:
        return
    symbol.is_lowered = True
    try:
        if symbol.feed or symbol.key in symbol.frame.arguments:
            _lower_input(symbol)
        else:
            symbol.wanted, symbol.inputs, symbol.calls = lowered_or_reused(symbol, symbol.calls, _lowered)
    except ModelError as error:
        raise ModelError([fault.at(symbol.label, *symbol.variable.place) for fault in error.faults]) from None


def _lower_input(symbol: Symbol) -> None:
    """A macro's parameter, or a module's input. One with the dimensions of its source is only a name for that."""
    if not symbol.feed:
        Site.of(symbol).assign(symbol.array.at(*symbol.loops), symbol.frame.arguments[symbol.key])
    elif symbol.original() is symbol:
        Site.of(symbol).assign(symbol.array.at(*symbol.loops), settle(whole(symbol.source().original()), symbol.axes))


def _lowered(symbol: Symbol) -> tuple[Array, Array | None, int]:
    """The fields of the symbol that lowering it sets."""
    _lower(symbol)
    return symbol.wanted, symbol.inputs, symbol.calls


def _lower(symbol: Symbol) -> None:
    variable, frame = symbol.variable, symbol.frame
    if variable.unsupported:
        raise ModelError([symbol.fault(cause) for cause in variable.unsupported])
    if variable.standalone:
        return
    is_flow = isinstance(variable, Flow)
    if is_flow and is_driven(symbol) and not leak_of(symbol):
        if symbol.override:
            raise ModelError("it cannot be overridden, because its conveyor, queue or oven decides it")
        return
    definitions = symbol.definitions
    if (is_flow and is_limited(symbol)) or (isinstance(variable, Stock) and initial_lists(symbol)):
        symbol.wanted = symbol.new_array()
    replaced = symbol.override or {}
    has_initial = variable.initial_equation is not None and () not in replaced and not isinstance(variable, Stock)
    phase = Phase.INITIAL if isinstance(variable, Stock) else Phase.RUNNING if has_initial else Phase.ALWAYS
    one_way, as_exceptions = is_flow and is_one_way(symbol), _has_few_exceptions(symbol, definitions)
    # A number needs no code where it can simply lie in the variable's own memory.
    is_optional = symbol.label in frame.lowering.optional and frame.depth == 0 and _can_be_optional(symbol, has_initial)
    symbol.inputs = symbol.new_array() if one_way or has_initial or as_exceptions or is_optional else symbol.wanted
    _store_numbers(symbol, definitions, np.nan if is_optional else 0.0)
    whole_site = Site.of(symbol)
    if as_exceptions:
        values = [(whole_site, _except(symbol, _value(whole_site, definitions.shared), definitions.elements))]
    else:
        groups = _groups(symbol, definitions, with_numbers=symbol.inputs is not symbol.wanted)
        values = [(site, _value(site, definition)) for site, definition in groups]
    for site, computed in values:
        value = _unless_given(site, computed) if is_optional else computed
        site.assign(symbol.wanted.at(*_indices(site)), ir.at_least(0, value) if one_way else value, phase)
    if has_initial:
        value = lower_scalar(whole_site, variable.initial_equation.tree)  # type: ignore[union-attr]
        value = _except(symbol, value, {at: definitions.at(at) for at in replaced})
        value = _unless_given(whole_site, value) if is_optional else value
        whole_site.assign(symbol.wanted.at(*symbol.loops), value, Phase.INITIAL)
    for positions in symbol.levels_from_data:
        # The stock is still integrated, and this overwrites it before anything reads it.
        site = Site.of_element(symbol, positions)
        site.assign(symbol.array.at(*_indices(site)), _value(site, definitions.at(positions)), Phase.RUNNING)


def _can_be_optional(symbol: Symbol, has_initial: bool) -> bool:
    """A number in memory would always count as given, and so would hide an initial equation."""
    definitions = symbol.definitions
    hides_initial = has_initial and any(map(symbol.is_input, [definitions.shared, *definitions.elements.values()]))
    return not hides_initial and not initial_lists(symbol)


def _unless_given(site: Site, computed: Value) -> Value:
    """An optional input. The equation is computed in any case, so its delays are up to date when it is given back."""
    assert site.owner.inputs is not None
    given = site.owner.inputs.at(*_indices(site))
    return ir.select(ir.is_nan(given), computed, given)


def _has_few_exceptions(symbol: Symbol, definitions: Definitions) -> bool:
    """Whether only a few elements of a large array differ, as after an override, so that it can stay one loop."""
    shared = definitions.shared
    are_few = 0 < len(definitions.elements) <= _FEW and element_count(symbol.dimensions) > 2 * _FEW
    return are_few and not symbol.is_input(shared) and not shared.equation.is_missing


def _except(symbol: Symbol, value: Value, exceptions: Mapping[Positions, Definition]) -> Value:
    for positions, definition in exceptions.items():
        is_there = sum((ir.equal(axis.at, at) for axis, at in zip(symbol.axes, positions)), ir.ZERO) >= len(positions)
        value = value if value.height < 60 else Site.of(symbol).keep(value)
        value = ir.select(is_there, _value(Site.of_element(symbol, positions), definition), value)
    return value


def _indices(site: Site) -> tuple[Value, ...]:
    return (*site.frame.loops, *[axis.at for axis in site.axes])


def _store_numbers(symbol: Symbol, definitions: Definitions, for_equations: float) -> None:
    def number(definition: Definition) -> float:
        if not symbol.is_input(definition):
            return for_equations
        if definition.equation.number is not None:
            return definition.equation.number or 0.0
        return constant_values(symbol.frame.lowering, lower_scalar(Site.of(symbol), definition.equation.tree), "it")[0]

    assert symbol.inputs is not None
    numbers: Any = number(definitions.shared)
    if definitions.elements:
        numbers = np.full([dimension.size for dimension in symbol.dimensions], numbers)
        by_identity = {identity: number(definition) for identity, definition in _distinct(definitions).items()}
        for positions, definition in definitions.elements.items():
            numbers[positions] = by_identity[id(definition)]
    symbol.inputs.data = numbers


def _distinct(definitions: Definitions) -> dict[int, Definition]:
    """The elements' definitions by identity, since thousands of elements may share one."""
    own = definitions.elements.values()
    return dict(zip(map(id, own), own))


def _groups(symbol: Symbol, definitions: Definitions, *, with_numbers: bool) -> Iterator[tuple[Site, Definition]]:
    """One site for the whole array if one equation serves it; else one for each element or slice that needs code."""
    in_use = list(_distinct(definitions).values())
    if not in_use or len(definitions.elements) < element_count(symbol.dimensions):
        in_use.append(definitions.shared)
    first = in_use[0]
    if all(map(symbol.is_input, in_use)):
        if with_numbers:
            yield Site.of(symbol), first
    elif len(in_use) == 1 or all(
        other.equation.text == first.equation.text and bool(other.curve) == bool(first.curve) for other in in_use[1:]
    ):
        yield Site.of(symbol), first
    else:
        for positions, looped in _slices(symbol, definitions):
            if with_numbers or not symbol.is_input(definitions.at(positions)):
                yield Site.of_element(symbol, positions, looped), definitions.at(positions)


def _slices(symbol: Symbol, definitions: Definitions) -> list[tuple[Positions, list[int]]]:
    """Parts of an array that have one equation each: the first element, and the places of the axes that stay loops."""
    every = list(map(definitions.elements.get, all_positions(symbol.dimensions), repeat(definitions.shared)))
    kinds: dict[tuple[str, bool] | None, int] = {}
    numbers = {}
    is_large = len(symbol.dimensions) > 1 and len(every) > _FEW
    for identity, definition in dict(zip(map(id, every), every)).items():
        kind = None if symbol.is_input(definition) else (definition.equation.text, bool(definition.curve))
        # A random draw in an element's own equation has a stream of its own, which a loop would change.
        if not is_large or (kind not in kinds and _may_draw(Site.of(symbol), definition)):
            return [(positions, []) for positions in all_positions(symbol.dimensions)]
        numbers[identity] = kinds.setdefault(kind, len(kinds))
    grid = np.fromiter(map(numbers.__getitem__, map(id, every)), int).reshape([axis.size for axis in symbol.dimensions])
    return sorted(_uniform_parts(grid, (0,) * grid.ndim, list(range(grid.ndim))))


def _uniform_parts(grid: np.ndarray, first: Positions, looped: list[int]) -> Iterator[tuple[Positions, list[int]]]:
    """Cuts the grid across the shortest axis along which it differs, and then each slice in the same way."""
    differing = [place for place in looped if np.diff(grid, axis=place).any()]
    if not differing:
        yield first, looped
        return
    cut = min(differing, key=grid.shape.__getitem__)
    rest = [place for place in looped if place != cut]
    for at in range(grid.shape[cut]):
        yield from _uniform_parts(grid.take([at], cut), (*first[:cut], at, *first[cut + 1 :]), rest)


def _may_draw(site: Site, definition: Definition) -> bool:
    called = {node.function for node in tree.walk(definition.equation.tree) if isinstance(node, tree.Call)}
    return any(find_macros(site, name) or ((builtin := find_builtin(name)) and builtin.is_random) for name in called)


def _value(site: Site, definition: Definition) -> Value:
    symbol, expression = site.owner, definition.equation.tree
    if symbol.is_input(definition):
        assert symbol.inputs is not None
        return symbol.inputs.at(*_indices(site))
    try:
        if isinstance(symbol.variable, Stock) and listed_items(site, expression):
            return ir.ZERO
        value = lower_scalar(site, expression)
    except ModelError as error:
        if not site.axes or any(axis.at.number is None for axis in site.axes):
            raise
        elements = tuple(axis.dimension.elements[int(axis.at.number)] for axis in site.axes)
        raise ModelError(error.faults, variable=element_label(symbol.label, elements)) from None
    if definition.curve:
        return table_of(symbol).look_up(row_of(symbol, [axis.at for axis in site.axes]), value)
    return value
