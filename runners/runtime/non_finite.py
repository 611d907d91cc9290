"""Finding the variable and time at which a run first gave NaN or infinity."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import ModelError
from runners.compiler.context.symbols import Symbol
from runners.compiler.emit.integration import stage_times
from runners.compiler.emit.program import Program
from runners.runtime.compiled_model import CompiledModel, element_labels, slots_of
from runners.runtime.ensemble import Ensemble
from runners.runtime.loaded_program import LoadedProgram


class Breakdown(NamedTuple):
    """The first element to fail, and how and when it does."""

    label: str
    account: str

    def __str__(self) -> str:
        return f"'{self.label}' {self.account}"


def first_non_finite(
    loaded: LoadedProgram, steps: np.ndarray, outputs: np.ndarray, columns: list[str], values: np.ndarray
) -> str | None:
    """If one run's results hold NaN or infinity, a message that names the variable and the time at fault."""
    with np.errstate(all="ignore"):
        if loaded.engine == "pysd" or np.isfinite(values.sum()):
            return None
    found = NonFiniteSearch(loaded, steps, outputs, columns).first(values)
    return found and str(found)


class _Watch(NamedTuple):
    """Each of the `symbols` has the `slots` up to its place in `ends`. A number is meant if it says NAN or INF."""

    symbols: list[Symbol]
    ends: np.ndarray
    slots: np.ndarray
    meant: np.ndarray
    meant_outputs: np.ndarray


@dataclass
class NonFiniteSearch:
    """For runs whose results are the slots `outputs`, which have those `columns`, at the `steps`.

    The cause may not be among the outputs, so a run is repeated with every variable watched. With `earliest`, the
    outputs are all the columns, so that begins at the last finite row; and a refusal gives way to what led to it.
    """

    loaded: LoadedProgram
    steps: np.ndarray
    outputs: np.ndarray
    columns: list[str]
    earliest: bool = False
    # By whether the stocks start well.
    _watches: dict[bool, _Watch] = field(default_factory=dict)

    def first(self, values: np.ndarray, inputs: ArrayLike | None = None, key: int | None = None) -> Breakdown | None:
        """`values` are the results of the run with that one row of `inputs`. A refusal is raised."""
        compiled, steps = self.loaded.compiled, self.steps
        if compiled.clock.is_adaptive:
            return first_non_finite_column(compiled, self.columns, compiled.clock.time_at(steps), values)
        run = Ensemble(self.loaded, inputs, key)
        if run.program.failure and not self.earliest:
            _raise_refusal(run.copy(), steps, values)
        watched, ends, slots, meant, meant_outputs = self._watch(run)
        # An equation that says NAN or INF means it; only what comes of it is reported.
        rows = np.flatnonzero((~np.isfinite(values) & ~meant_outputs).any(axis=1))
        if not len(rows):
            return None
        if self.earliest and rows[0]:
            run.advance(int(steps[rows[0] - 1]))
        before, last = run, int(steps[rows[0]])
        stride = max(1, (last - run.step) // 2000)

        def bad() -> np.ndarray:
            return ~np.isfinite(run.slots()[slots]) & ~meant

        while not (bad().any() or run.refusal()) and run.step < last:
            before = run.copy()
            run.advance(min(stride, last - run.step))
            if stride > 1 and (bad().any() or run.refusal()):
                run, stride = before, max(1, stride // 1000)
        first = int(bad().argmax())
        culprit = watched[int(np.searchsorted(ends, first, side="right"))]
        label = element_labels(culprit)[slots[first] - run.layout.first_slot[culprit.array]]
        if (fault := run.refusal()) and (not bad().any() or str(fault.variable).startswith(culprit.label)):
            raise ModelError([fault])
        if culprit.variable.kind == "stock" and before.step < run.step:
            with np.errstate(all="ignore"):
                if found := _within_step(before):
                    return found
        kind = "NaN (not a number)" if np.isnan(run.slots()[slots[first]]) else "infinite"
        return Breakdown(label, f"becomes {kind} at time {compiled.clock.time_at(run.step):.12g}")

    def _watch(self, run: Ensemble) -> _Watch:
        starts_well = bool(np.isfinite(run.slots()[self._stock_slots]).all())
        if starts_well not in self._watches:
            watched = _watched(run, starts_well)
            slots = np.concatenate([run.slots_of(symbol.array) for symbol in watched])
            meant = np.concatenate([_is_meant(symbol) for symbol in watched])
            ends = np.cumsum([symbol.array.size for symbol in watched])
            self._watches[starts_well] = _Watch(watched, ends, slots, meant, np.isin(self.outputs, slots[meant]))
        return self._watches[starts_well]

    @cached_property
    def _stock_slots(self) -> np.ndarray:
        program = self.loaded.runner.program
        stocks = (symbol.array for symbol in self.loaded.compiled.symbols.values() if symbol.variable.kind == "stock")
        return slots_of(program, (array for array in stocks if array in program.layout.first_slot))


def _raise_refusal(run: Ensemble, steps: np.ndarray, values: np.ndarray) -> None:
    """A refusal leaves whole rows of NaN, so the run is repeated up to the first of those."""
    if (is_spoilt := np.isnan(values).all(axis=1)).any():
        run.advance(int(steps[is_spoilt.argmax()]))
        if fault := run.refusal():
            source = non_finite_rate(run.compiled, run.program, run.slots())
            if source and source.partition("[")[0] not in str(fault.variable).partition("[")[0].split(": "):
                fault = replace(fault, cause=f"{fault.cause}. First see to '{source}', which is NaN or infinite there")
            raise ModelError([fault])


def non_finite_rate(compiled: CompiledModel, program: Program, slots: np.ndarray) -> str | None:
    """The first converter or flow in the order of computing that is NaN or infinite, and does not say so itself."""
    for array in dict.fromkeys(each.target.array for each in program.assignments("constants", "evaluate", "report")):
        if (symbol := compiled.lowering.symbols.get(array.owner)) and array is symbol.array:
            first = program.layout.first_slot[array]
            if (bad := ~np.isfinite(slots[first : first + array.size]) & ~_is_meant(symbol)).any():
                return element_labels(symbol)[bad.argmax()]
    return None


def _within_step(run: Ensemble) -> Breakdown | None:
    """Takes the later stages of a Runge-Kutta step one by one, since the step itself keeps no trace of them."""
    program, clock = run.program, run.compiled.clock
    stage = run.copy()
    for share in stage_times(clock.method):
        for stock, rate, residue in program.integrals:
            level = run.read(run.slots_of(stock))
            moved = level + stage.read(run.slots_of(rate)) * (clock.dt * share)
            stage.write(run.slots_of(stock), np.maximum(moved, np.minimum(level, 0)) if residue else moved)
        stage.memory[0, run.layout.first_slot[run.runner.system.time]] = time = clock.time_at(run.step + share)
        stage.recompute(("evaluate", "report"))
        if label := non_finite_rate(run.compiled, program, stage.slots()):
            return Breakdown(label, f"becomes NaN or infinite at time {time:.12g}, within a step")
    return None


def first_non_finite_column(
    compiled: CompiledModel, columns: list[str], times: np.ndarray, values: np.ndarray
) -> Breakdown | None:
    """The same for a run that cannot be repeated step by step. It names the first column that shows the fault."""
    meant = set(meant_non_finite(compiled))
    rows, places = np.nonzero(~np.isfinite(values) & [column not in meant for column in columns])
    return Breakdown(columns[places[0]], f"is NaN or infinite at time {times[rows[0]]:.12g}") if len(rows) else None


def meant_non_finite(compiled: CompiledModel) -> list[str]:
    """The columns whose equations say NAN or INF, and so need no warning."""
    symbols = compiled.symbols.values()
    return [label for symbol in symbols for label in compress(element_labels(symbol), _is_meant(symbol))]


def _watched(run: Ensemble, starts_well: bool) -> list[Symbol]:
    """The variables that the program computes, causes ahead of their effects."""
    program, varying = run.program, run.compiled.schedule.varying
    placed = {symbol.array: symbol for symbol in run.compiled.symbols.values() if symbol.array in run.layout.first_slot}
    computed = [
        statement.target.array for statement in program.assignments("constants", "initial", "evaluate", "report")
    ]
    rank = {array: index for index, array in reversed(list(enumerate(computed)))}
    each_step = {statement.target.array for statement in program.assignments("evaluate", "report")}
    stocks = [array for array, symbol in placed.items() if symbol.variable.kind == "stock"]
    if starts_well:
        # The stocks start well, so later on a stock that is not finite is a cause and not an effect.
        rank |= dict.fromkeys(stocks, -1)
    each_step.update(stocks)
    watched = [symbol for array, symbol in placed.items() if array in each_step or array not in varying]
    return sorted(watched, key=lambda symbol: rank.get(symbol.array, -1))


def _is_meant(symbol: Symbol) -> np.ndarray:
    definitions = symbol.definitions
    meant = np.full(symbol.array.shape, _says_so(definitions.shared.equation))
    for positions, definition in definitions.elements.items():
        meant[positions] = _says_so(definition.equation)
    return meant.ravel()


def _says_so(equation: Equation) -> bool:
    """Stella writes NAN(a, b) for a variable of a causal map."""
    node = equation.tree.function if isinstance(equation.tree, tree.Call) else equation.tree
    return isinstance(node, tree.Name | tree.Unary) and node in map(tree.number, (np.nan, np.inf, -np.inf))
