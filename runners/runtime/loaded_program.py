"""A program with the numbers of one simulation: its overrides, its seed, and the slots that its inputs go to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from builder.errors import ModelError, counted
from runners.compiler.ir import Array
from runners.engines.kernel import Job
from runners.overrides import Cell
from runners.runtime.batch_runner import BatchRunner
from runners.runtime.compiled_model import CompiledModel, EditedNumbers


@dataclass(frozen=True)
class LoadedProgram:
    """Every scenario starts with the `edited` numbers, then the overriding `numbers`, then those `written` by place.

    A scenario is a row of a table. Its first columns set the `input_cells`. Any others set the `late_slots`, which are
    written after the initial values have been worked out. A scenario's key is the number that keys its random draws.
    `tables` are the contents of shared arrays that the program leaves open.
    """

    compiled: CompiledModel
    runner: BatchRunner
    engine: str
    seed: int
    edited: EditedNumbers
    numbers: Mapping[Cell, float]
    input_cells: list[list[Cell]]
    ends_by_chance: bool
    late_slots: Sequence[int] = ()
    written: Mapping[int, float] = field(default_factory=dict)
    tables: Mapping[Array, np.ndarray] = field(default_factory=dict)

    @property
    def is_random(self) -> bool:
        return self.key_slot is not None

    @property
    def key_slot(self) -> int | None:
        return self.runner.program.layout.first_slot.get(self.runner.system.scenario)

    def as_table(self, values: ArrayLike | None, keys: ArrayLike | None) -> np.ndarray:
        """Checks a caller's scenarios. None is one scenario with no inputs."""
        table = np.zeros((1, 0)) if values is None else np.asarray(values, dtype=float)
        width = len(self.input_cells) + len(self.late_slots)
        if table.shape[1:] != (width,):
            raise ModelError(f"each scenario needs {counted(width, 'value')}, but the table has shape {table.shape}")
        if self.ends_by_chance and np.any(np.arange(len(table)) if keys is None else keys):
            raise ModelError("the stop time depends on random draws, so scenarios would end at other times; give stop=")
        return table

    def job(
        self, table: np.ndarray, keys: ArrayLike | None, steps: np.ndarray, outputs: np.ndarray, out: np.ndarray
    ) -> Job:
        """The work of running each row of `table`, and of writing the slots `outputs` to `out` at those steps."""
        values, slots = self.inputs(table, keys)
        early, stop = len(slots) - len(self.late_slots), np.zeros(1, dtype=np.int64)
        return Job(self.image(), self.runner.program.layout.slot_count, values, slots, early, steps, outputs, out, stop)

    def inputs(self, table: np.ndarray, keys: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """The numbers that each scenario writes to memory, and their slots. In a random model the first is its key."""
        columns, slots = self.placed_inputs
        if columns != list(range(table.shape[1])):
            table = table[:, columns]
        if self.key_slot is not None:
            keys = np.arange(len(table)) if keys is None else np.broadcast_to(keys, len(table))
            table, slots = np.column_stack([keys.astype(float), table]), [self.key_slot, *slots]
        return np.require(table, requirements="A"), np.array(slots, dtype=np.int64)

    @cached_property
    def placed_inputs(self) -> tuple[list[int], list[int]]:
        """For each slot that a scenario sets: the column of the table that it takes, and the slot."""
        count = len(self.input_cells)
        # A whole array goes first, so that an input for one of its elements wins.
        order = sorted(range(count), key=lambda column: -len(self.input_cells[column]))
        pairs = [(column, self._slot_of(cell)) for column in order for cell in self.input_cells[column]]
        placed = [(column, slot) for column, slot in pairs if slot is not None] + [*enumerate(self.late_slots, count)]
        return [column for column, _ in placed], [slot for _, slot in placed]

    def number(self, cell: Cell) -> float:
        """The number of an element that is an input, as the overrides leave it."""
        array, index = self.compiled.input_cell(cell)
        return self.numbers.get(cell, float(self.edited.contents(array).flat[index]))

    def image(self) -> np.ndarray:
        """The memory that every scenario starts from."""
        image, layout = self.runner.program.image.copy(), self.runner.program.layout
        image[layout.first_slot[self.runner.system.seed]] = self.seed
        for array, numbers in self.tables.items():
            image[layout.first_slot[array] :][: array.size] = numbers.ravel()
        slots = image[layout.lanes_start :]
        for array, numbers in self.edited.numbers.items():
            if (first := layout.first_slot.get(array)) is not None:
                slots[first : first + array.size] = numbers.ravel()
        for cell, number in self.numbers.items():
            if (slot := self._slot_of(cell)) is not None:
                slots[slot] = number
        for place, number in self.written.items():
            image[place] = number
        return image

    def _slot_of(self, cell: Cell) -> int | None:
        """None for an input that nothing asked for depends on."""
        array, index = self.compiled.input_cell(cell)
        first = self.runner.program.layout.first_slot.get(array)
        return None if first is None else first + index
