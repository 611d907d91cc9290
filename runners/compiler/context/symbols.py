"""The state of a lowering, from the whole to the part.

A Lowering has a ScopeFrame for each module and each call of a macro, and that has a Symbol for each variable.
A Site is one place in a Symbol's equation, as in "call site", and has the methods that build code there.
"""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from builder.equations.tree import Expression, Name
from builder.errors import Fault, ModelError
from builder.model.definitions import Definitions, Layer, is_constant, model_definitions
from builder.model.dimensions import Dimension, all_positions, element_count
from builder.model.scopes import Scope
from builder.model.variables import Definition, Positions, Stock, TimeSeries, Variable
from builder.names import key
from runners.compiler import ir
from runners.compiler.clock import Clock
from runners.compiler.context.tensors import Axis, Tensor
from runners.compiler.ir import Array, Extent, Number, Value
from runners.compiler.ir.system import Assignment, Integral, Phase, Refusal, System
from runners.compiler.ir.tables import CurveTable, SeriesTable
from runners.compiler.ir.traverse import free_counters


class JoinedStocks(NamedTuple):
    sources: list[Stock]
    sinks: list[Stock]


@dataclass(eq=False)
class ScopeFrame:
    """A module, or one call of a macro. A call inside an array has its variables once for each of `loops`.

    `earlier` holds the symbols of this module as they were before an edit.
    """

    lowering: Lowering
    scope: Scope
    prefix: str
    loops: tuple[Value, ...] = ()
    arguments: dict[str, Value] = field(default_factory=dict)
    depth: int = 0
    draws_prefix: str = ""
    symbols: dict[str, Symbol] = field(default_factory=dict)
    ends: dict[str, JoinedStocks] | None = None
    earlier: Mapping[str, Symbol] = field(default_factory=dict)

    def symbol_of(self, variable: Variable) -> Symbol:
        name = key(variable.name)
        if name not in self.symbols:
            self.symbols[name] = Symbol(self, variable, self.earlier.get(name))
        return self.symbols[name]

    def find(self, name: Name) -> Symbol | None:
        """The symbol that a name stands for, through any module connections."""
        symbol = self.symbols.get(name.keys[0]) if len(name.keys) == 1 else None
        if symbol is None and (found := self.scope.find(name)):
            symbol = (self if found[0] is self.scope else self.lowering.frames[found[0]]).symbol_of(found[1])
        if symbol and symbol.feed:
            symbol = symbol.original()
        self.lowering.contribution.found[name.keys] = name, symbol.as_owner if symbol else None
        return symbol


class Contribution:
    """What one step of lowering a variable added to the system, and what each name that it looked up was `found` to be.

    It is not reusable if the step looked further, as into the value or the points of another variable.
    """

    assignments: list[Assignment]
    integrals: list[Integral]
    refusals: list[Refusal]
    result: Any

    def __init__(self, given: object = None) -> None:
        self.given, self.is_reusable = given, True
        self.found: dict[tuple[str, ...], tuple[Name, ir.ArrayOwner | None]] = {}

    def finds_the_same(self, frame: ScopeFrame) -> bool:
        for name, owner in self.found.values():
            symbol = frame.find(name)
            if (symbol.as_owner if symbol else None) is not owner:
                return False
        return True


class Symbol:
    """A variable in a frame. Equations read `array`; `wanted` holds what its equation gives before any limit.

    A flow has a `mean`, over the DT just ended, if the results are to show that.
    If it is defined as it was `earlier`, it keeps that symbol's array.
    """

    dimensions: list[Dimension]
    axes: tuple[Axis, ...]
    loops: tuple[Value, ...]
    model_definitions: Definitions
    as_owner: ir.ArrayOwner

    def __init__(self, frame: ScopeFrame, variable: Variable, earlier: Symbol | None = None) -> None:
        self.frame, self.variable = frame, variable
        self.label, self.key = frame.prefix + variable.label, key(variable.name)
        lowering = frame.lowering
        self.override = lowering.overrides.get(self.label) if frame.depth == 0 else None
        self.feed = None if self.override and () in self.override else lowering.feeds.get((frame.scope, self.key))
        self.table: CurveTable | None = None
        self.contributions: dict[Callable[..., object], Contribution] = {}
        if earlier is not None and self._is_defined_as(earlier):
            self.dimensions, self.axes, self.loops = earlier.dimensions, earlier.axes, earlier.loops
            self.model_definitions, self.as_owner = earlier.model_definitions, earlier.as_owner
            self.table, self.contributions = earlier.table, dict(earlier.contributions)
        else:
            self._take_shape()
        lowering.symbols[self.as_owner] = self
        self.array = self.wanted = self.as_owner.array
        self.inputs: Array | None = None
        self.mean: Array | None = None
        self.is_lowered = False
        self._series: SeriesTable | None = None
        # The settings of a conveyor, a queue or an oven, and then its memory. Both are None for any other variable.
        self.discrete: Any = getattr(variable, "discrete", None)
        self.mechanism: Any = None
        self.calls = 0

    def _is_defined_as(self, earlier: Symbol) -> bool:
        new, old = self.variable, earlier.variable
        # A message can hold the place and the documentation.
        is_same = new.fingerprint == old.fingerprint and new.place == old.place and new.doc == old.doc
        return is_same and self.override is None and earlier.override is None

    def _take_shape(self) -> None:
        variable, model = self.variable, self.frame.lowering.root.model
        self.dimensions = []
        self.axes = ()
        self.loops = self.frame.loops
        try:
            if variable.dimensions:
                self.dimensions = [model.dimension_named(name) for name in variable.dimensions]
                element_count(self.dimensions)
                self.axes = tuple([Axis.over(dimension) for dimension in self.dimensions])
                self.loops += tuple([axis.at for axis in self.axes])
            self.model_definitions = model_definitions(variable, self.dimensions)
        except ModelError as error:
            raise ModelError([self.fault(fault.cause) for fault in error.faults]) from None
        self.as_owner = ir.ArrayOwner(self.label, variable.place, self.dimensions, self.loops)

    @property
    def series(self) -> SeriesTable | None:
        """Its points, if it is data that an equation has looked into. They may derive from any other variable."""
        self.frame.lowering.contribution.is_reusable = False
        return self._series

    @series.setter
    def series(self, table: SeriesTable) -> None:
        self._series = table

    @property
    def draws_as(self) -> str:
        """The name that keys its random draws."""
        return (self.frame.draws_prefix or self.frame.prefix) + self.frame.scope.draws_name(self.variable)

    @property
    def definitions(self) -> Definitions:
        return self.model_definitions.overlaid(self.override) if self.override else self.model_definitions

    @property
    def levels_from_data(self) -> list[Positions]:
        """The elements of a stock that an override drives by data over time, whatever its flows do."""
        if not self.override or not isinstance(self.variable, Stock):
            return []
        layer, shared = self.override, self.override.get(())
        return [at for at in all_positions(self.dimensions) if isinstance(layer.get(at, shared), TimeSeries)]

    @property
    def reported(self) -> Array:
        """What its column of the results shows."""
        original = self.original()
        return original.mean if original.mean and self.variable.kind == "flow" else original.array

    def is_input(self, definition: Definition) -> bool:
        """Whether the definition is a number in `inputs`. In a macro, whose parameters hide names, only a plain one."""
        return is_constant(definition, self.frame.scope) and not (
            self.frame.depth and definition.equation.number is None
        )

    def new_array(self) -> Array:
        return Array.over(self.loops, self.as_owner)

    def fault(self, cause: str) -> Fault:
        return Fault(cause, self.label, *self.variable.place)

    def source(self) -> Symbol:
        """The variable that directly feeds this module input."""
        assert self.feed
        return self.frame.lowering.frames[self.feed[0]].symbol_of(self.feed[1])

    def original(self) -> Symbol:
        """The variable that finally feeds this input, following module connections while the dimensions match."""
        if not self.feed:
            return self
        symbol = self
        passed: list[Symbol] = []
        while symbol.feed and (source := symbol.source()).dimensions == symbol.dimensions:
            if symbol in passed:
                raise ModelError(
                    [self.fault("module connections go round in a loop: " + " -> ".join(link.label for link in passed))]
                )
            passed.append(symbol)
            symbol = source
        return symbol


class Lowering:
    """The state of one lowering: the system being built, and the frames that it is built from."""

    def __init__(
        self,
        root: Scope,
        system: System,
        overrides: Mapping[str, Layer],
        lower_expression: Callable[[Site, Expression], Tensor],
        lower_variable: Callable[[Symbol], None],
    ) -> None:
        self.root, self.system, self.overrides = root, system, overrides
        self.lower_expression, self.lower_variable = lower_expression, lower_variable
        self.warnings: list[Fault] = []
        self.faults: list[Fault] = []
        self.feeds = root.connections(self.faults)
        self.frames = {scope: ScopeFrame(self, scope, scope.prefix) for scope in root.all_scopes()}
        self.macro_frames: list[ScopeFrame] = []
        self.symbols: dict[ir.ArrayOwner, Symbol] = {}
        # The variables whose numbers were read while compiling, so that changing them needs a new compile.
        self.pinned: set[str] = set()
        # Those that were read only to check them. An edit needs a new compile, but an override does not.
        self.checked: set[str] = set()
        self.free_of_flows: set[Array] = set()
        # The variables whose equations give way to their `inputs`, wherever those are not NaN.
        self.optional: frozenset[str] = frozenset()
        # That of the step in progress.
        self.contribution = Contribution()


class Buffer(NamedTuple):
    """A row of numbers for each element at a site."""

    array: Array
    loops: tuple[Value, ...]

    def __call__(self, level: Number) -> Value:
        return self.array.at(level, *self.loops)


class Site(NamedTuple):
    """A place in the equation of `owner`, at which values and memory are built.

    `axes` are those of the variable being defined, and `loops` are all the enclosing loops. `reducing` is true inside
    a reduction such as SUM. `repeat` picks the axis where a dimension occurs several times.
    """

    frame: ScopeFrame
    owner: Symbol
    axes: tuple[Axis, ...]
    loops: tuple[Value, ...]
    reducing: bool = False
    repeat: int = 0

    @classmethod
    def of(cls, symbol: Symbol) -> Site:
        return cls(symbol.frame, symbol, symbol.axes, symbol.loops)

    @classmethod
    def of_element(cls, symbol: Symbol, positions: Positions, looped: Sequence[int] = ()) -> Site:
        """The site of one element or, with the places of some `looped` axes, of the slice along them."""
        axes = [Axis(dimension, ir.const(at)) for dimension, at in zip(symbol.dimensions, positions)]
        for place in looped:
            axes[place] = symbol.axes[place]
        return cls(symbol.frame, symbol, tuple(axes), (*symbol.frame.loops, *[axes[place].at for place in looped]))

    def within(self, axes: Sequence[Axis]) -> Site:
        return self._replace(loops=self.loops + tuple(axis.at for axis in axes)) if axes else self

    def lower(self, expression: Expression) -> Tensor:
        """The value of a part of an equation, at this site."""
        return self.frame.lowering.lower_expression(self, expression)

    def dimension(self, name_key: str) -> Dimension | None:
        return self.frame.lowering.root.model.dimensions.get(name_key)

    @property
    def system(self) -> System:
        return self.frame.lowering.system

    @property
    def clock(self) -> Clock:
        return self.system.clock

    @property
    def dt(self) -> float:
        return self.clock.dt

    @property
    def time(self) -> Value:
        return self.system.time.at()

    @property
    def step(self) -> Value:
        return self.system.step.at()

    def whole_steps(self, duration: Value) -> Value:
        """The nearest number of DTs, halves going up."""
        return ir.floor(duration / self.dt + (0.5 + 1e-9))

    def call_key(self) -> float:
        """A key for this call's random stream, which other variables, overrides, renaming and saving do not change."""
        self.owner.calls += 1
        return zlib.crc32(self.owner.draws_as.casefold().encode("utf-8", "replace")) * 2.0**20 + self.owner.calls

    def new(self) -> Value:
        """A cell of memory for each element here."""
        return Array.over(self.loops, self.owner.as_owner).at(*self.loops)

    def buffer(self, depth: int | Extent) -> Buffer:
        """A buffer of `depth` numbers for each element here, all zero at first."""
        return Buffer(Array(tuple(map(ir.count_of, self.loops)), self.owner.as_owner, depth=depth), self.loops)

    def assign(
        self,
        target: Value,
        value: Number,
        phase: Phase = Phase.ALWAYS,
        *,
        over: Value | None = None,
        held: bool = False,
    ) -> Value:
        loops = self.loops if over is None else (*self.loops, over)
        self.system.add(Assignment(target, ir.as_value(value), loops, phase, held))
        return target

    def assign_in_order(self, target: Value, value: Value, over: Sequence[Value]) -> None:
        """Fill a buffer in nested loops, where each cell may read those that were written before it."""
        self.system.add(Assignment(target, value, (*self.loops, *over), accumulates=True))

    def keep(self, value: Value, *, held: bool = False) -> Value:
        """Store the value in a temporary array, computed once for each loop index that it uses, and read it back."""
        if value.number is not None:
            return value
        used = free_counters(value)
        loops = [index for index in self.loops if index in used] + [index for index in used if index not in self.loops]
        narrow = self._replace(loops=tuple(loops))
        return narrow.assign(narrow.new(), value, held=held)

    def at_step_start(self, value: Value) -> Value:
        """The value as it was when the step began. It stays fixed through the Runge-Kutta stages and the updates."""
        return self.keep(value, held=True)

    def through_stages(self, value: Value) -> Value:
        """Hold the value fixed through the Runge-Kutta stages. Under Euler's method it is returned as it is."""
        return value if self.clock.method == "euler" else self.at_step_start(value)

    def state(self, initial: Number) -> Value:
        """A cell that keeps its first value until `update` or `integrate` changes it."""
        return self.assign(self.new(), initial, Phase.INITIAL)

    def initially(self, value: Value) -> Value:
        return value if value.number is not None else self.state(value)

    def update(self, state: Value, value: Number, *, over: Value | None = None) -> None:
        """Set `state` at the end of each step. Stocks have moved by then, so read them through `at_step_start`."""
        self.assign(state, value, Phase.UPDATE, over=over)

    def previous(self, value: Value, initial: Number) -> Value:
        state = self.state(initial)
        self.update(state, self.at_step_start(value))
        return state

    def integrate(self, stock: Value, rate: Value, *, residue: Value | None = None) -> None:
        kept = None if residue is None else self.assign(self.new(), residue).array
        self.system.integrals.append(Integral(stock.array, self.assign(self.new(), rate).array, kept))

    def refuse(self, cell: Value, applies: Callable[[Value], Value], cause: str) -> None:
        """Fail any run whose results depend on that cell, once `applies` holds for it. See `Refusal`."""
        element = cell.array.at(*map(ir.counter, cell.array.shape))
        self.system.refusals.append(Refusal(element, applies(element), cause))

    def greatest(self, value: Value) -> Value:
        """The largest that `value` is in any element here, and at least 0."""
        return ir.fold_all(self.loops, 0, lambda most: ir.at_least(value, most))

    def longest(self, length: Value) -> Value:
        """The largest that `length` is in any element here and any scenario."""
        return ir.apply("largest", self.greatest(length))


class Mechanism(ABC):
    """The memory of a conveyor, queue or oven. Made on first use, since an equation may look into it beforehand."""

    @abstractmethod
    def __init__(self, stock: Symbol) -> None: ...

    @classmethod
    def of(cls, stock: Symbol) -> Self:
        stock.frame.lowering.contribution.is_reusable = False
        if stock.mechanism is None:
            stock.mechanism = cls(stock)
        return stock.mechanism
