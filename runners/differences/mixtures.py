"""Runs in which some of the changes are made, and others are not."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from builder.edits.differences.comparison import Comparison
from builder.edits.differences.items import model_of
from builder.errors import ModelError, diverted_warnings, listed
from builder.names import column_key
from runners.compiler.clock import Times
from runners.differences.parts import Part
from runners.overrides import OverridesLike
from runners.scenarios.designs import Listed, as_cells
from runners.scenarios.inputs import is_number
from runners.scenarios.plan import Batch, Plan


class Run:
    """One mixture, of which any stretch of any columns can be had. Columns go by their keys."""

    def __init__(self, batch: Batch) -> None:
        self.simulation, self._inputs = batch.simulation, batch.values
        self.places = {column_key(label): place for place, label in enumerate(batch.columns)}
        self.times = self.simulation.clock.time_at(np.arange(self.simulation.clock.steps + 1))

    def values(self, steps: np.ndarray, columns: list[str]) -> np.ndarray:
        slots = self.simulation.output_slots[[self.places[column] for column in columns]]
        return replace(self.simulation.prepare(), steps=steps, outputs=slots).run(self._inputs, 0)[0]

    @cached_property
    def final(self) -> dict[str, float]:
        return dict(zip(self.places, self.values(self.simulation.steps, list(self.places))[0]))

    def ends_as(self, other: Run) -> bool:
        shared = self.final.keys() & other.final.keys()
        ours, theirs = ([run.final[column] for column in shared] for run in (self, other))
        return np.array_equal(ours, theirs, equal_nan=True)


class Mixtures:
    """A mixture is a row that tells, for each of the `parts`, whether it is made.

    All runs have the `overrides`, the `common` cells and the same random numbers. Where a method takes an `end`, False
    runs the old model itself and True the new one, in place of a model that is put together from the two.
    """

    def __init__(
        self, comparison: Comparison, parts: list[Part], overrides: OverridesLike | None, common: Mapping[str, Any]
    ) -> None:
        self.comparison, self.parts, self._overrides, self._common = comparison, parts, overrides, common
        self._are_switches_checked = not any(part.merged for part in parts)

    @cached_property
    def ends(self) -> list[Run]:
        """The old run and the new one."""
        return [self._run(np.full(len(self.parts), end), end) for end in (False, True)]

    def run(self, made: np.ndarray) -> Run:
        return self.ends[bool(made.any())] if made.all() or not made.any() else self._run(made, None)

    def batches(
        self, made: np.ndarray, variables: list[str] | None, times: Times, end: bool | None
    ) -> Iterator[tuple[np.ndarray, Batch]]:
        """Each comes with the rows of `made` that it runs."""
        if end is None and not self._are_switches_checked:
            self._check_switches()
        is_apart = np.array([part.merged is None for part in self.parts], bool)
        patterns, kinds = np.unique(made & is_apart, axis=0, return_inverse=True)
        for kind, pattern in enumerate(patterns):
            rows = np.flatnonzero(kinds == kind)
            frame = self._cells(made[rows], end)
            try:
                # The old model and the new one have given their warnings, which a mixture would only repeat.
                with diverted_warnings() if end is None else nullcontext():
                    plan = Plan(self._model(pattern, end), Listed(frame), self._overrides, "native", variables, times)
                    batches = plan.batches(frame, 0)
            except ModelError as error:
                run = self.described(made[rows[0]], end)
                raise ModelError([replace(fault, cause=f"{fault.cause} ({run})") for fault in error.faults]) from None
            yield from ((rows if batch.rows is None else rows[batch.rows], batch) for batch in batches)

    def described(self, made: np.ndarray, end: bool | None) -> str:
        if end is not None:
            return f"in the {'new' if end else 'old'} version"
        labels = listed(part.label for part in compress(self.parts, made))
        return f"when only {labels} is changed; if changes make sense only together, list them in together="

    def _run(self, made: np.ndarray, end: bool | None) -> Run:
        ((_, batch),) = self.batches(made[None], None, "final", end)
        return Run(batch)

    def _cells(self, made: np.ndarray, end: bool | None) -> pd.DataFrame:
        """The mixtures as a table of scenarios."""
        columns = {column: [cell] * len(made) for column, cell in self._common.items()}
        for part, own in zip(self.parts, made.T.tolist()):
            if part.column and (end is None or part.address is None):
                columns[part.column] = [part.cells[is_made] for is_made in own]
        frame = pd.DataFrame(index=range(len(made)))
        series = [
            pd.Series(cells, name=name)
            if all(map(is_number, cells))
            else pd.Series(as_cells(cells), None, object, name)
            for name, cells in columns.items()
        ]
        return pd.concat([frame, *series], axis=1)

    def _model(self, made: np.ndarray, end: bool | None) -> Any:
        """The old model with all switches, and with those changes made."""
        old, new = self.comparison.old, self.comparison.new
        if end is not None or not (made.any() or any(part.merged for part in self.parts)):
            return (self.comparison.new_root if end else self.comparison.old_root).model
        items = old | {at: item for at, item in new.items() if at.kind == "module" and at not in old}
        for part, is_made in zip(self.parts, made):
            items |= part.merged or {}
            if is_made and part.address in new:
                items[part.address] = new[part.address]
            elif is_made and part.address:
                del items[part.address]
        return model_of(items, self.comparison.old_root.model)

    def _check_switches(self) -> None:
        """Give up the switches unless they lead to the old run and the new one, to the last bit.

        Both sides of a switch are computed, which can close a circle of equations or change the order of cuts.
        """
        ends = self.ends
        self._are_switches_checked = True
        with suppress(ModelError):
            if all(self._run(np.full(len(self.parts), end), None).ends_as(ends[end]) for end in (False, True)):
                return
        for part in self.parts:
            if part.merged or not part.is_active:
                part.merged = part.column = None
