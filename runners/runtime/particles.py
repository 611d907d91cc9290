"""Runs as the particles of a filter: what each must keep, and where in a step it pauses to be weighed."""

from __future__ import annotations

from collections.abc import Iterable
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from runners.compiler.ir import Array
from runners.compiler.ir.system import Assignment, reachable, reads_by_target
from runners.engines import weighing
from runners.runtime.draws import has_draw
from runners.runtime.ensemble import Ensemble, Kept
from runners.runtime.loaded_program import LoadedProgram
from runners.runtime.tabulating import tabulated


class Particles:
    """Starts and moves ensembles whose slots `outputs` are compared with observations.

    A step's draws are made by `evaluate`. As a rule they come after what was weighed, so each offspring makes its own
    from its ancestor's states. But if they were part of what was weighed, as when a random flow is observed, offspring
    `share_the_step`: they inherit all that `evaluate` gave, and part at the next step. So they do if a draw can refuse
    a run, or if one that is made for the first step also gave an initial value that is read.

    `later_inputs` tells for each column of the values whether it has any effect after the initial values.
    `weighing` has the engine's own forms of the functions in `engines/weighing`.
    """

    def __init__(self, loaded: LoadedProgram, outputs: np.ndarray, *, is_read_at_start: bool) -> None:
        self.outputs, self._layout, wanted = outputs, loaded.runner.program.layout, set(outputs.tolist())
        read = [array for array in self._layout.first_slot if self._slots_in([array]) & wanted]
        self.loaded = tabulated(loaded, frozenset(read))
        self.weighing = _weighing(loaded.engine)
        program = self.loaded.runner.program
        evaluate, report = list(program.assignments("evaluate")), list(program.assignments("report"))
        evaluated, initial = _targets(evaluate), _targets(program.assignments("initial"))
        flag = [program.failure.code, program.failure.value] if program.failure else []
        # An initial value may lie where the steps later write.
        first_reads = {array for assignment in program.assignments("initial") for array in assignment.reads}
        states = self._slots_in([*loaded.compiled.schedule.states, *flag, *(first_reads & evaluated - initial)])
        self._stocks = np.array(sorted(self._slots_in(each.stock for each in program.integrals)), dtype=np.int64)

        reads = reads_by_target(evaluate + report)
        weighed = set(reachable([*read, *flag], lambda array: reads.get(array, ())))
        drawn = _targets(filter(has_draw, evaluate + report))
        self.share_the_step = bool(drawn & weighed or (is_read_at_start and drawn & initial))
        self._after = ("evaluate", "report") if evaluated & weighed else ("report",)

        columns, slots = loaded.placed_inputs
        inputs = {*slots, *([] if loaded.key_slot is None else [loaded.key_slot])}
        # A stock's initial value is written to the stock itself.
        own = inputs - states
        self._parameters = [(column, slot) for column, slot in zip(columns, slots) if slot in own]
        constants = reads_by_target(program.assignments("constants"))
        in_steps = (array for each in program.assignments("evaluate", "advance", "report") for array in each.reads)
        rates = (integral.rate for integral in program.integrals)
        used = self._slots_in(reachable([*in_steps, *rates, *read], lambda array: constants.get(array, ())))
        self.later_inputs = np.zeros(len(loaded.input_cells), dtype=bool)
        self.later_inputs[[column for column, slot in self._parameters if slot in used]] = True

        kept = states | inputs | wanted | self._slots_in(evaluated if self.share_the_step else ())
        self._kept = Kept(np.array(sorted(kept)), np.array(sorted(own), dtype=np.int64), frozenset(inputs))
        # Constants that no input reaches are the same for all, and stay in memory from the start.
        has_own_constants = any(not inputs.isdisjoint(self._slots_in(arrays)) for arrays in constants.values())
        self._before = ("constants",) if has_own_constants else ()

    def _slots_in(self, arrays: Iterable[Array]) -> set[int]:
        """Without shared numbers and the buffers that grow, which an ensemble sees to."""
        layout, slots = self._layout, set[int]()
        for array in arrays:
            if array in layout.first_slot and not array.shared and array not in layout.growing:
                first = layout.first_slot[array]
                slots.update(range(first, first + array.size * (array.depth if isinstance(array.depth, int) else 1)))
        return slots

    def start(self, values: np.ndarray, keys: ArrayLike, stops: int) -> Ensemble:
        """A particle for each row of `values`, which will pause about `stops` times."""
        return Ensemble(self.loaded, values, keys, rows=stops, kept=self._kept)

    def advance(self, runs: Ensemble, step: int, ancestors: np.ndarray | None) -> None:
        """To a later step, from the `ancestors` if there are any. The caller sees to `until_buffers_fit`."""
        if self.share_the_step:
            runs.move(self._before, step - runs.step, ("report",), ancestors)
        else:
            runs.take_whole_steps(self._before, step - runs.step, self._after, ancestors)

    def set_inputs(self, runs: Ensemble, values: np.ndarray) -> None:
        """New `values` for each particle, which hold from the next move on. Initial values have no more effect."""
        slots = np.array([slot for _, slot in self._parameters], dtype=np.int64)
        runs.write(slots, values[:, [column for column, _ in self._parameters]])

    def read(self, runs: Ensemble) -> np.ndarray:
        """By output and particle. They are NaN for one that was refused, or in which a stock is NaN."""
        values = runs.read(self.outputs).T
        if runs.holds_nan():
            values[:, np.isnan(runs.read(self._stocks)).any(axis=1)] = np.nan
        if flag := runs.program.failure:
            values[:, runs.read(runs.slots_of(flag.code))[:, 0] != 0] = np.nan
        return values


def _weighing(engine: str) -> ModuleType:
    if engine == "python":
        return weighing
    from runners.engines.native import weighing as compiled

    return compiled


def _targets(assignments: Iterable[Assignment]) -> set[Array]:
    return {assignment.target.array for assignment in assignments}
