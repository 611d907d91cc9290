"""A model as a function from the levels of its stocks to their rates, for analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from runners.compiler.ir import Array
from runners.compiler.ir.system import Assignment
from runners.compiler.ir.traverse import nodes
from runners.runtime.compiled_model import Selection, slots_of, state_names
from runners.runtime.loaded_program import LoadedProgram
from runners.runtime.prepared import PreparedFunction


class Dynamics:
    """`states` names every integrated number: the stocks' elements and the stages inside smooths and delays.

    `timed`, `random` and `discrete` name the variables that make the rates depend on more than the states: on time,
    on chance, or on a memory such as DELAY, PREVIOUS or a conveyor. Where there are any, the rates are those at the
    start of the run. INIT values are those of the model's own start.
    """

    def __init__(self, loaded: LoadedProgram, default_inputs: Callable[[], np.ndarray]) -> None:
        compiled, self._default_inputs = loaded.compiled, default_inputs
        stocks = {label: symbol for label, symbol in compiled.symbols.items() if symbol.variable.kind == "stock"}
        loaded = replace(loaded, runner=compiled.outputs(tuple(map(Selection, stocks))).runner)
        program, system = loaded.runner.program, loaded.runner.system
        self.clock, self.step_work = compiled.clock, program.step_work
        visible = {symbol.array: place for place, symbol in enumerate(stocks.values())}
        integrals = sorted(program.integrals, key=lambda integral: visible.get(integral.stock, len(visible)))
        arrays = [integral.stock for integral in integrals]
        self.program, self.integrals = program, integrals
        self.states = state_names(arrays, visible)
        self.stocks = self.states[: sum(array.size for array in arrays if array in visible)]
        flags = np.array([integral.non_negative for integral in integrals], dtype=bool)
        self.non_negative = np.repeat(flags, np.array([array.size for array in arrays], dtype=int))
        levels, rates = slots_of(program, arrays), slots_of(program, [integral.rate for integral in integrals])
        self._initial = PreparedFunction(loaded, np.array([0]), levels, ignores_refusals=True)
        self._rates = replace(self._initial, loaded=replace(loaded, late_slots=levels.tolist()), outputs=rates)
        # Each keeps its short batches ready.
        self._stepping = cache(lambda steps: replace(self._rates, steps=np.array([steps]), outputs=levels))
        each_step = list(program.assignments("evaluate"))
        self.random = _owners(step.target.array for step in each_step if _draws(step))
        updated = {update.target.array for update in system.updates}
        self.discrete = _owners(array for array in program.layout.first_slot if array in updated)
        timed = _owners(step.target.array for step in each_step if step.reads.keys() & {system.time, system.step})
        self.timed = [label for label in timed if label not in self.random + self.discrete]

    def initial(self, values: Any = None) -> np.ndarray:
        """The states that the model starts from, by scenario. `values` has a row of inputs for each scenario."""
        return self._run(self._initial, None, values)

    def rates(self, states: Any, values: Any = None) -> np.ndarray:
        """The net flow of each state, for each row of `states`. A single row of `values` serves all of them."""
        return self._run(self._rates, states, values)

    def advanced(self, states: Any, values: Any = None, steps: int = 1) -> np.ndarray:
        """The states after that many steps of the model's own method and DT."""
        return self._run(self._stepping(steps), states, values)

    def _run(self, function: PreparedFunction, states: Any, values: Any) -> np.ndarray:
        if values is None:
            values = self._default_inputs() if function.loaded.input_cells else ()
        table = np.atleast_2d(np.asarray(values, dtype=float))
        if states is not None:
            inputs, states = table, np.atleast_2d(np.asarray(states, dtype=float))
            width = len(function.loaded.input_cells)
            table = np.empty((*np.broadcast_shapes(len(inputs), len(states)), width + len(self.states)))
            table[:, :width], table[:, width:] = inputs, states
        return np.ascontiguousarray(function.run(table, 0)[:, 0])


def _draws(assignment: Assignment) -> bool:
    return any(value.operation == "random" for value in nodes(assignment.value))


def _owners(arrays: Iterable[Array]) -> list[str]:
    return list(dict.fromkeys(array.owner.label for array in arrays if array.owner))
