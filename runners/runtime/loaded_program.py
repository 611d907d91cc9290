"""A program with the numbers of one simulation: its overrides, its seed, and the slots that its inputs go to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from runners.engines.kernel import Job
from runners.overrides import Cell
from runners.runtime.batch_runner import BatchRunner
from runners.runtime.compiled_model import CompiledModel


@dataclass(frozen=True)
class LoadedProgram:
    """`numbers` hold for every scenario. `input_cells` are, for each input, the elements that it sets."""

    compiled: CompiledModel
    runner: BatchRunner
    engine: str
    seed: int
    numbers: Mapping[Cell, float]
    input_cells: list[list[Cell]]

    @property
    def is_random(self) -> bool:
        return self.runner.system.scenario in self.runner.program.layout.first_slot

    def job(
        self, table: np.ndarray, scenarios: ArrayLike | None, steps: np.ndarray, outputs: np.ndarray, out: np.ndarray
    ) -> Job:
        """The work of running each row of `table`, and of writing the slots `outputs` to `out` at those steps."""
        layout = self.runner.program.layout
        placed = self._placed_inputs()
        columns, slots = [column for column, _ in placed], [slot for _, slot in placed]
        if columns != list(range(table.shape[1])):
            table = table[:, columns]
        if self.is_random:
            keys = np.arange(len(table)) if scenarios is None else np.asarray(scenarios, dtype=float)
            table = np.column_stack([table, keys])
            slots.append(layout.first_slot[self.runner.system.scenario])
        table = np.require(table, requirements="A")
        input_slots, stop = np.array(slots, dtype=np.int64), np.zeros(1, dtype=np.int64)
        return Job(self.image(), layout.slot_count, table, input_slots, len(slots), steps, outputs, out, stop)

    @property
    def input_columns(self) -> list[int]:
        """For each column of a job's values, but the last of a random model, the input that it holds."""
        return [column for column, _ in self._placed_inputs()]

    def _placed_inputs(self) -> list[tuple[int, int]]:
        # A whole array goes first, so that an input for one of its elements wins.
        order = sorted(range(len(self.input_cells)), key=lambda column: -len(self.input_cells[column]))
        placed = ((column, self._slot_of(cell)) for column in order for cell in self.input_cells[column])
        return [(column, slot) for column, slot in placed if slot is not None]

    def image(self) -> np.ndarray:
        """The memory that every scenario starts from."""
        program = self.runner.program
        image = program.image.copy()
        image[program.layout.first_slot[self.runner.system.seed]] = self.seed
        for cell, number in self.numbers.items():
            if (slot := self._slot_of(cell)) is not None:
                image[program.layout.lanes_start + slot] = number
        return image

    def _slot_of(self, cell: Cell) -> int | None:
        """None for an input that nothing asked for depends on."""
        array, index = self.compiled.input_cell(cell)
        first = self.runner.program.layout.first_slot.get(array)
        return None if first is None else first + index
