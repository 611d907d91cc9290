"""Is DT small enough? The results should be near those of an adaptive solver, and hardly move when it is halved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from builder.equations import tree
from builder.equations.builtin_traits import RANDOM
from builder.errors import ModelError, diverted_warnings
from builder.model.run_specs import ADAPTIVE_METHODS
from builder.model.scopes import Scope
from builder.public_model import Model
from runners.cross_check.comparison import COLUMNS, compare
from runners.settings import RunSettings
from runners.simulation import Simulation

_MOST_VALUES = 5_000_000
# An adaptive solver spends far longer on each DT than the compiled steps do.
_MOST_ADAPTIVE_STEPS = 50_000
_SHOWN = 8


@dataclass(frozen=True, repr=False, eq=False)
class DtTest:
    """`changes` has a row for each trial and variable, with its largest change as a share of its largest value.

    The verdict rests on the trial `judged_by`, which is an adaptive solver's, or on all trials if that is None.
    """

    changes: pd.DataFrame
    tolerance: float
    notes: list[str]
    judged_by: str | None

    @property
    def _judged(self) -> pd.DataFrame:
        return self.changes if self.judged_by is None else self.changes[self.changes["trial"] == self.judged_by]

    @property
    def moved(self) -> list[str]:
        return list(dict.fromkeys(self._judged.loc[self._judged["moves"], "variable"]))

    @property
    def ok(self) -> bool:
        return bool(len(self.changes)) and not self.moved

    def __str__(self) -> str:
        if self.changes.empty:
            lines = ["DT: nothing could be compared."]
        else:
            moved = f"{len(self.moved):,} variables move" if len(self.moved) > 1 else "1 variable moves"
            lines = [f"DT: {'no variable moves' if self.ok else moved} by over {100 * self.tolerance:g}%."]
        for trial, rows in self.changes.groupby("trial", sort=False):
            if self.judged_by not in (None, trial):
                lines.append(f"  for comparison, with {trial}: {rows['moves'].sum():,} of {len(rows):,} move")
                continue
            moving = rows[rows["moves"]].sort_values(["is_stock", "relative_change"], ascending=False)
            if moving.empty:
                lines.append(f"  with {trial}: the largest change is {100 * rows['relative_change'].max():.2g}%")
                continue
            lines.append(f"  with {trial}: {len(moving):,} of {len(rows):,} move")
            for _, row in moving.head(_SHOWN).iterrows():
                is_finite = np.isfinite(row.relative_change)
                size = f"by {row.relative_change:.1%}" if is_finite else "to or from NaN or infinity"
                lines.append(f"    '{row.variable}' {size}, from time {row.moves_at:g}")
            if len(moving) > _SHOWN:
                lines.append(f"    and {len(moving) - _SHOWN:,} more")
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    __repr__ = __str__


def try_other_steps(model: Model, overrides: Any, tolerance: float) -> DtTest:
    first = Simulation(model, overrides, times="final")
    clock = first.clock
    rows = min(clock.steps + 1, max(100, _MOST_VALUES // max(1, len(first.columns))))
    times = clock.time_at(np.unique(np.linspace(0, clock.steps, rows).round()))
    ours = pd.DataFrame(Simulation(model, overrides, times=times).prepare().run()[0], times, first.columns)
    trials = {f"DT {clock.dt / 2:g}": RunSettings(dt=clock.dt / 2)}
    tables, notes, judged_by = [], _notes_on_equations(model), None
    if not clock.is_adaptive:
        other = "rk2" if clock.method == "rk4" else "rk4"
        trials[other.upper()] = RunSettings(method=other)
        if clock.steps > _MOST_ADAPTIVE_STEPS:
            notes.append(f"there is no adaptive answer to judge by: it would be slow over {clock.steps:,} DTs")
        elif exact := _adaptive_answer(model, overrides, times, notes):
            judged_by = f"the {exact[0]} solver"
            tables.append(compare(judged_by, ours, exact[1], tolerance, gaps=False))
    for trial, settings in trials.items():
        try:
            theirs = Simulation(model, overrides, settings, times=times).prepare().run()[0]
        except ModelError as error:
            notes.append(f"the model cannot run with {trial}: {error.faults[0]}")
        else:
            tables.append(compare(trial, ours, theirs, tolerance, gaps=False))
    found = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
    changes = {
        "trial": found["against"],
        "variable": found["variable"],
        "is_stock": found["variable"].isin(first.stocks),
        "largest_change": found["largest_difference"],
        "relative_change": found["relative_difference"],
        "moves_at": found["parts_at"],
        "moves": ~found["agrees"].astype(bool),
    }
    return DtTest(pd.DataFrame(changes), tolerance, notes, judged_by)


def _adaptive_answer(
    model: Model, overrides: Any, times: np.ndarray, notes: list[str]
) -> tuple[str, np.ndarray] | None:
    """The first adaptive method that can run the model, and its results. If there is none, `notes` gain the reason."""
    for method in ADAPTIVE_METHODS:
        try:
            with diverted_warnings():
                return method, Simulation(model, overrides, RunSettings(method=method), times=times).prepare().run()[0]
        except ModelError as error:
            reason = str(replace(error.faults[0], file=None, line=None)).partition("; ")[0]
            if error.faults[0].variable:
                # An equation was refused, which the other method would refuse too.
                break
    notes.append(f"there is no adaptive answer to judge by: {reason}")
    return None


def _notes_on_equations(model: Model) -> list[str]:
    """What makes results move with DT however small it is."""
    variables = [variable for _, variable in Scope.of(model).all_variables()]
    equations = [equation for variable in variables for equation in variable.equations()]
    equations += [macro.equation for macro in model.macros]
    called = {
        node.function.keys[-1]
        for equation in equations
        for node in tree.walk(equation.tree)
        if isinstance(node, tree.Call)
    }
    notes = []
    if called & RANDOM:
        notes.append("random draws change with DT, so what depends on them moves at any DT")
    if "pulse" in called:
        notes.append("a PULSE is twice as high when DT is halved, so judge by the stocks")
    if any(getattr(variable, "discrete", None) for variable in variables):
        notes.append("conveyors, queues and ovens are meant for Euler's method")
    return notes
