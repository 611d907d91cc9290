"""An ensemble: runs that are paused at the same step, and can advance, be read, be set, be copied and be reordered."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from builder import limits
from builder.errors import Fault, ModelError
from runners.compiler.ir import Array, Extent
from runners.engines.kernel import Move, aligned_zeros
from runners.runtime.compiled_model import refusal_in
from runners.runtime.loaded_program import LoadedProgram

Sections = tuple[str, ...]
START = ("reset", "constants", "initial", "evaluate", "report")
# Each result of a step is stored and loaded again, so a move costs about this many operations for each slot kept.
_WORK_TO_KEEP = 4


class Kept(NamedTuple):
    """The `slots` that each run keeps, in rising order, besides the buffers that grow.

    Those that are its `own` never come from an ancestor. The runs differ only by what the slots `inputs` reach.
    """

    slots: np.ndarray
    own: np.ndarray
    inputs: frozenset[int]


class Ensemble:
    """`count` runs at the time of `step`: one for each row of `values`, with `keys` as for a prepared function.

    The one row of `memory` is a batch: the shared numbers, and then the slots, with a run in each of the kernel's
    lanes. A single run lives there. Many take turns in it, and between turns each has all its slots, or only those
    `kept`. Spare lanes repeat the last run. `rows` is about how often results will be read, which guides the choice of
    kernel.
    """

    def __init__(
        self,
        loaded: LoadedProgram,
        values: ArrayLike | None = None,
        keys: ArrayLike | None = None,
        *,
        rows: int = 0,
        kept: Kept | None = None,
    ) -> None:
        self.compiled, self.runner, self.program = loaded.compiled, loaded.runner, loaded.runner.program
        self.layout, self._engine, self._kept = self.program.layout, loaded.engine, kept
        inputs, input_slots = loaded.inputs(loaded.as_table(values, keys), keys)
        self.count, self.step = len(inputs), 0
        self._takes_turns = self.count > 1 or kept is not None
        self._own = kept.own if kept else input_slots[: loaded.is_random]
        work = self.compiled.clock.steps * self.program.step_work + rows * self.program.row_work + 1
        self.kernel, seconds = self.runner.choose(loaded.engine, self.count, work, kept.inputs if kept else None)
        self._seconds_per_operation = seconds * self.count / work
        lanes, start, image = self.kernel.lanes, self.layout.lanes_start, loaded.image()
        self._run_in_lane = np.arange(-(-self.count // lanes) * lanes).clip(max=self.count - 1).reshape(-1, lanes)

        def begin() -> np.ndarray:
            self._allocate(image[:start], self.runner.capacities)
            self._batch[: self.layout.slot_count] = image[start:, None]
            if self._takes_turns:
                self._numbers[:] = self._batch[self._slots]
            self.write(input_slots, inputs)
            self.recompute(START)
            return self.shared

        self.runner.until_buffers_fit(begin)

    def _allocate(self, shared: np.ndarray, capacities: Mapping[Extent, int]) -> None:
        """Takes new memory, with those shared numbers, empty slots, and buffers of those capacities."""
        shared, self._capacities = shared.copy(), capacities
        slot_count = self.layout.size_buffers(shared, capacities)
        if self._takes_turns:
            fixed = self._kept.slots if self._kept else np.arange(self.layout.slot_count)
            self._slots = np.r_[fixed, self.layout.slot_count : slot_count].astype(np.int64)
            self._inherited = np.flatnonzero(~np.isin(self._slots, self._own))
            if len(self._slots) * self.count > limits.MEMORY_VALUES:
                cause = f"{self.count:,} runs at once need over {limits.MEMORY_VALUES:,} numbers in memory"
                raise ModelError(f"{cause}; use fewer particles, shrink the model's arrays or delays, or raise DT")
        self._take_memory(slot_count)
        self.shared[:] = shared

    def _take_memory(self, slot_count: int) -> None:
        (batches, lanes), start = self._run_in_lane.shape, self.layout.lanes_start
        self.memory = aligned_zeros(start + slot_count * lanes)[None]
        self.shared, self._batch = self.memory[0, :start], self.memory[0, start:].reshape(slot_count, lanes)
        # The runs' numbers, by batch, slot and lane. A move writes the spare ones, which then take their place.
        if self._takes_turns:
            shape = (2, batches, len(self._slots), lanes)
            self._numbers, self._spare = aligned_zeros(int(np.prod(shape))).reshape(shape)
        else:
            self._numbers = self._batch[None]

    def _places(self, slots: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._slots, slots) if self._kept else slots

    def slots(self, run: int = 0) -> np.ndarray:
        """A view of all the slots that one run keeps, until the ensemble next advances."""
        batch, lane = divmod(run, self.kernel.lanes)
        return self._numbers[batch, :, lane]

    def read(self, slots: np.ndarray) -> np.ndarray:
        """The numbers in those slots, by run and slot."""
        by_slot = self._numbers.take(self._places(slots), axis=1).transpose(1, 0, 2)
        return by_slot.reshape(len(slots), self._run_in_lane.size)[:, : self.count].T

    def write(self, slots: np.ndarray, values: ArrayLike) -> None:
        """`values` are by run and slot, or the same for all runs. What depends on them waits for `recompute`."""
        values = np.asarray(values)
        by_lane = values.T.take(self._run_in_lane, axis=1).swapaxes(0, 1) if values.ndim == 2 else values[..., None]
        self._numbers[:, self._places(slots)] = by_lane

    def values_of(self, label: str) -> np.ndarray:
        """A variable's values, by run and element."""
        array = self.compiled.symbols[label].reported
        if array not in self.layout.first_slot:
            raise ModelError("it is a graphical function with no value of its own", variable=label)
        return self.read(self.slots_of(array))

    def slots_of(self, array: Array) -> np.ndarray:
        return self.layout.first_slot[array] + np.arange(array.size)

    def holds_nan(self) -> bool:
        return bool(np.isnan(self._numbers.max()))

    def refusal(self, run: int = 0) -> Fault | None:
        """The cause, if that run has met something that leaves it without a right result."""
        if self._kept is None:
            return refusal_in(self.program, self.compiled.clock, self.slots(run))
        slots = np.zeros(len(self._batch))
        slots[self._slots] = self.slots(run)
        return refusal_in(self.program, self.compiled.clock, slots)

    def recompute(self, sections: Sections = ("constants", "evaluate", "report")) -> None:
        """Computes constants, flows and results anew. Time does not advance."""
        self.move(sections, 0)

    def advance(self, steps: int) -> None:
        """Takes that many steps. If this is interrupted, the runs stay where they were."""
        trial = self

        def attempt() -> np.ndarray:
            nonlocal trial
            trial = self.copy() if trial is self else self._enlarged_for(trial)
            trial.move((), steps, ("report",))
            return trial.shared

        self.runner.until_buffers_fit(attempt)
        vars(self).update(vars(trial))

    def march(self, steps: int) -> None:
        """Takes steps in place, with no larger buffers and no `report`. The caller sees to `until_buffers_fit`."""
        self.move((), steps)

    def move(self, before: Sections, steps: int, after: Sections = (), ancestors: ArrayLike | None = None) -> None:
        """Runs the sections `before`, marches, and runs those `after`, in place as `march` does.

        With `ancestors`, each run first takes all but its own slots from the run of that number.
        """
        if self._takes_turns and steps:
            self.take_whole_steps((*before, "advance"), steps - 1, ("evaluate", *after), ancestors)
        elif self._takes_turns:
            self.take_whole_steps(before, 0, after, ancestors)
        else:
            memory = self.memory[0]
            for section in before:
                self.kernel.call(section, memory)
            if steps:
                self.kernel.march(memory, steps)
            for section in after:
                self.kernel.call(section, memory)
            self.step += steps

    def take_whole_steps(self, before: Sections, steps: int, after: Sections, ancestors: ArrayLike | None) -> None:
        """As `move`, for runs that take turns, but each step evaluates first and then advances."""
        if ancestors is not None:
            ancestors = np.ascontiguousarray(ancestors, dtype=np.int64)
            if spare := self._run_in_lane.size - self.count:
                ancestors = np.concatenate([ancestors, ancestors[-1:].repeat(spare)])
        clock_slots, batches = self.runner.clock_slots, len(self._numbers)
        clocks = np.empty((len(clock_slots), batches))
        move = Move(
            self.memory[0], range(batches), self._slots, self._numbers, self._spare, ancestors, self._inherited,
            clock_slots, self.shared[clock_slots], clocks, before, steps, after,
        )  # fmt: skip
        work = (steps + 1) * self.program.step_work + _WORK_TO_KEEP * len(self._slots)
        self.runner.move(self._engine, self.kernel, move, work * self._seconds_per_operation)
        self._numbers, self._spare = self._spare, self._numbers
        # The batches differ only in how deep they have used buffers, so the largest numbers serve all.
        self.shared[clock_slots] = clocks.max(axis=1)
        self.step += steps + before.count("advance")

    def reorder(self, ancestors: ArrayLike) -> None:
        """Gives each run the inputs, states and buffers of its ancestor, which is the number of a run.

        Each keeps its own key, so runs with the same ancestor draw differently from the present step on.
        """
        self.move(("constants", "evaluate", "report"), 0, ancestors=ancestors)

    def copy(self) -> Ensemble:
        twin = object.__new__(Ensemble)
        vars(twin).update(vars(self))
        twin._take_memory(len(self._batch))
        twin.memory[:] = self.memory
        if self._takes_turns:
            twin._numbers[:] = self._numbers
        return twin

    def _enlarged_for(self, failed: Ensemble) -> Ensemble:
        """A copy in which only the buffers that were too small grow: a ring buffer's contents depend on its size."""
        twin, layout, first, needs = self.copy(), self.layout, self.layout.first_slot, failed.shared
        short = [extent for extent, size in failed._capacities.items() if needs[first[extent.need]] > size]
        twin._allocate(self.shared, {**failed._capacities, **{each: self.runner.capacities[each] for each in short}})
        twin._numbers[:, : layout.slot_count] = self._numbers[:, : layout.slot_count]
        for array, start in layout.growing.items():
            size = array.size * self._capacities[array.depth]  # type: ignore[index]
            was, now = (int(each.shared[first[start]]) for each in (self, twin))
            twin._numbers[:, now : now + size] = self._numbers[:, was : was + size]
        return twin
