"""Compiled models, kept so that a model is compiled once however often it is run or its numbers are edited."""

from __future__ import annotations

import copy
import threading
from bisect import bisect_right
from collections.abc import Container, Hashable, Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from builder import limits
from builder.collector import paused_collector
from builder.errors import Fault, ModelError
from builder.model.data import ModelData
from builder.model.definitions import Layer, model_definitions
from builder.model.dimensions import all_positions
from builder.model.scopes import Scope
from builder.model.targets import Names, Target, Targets, as_names
from builder.model.variables import NUMBER_FIELDS, Positions, Variable
from runners.compiler.clock import Clock
from runners.compiler.context.reuse import outline
from runners.compiler.context.symbols import Lowering, Symbol
from runners.compiler.emit.program import Program, emit
from runners.compiler.ir import Array, ArrayOwner
from runners.compiler.ir.system import Refusal
from runners.compiler.lower.continuous import ContinuousForm
from runners.compiler.lower.model import constant_of, lower_model
from runners.compiler.order.schedule import schedule
from runners.overrides import Cell
from runners.runtime.batch_runner import BatchRunner
from runners.runtime.draws import with_own_streams


class EditedNumbers:
    """The numbers in which a model differs from the one of the same structure that was compiled.

    `_edited` holds variables of the model at hand, by their places among the `symbols` of the compiled one.
    `numbers` replace the contents of the edited constants' arrays. `in_code` holds the fingerprints of the edited
    variables whose numbers shaped the program; if there are any, that program does not serve.
    """

    def __init__(self, lowering: Lowering) -> None:
        self._lowering = lowering
        self._edited: dict[int, Variable] = {}
        self.numbers: dict[Array, np.ndarray] = {}
        self.in_code: dict[int, bytes] = {}

    def after(self, symbols: list[Symbol], changed: dict[int, Variable]) -> EditedNumbers:
        """Those of a model in which these variables have changed since."""
        later = EditedNumbers(self._lowering)
        later._edited, later.numbers, later.in_code = dict(self._edited), dict(self.numbers), dict(self.in_code)
        for place, variable in changed.items():
            later._edited[place] = copy.copy(variable)
            later.in_code.pop(place, None)
            try:
                later._take_numbers(symbols[place], variable)
            except ModelError:
                later.in_code[place] = variable.fingerprint
        return later

    def _take_numbers(self, symbol: Symbol, variable: Variable) -> None:
        if symbol.inputs is None:
            return
        before = symbol.definitions
        after = model_definitions(variable, symbol.dimensions).overlaid(symbol.override or {})
        was_read = symbol.label in self._lowering.pinned | self._lowering.checked or symbol.series is not None
        numbers = self.numbers[symbol.inputs] = np.broadcast_to(symbol.inputs.data, symbol.inputs.shape).copy()
        for at in all_positions(symbol.dimensions) if after.elements else [()]:
            old, new = before.at(at), after.at(at)
            if (old.equation.text, old.curve) != (new.equation.text, new.curve):
                if was_read or not (symbol.is_input(old) and symbol.is_input(new)):
                    raise ModelError("it needs a new compile")
                numbers[at] = constant_of(symbol, new.equation)

    def contents(self, inputs: Array) -> np.ndarray:
        """The present numbers of a symbol's `inputs`."""
        return self.numbers[inputs] if inputs in self.numbers else np.broadcast_to(inputs.data, inputs.shape)

    @cached_property
    def model(self) -> ModelData:
        """The model at hand as it was then, which later edits do not reach."""
        if not self._edited:
            return self._lowering.root.model
        model = self._lowering.root.model.copy()
        for place, (_, variable) in enumerate(Scope.of(model).all_variables()):
            if (edited := self._edited.get(place)) is not None:
                variable.replace_fields(**{name: getattr(edited, name) for name in NUMBER_FIELDS})
        return model


class Selection(NamedTuple):
    """Some elements of a variable; all of them if `positions` is None."""

    label: str
    positions: tuple[Positions, ...] | None = None


class ProgramForColumns(NamedTuple):
    """A program for some columns: their labels, their slots in memory, and which of them are stocks."""

    runner: BatchRunner
    columns: list[str]
    slots: np.ndarray
    stocks: list[str]


class CompiledModel:
    """A model that is lowered and ordered. A program is emitted from it for each choice of columns."""

    def __init__(
        self,
        root: Scope,
        clock: Clock,
        layers: Mapping[str, Layer],
        mean_flows: bool,
        optional: frozenset[str],
        earlier: Lowering | None,
    ) -> None:
        self.clock = clock
        self.continuous = ContinuousForm() if clock.is_adaptive else None
        self.lowering = lower_model(
            root, clock, layers, mean_flows=mean_flows, continuous=self.continuous, optional=optional, earlier=earlier
        )
        self.schedule = schedule(self.lowering.system)
        frames = self.lowering.frames.values()
        self._in_order = [frame.symbol_of(variable) for frame in frames for variable in frame.scope.model]
        self.symbols = {symbol.label: symbol for symbol in self._in_order}
        self._latest_edit = [symbol.variable.fingerprint for symbol in self._in_order], EditedNumbers(self.lowering)
        self._outputs: LRUCache[tuple[tuple[Selection, ...] | None, bool], ProgramForColumns] = LRUCache(8)
        self._lock = threading.Lock()

    @cached_property
    def owners(self) -> dict[ArrayOwner, Symbol]:
        """The model's variables, without those inside macros, by the owner of their arrays."""
        return {symbol.as_owner: symbol for symbol in self._in_order}

    @cached_property
    def tables(self) -> dict[Array, Symbol]:
        """The variable of each graphical function or data series that an equation looks into."""
        curves = {symbol.table.array: symbol for symbol in self._in_order if symbol.table}
        return curves | {symbol.series.values: symbol for symbol in self._in_order if symbol.series}

    def edited_numbers(self, variables: list[Variable]) -> EditedNumbers:
        """`variables` are all those of a model with the same structure."""
        now, (latest, numbers) = [variable.fingerprint for variable in variables], self._latest_edit
        if now != latest:
            changed = {place: variables[place] for place, then in enumerate(latest) if now[place] != then}
            numbers = numbers.after(self._in_order, changed)
            self._latest_edit = now, numbers
        return numbers

    def outputs(self, selections: tuple[Selection, ...] | None, own_streams: bool = False) -> ProgramForColumns:
        """A program for those columns (default: all). With `own_streams`, even seeded draws differ by scenario."""
        with self._lock, paused_collector():
            if (selections, own_streams) not in self._outputs:
                self._outputs[selections, own_streams] = self._emit(selections, own_streams)
            return self._outputs[selections, own_streams]

    def _emit(self, selections: tuple[Selection, ...] | None, own_streams: bool) -> ProgramForColumns:
        if selections is None:
            selections = tuple(Selection(label) for label, one in self.symbols.items() if not one.variable.standalone)
        symbols = [self.symbols[selection.label] for selection in selections]
        count = sum(
            symbol.array.size if chosen.positions is None else len(chosen.positions)
            for symbol, chosen in zip(symbols, selections)
        )
        if count > limits.RESULT_COLUMNS:
            raise ModelError(
                f"{count:,} columns are over the limit of {limits.RESULT_COLUMNS:,}; narrow them with variables="
            )
        arrays = [symbol.reported for symbol in symbols]
        if self.continuous:
            # A solver's steps depend on all that it integrates. The numbers must not depend on which are asked for.
            arrays += [integral.stock for integral in self.lowering.system.integrals] + self.continuous.arrays
        program = emit(with_own_streams(self.schedule) if own_streams else self.schedule, arrays)
        columns: list[str] = []
        stocks: list[str] = []
        for symbol, (_, positions) in zip(symbols, selections):
            labels = element_labels(symbol, positions)
            columns += labels
            if symbol.variable.kind == "stock" and not symbol.feed:
                stocks += labels
        return ProgramForColumns(
            BatchRunner(program, self.lowering.system), columns, self._slots(program, selections), stocks
        )

    def _slots(self, program: Program, selections: tuple[Selection, ...]) -> np.ndarray:
        firsts: list[int] = []
        counts: list[int] = []
        for label, positions in selections:
            array = self.symbols[label].reported
            first = program.layout.first_slot[array]
            firsts += [first] if positions is None else [first + flat_index(array, at) for at in positions]
            counts += [array.size] if positions is None else [1] * len(positions)
        sizes = np.array(counts, dtype=np.int64)
        return np.repeat(np.array(firsts, dtype=np.int64) - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())

    def within_everything(self, selections: tuple[Selection, ...]) -> tuple[BatchRunner, np.ndarray] | None:
        """The program for all columns, if there is one already, and the slots of these columns in it."""
        with self._lock:
            everything = self._outputs.get((None, False))
        return everything and (everything.runner, self._slots(everything.runner.program, selections))

    def input_cell(self, cell: Cell) -> tuple[Array, int]:
        symbol = self.symbols[cell.label]
        if symbol.inputs is None:
            cause = "it cannot be overridden, because it has no equation of its own that a run uses"
            raise ModelError([symbol.fault(cause)])
        return symbol.inputs, flat_index(symbol.inputs, cell.positions)


def flat_index(array: Array, positions: Positions) -> int:
    index = 0
    for position, size in zip(positions, array.shape):
        index = index * size + position
    return index


def element_labels(symbol: Symbol | ArrayOwner, positions: Iterable[Positions] | None = None) -> list[str]:
    if positions is None or not symbol.dimensions:
        return list((symbol.as_owner if isinstance(symbol, Symbol) else symbol).labels)
    names = [dimension.elements for dimension in symbol.dimensions]
    return [f"{symbol.label}[{', '.join([axis[index] for axis, index in zip(names, at)])}]" for at in positions]


def slots_of(program: Program, arrays: Iterable[Array]) -> np.ndarray:
    first_slot = program.layout.first_slot
    return np.array([first_slot[array] + index for array in arrays for index in range(array.size)], dtype=np.int64)


def state_names(arrays: list[Array], visible: Container[Array]) -> list[str]:
    names: list[str] = []
    stages: dict[str, int] = {}
    for array in arrays:
        label = array.owner.label
        if array in visible:
            names += element_labels(array.owner)
        else:
            names += [f"{label} (stage {stages.get(label, 0) + index + 1})" for index in range(array.size)]
            stages[label] = stages.get(label, 0) + array.size
    return names


def refused_labels(refusal: Refusal) -> list[str]:
    """The name to blame for each element of a refusal."""
    array, owner = refusal.array, refusal.array.owner
    return element_labels(owner) if array.shape == owner.array.shape else [owner.label] * array.size


def refusal_in(program: Program, clock: Clock, slots: np.ndarray, time: float | None = None) -> Fault | None:
    """The cause, if the flag is raised in the slots of one scenario. The time is by default that of its step."""
    flag, first_slot = program.failure, program.layout.first_slot
    if flag is None or not (code := int(slots[first_slot[flag.code]])):
        return None
    step, number = divmod(code, flag.stride)
    which = bisect_right(flag.firsts, number) - 1
    refusal, time = flag.refusals[which], clock.time_at(step) if time is None else time
    cause = refusal.cause.format(time=f"{time:.12g}", value=f"{slots[first_slot[flag.value]]:g}")
    return Fault(cause, refused_labels(refusal)[number - flag.firsts[which]], *refusal.array.owner.place)


def select(targets: Targets, variables: Names | None) -> tuple[Selection, ...] | None:
    """The columns that `variables=` asks for."""
    if variables is None:
        return None
    faults: list[Fault] = []
    found: list[Target] = []
    for name in as_names(variables):
        try:
            found.append(targets.require(name))
            if found[-1].variable.standalone:
                raise ModelError("it is a graphical function with no value of its own", variable=found[-1].label)
        except ModelError as error:
            faults += error.faults
    if faults:
        raise ModelError(faults)
    selections = (
        Selection(target.scope.label_of(target.variable), tuple(target.positions) if target.subscripts else None)
        for target in found
    )
    return tuple(dict.fromkeys(selections))


COMPILED_MODELS: LRUCache[Hashable, CompiledModel] = LRUCache(16)
# By outline, the key of the model that was compiled last.
_LATEST: LRUCache[Hashable, Hashable] = LRUCache(16)
_COMPILING = threading.Lock()


def compile_model(
    root: Scope, clock: Clock, layers: Mapping[str, Layer], *, mean_flows: bool, optional: frozenset[str] = frozenset()
) -> tuple[CompiledModel, EditedNumbers]:
    """A compiled model of the same structure, and the numbers in which this one differs from it."""
    changes = frozenset((label, tuple(layer.items())) for label, layer in layers.items())
    # The path is part of the key because faults name the file.
    with paused_collector():
        structure = root.model.fingerprint(numbers=False)
    key: Hashable = (structure, root.model.path, clock, changes, mean_flows, optional)
    variables = [variable for scope in root.all_scopes() for variable in scope.model]
    while True:
        with _COMPILING, paused_collector():
            if (compiled := COMPILED_MODELS.get(key)) is None:
                # The copy keeps later edits of the model out of what is cached.
                copied = Scope.of(root.model.copy())
                shape = outline(copied, clock, optional)
                # An adaptive method rewrites the system, so nothing of that can serve again.
                latest = None if clock.is_adaptive else COMPILED_MODELS.get(_LATEST.get(shape))
                compiled = CompiledModel(
                    copied, clock, layers, mean_flows, optional, latest.lowering if latest else None
                )
                COMPILED_MODELS[key], _LATEST[shape] = compiled, key
        edited = compiled.edited_numbers(variables)
        if not edited.in_code:
            return compiled, edited
        key = key, frozenset(edited.in_code.items())
