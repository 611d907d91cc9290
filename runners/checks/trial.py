"""One trial run of a model, which finds NaN, negative stocks and the alarms of its equations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from builder.errors import Fault, ModelError, diverted_warnings, listed
from builder.public_model import Model
from runners.checks.alarms import raised_alarms
from runners.overrides import OverridesLike
from runners.simulation import Simulation

SHOWN = 5
_MOST_VALUES = 20_000_000


def trial_run(
    model: Model, overrides: OverridesLike | None, simulation: Simulation, *, looks_inside: bool = False
) -> tuple[tuple[Fault, ...], tuple[Fault, ...]]:
    """The faults and the notes of a whole run. `simulation` is that of the model, with all its columns.

    If it `looks_inside` equations, that takes a second compile.
    """
    clock = simulation.clock
    rows = min(clock.steps + 1, max(2, _MOST_VALUES // max(1, len(simulation.columns))))
    times = clock.time_at(np.linspace(0, clock.steps, rows).round())
    try:
        # `simulation` has given the warnings of the compile.
        with diverted_warnings():
            run = Simulation(model, overrides, times=times)
        values = run.prepare().run()[0]
        if non_finite := run.first_non_finite(values):
            remedy = "look in its equation for a division by 0, a root or logarithm below 0, or growth without bound"
            return (Fault(f"{non_finite}; {remedy}", file=str(model.path) if model.path else None),), ()
    except ModelError as error:
        return error.faults, ()
    groups = {"likewise negative, no sooner": list(_negative_stocks(run, values))}
    notes = []
    try:
        groups |= raised_alarms(model, overrides, clock, times) if looks_inside else {}
    except ModelError as error:
        notes.append(Fault(f"graphical functions, delays and outflows were not looked into: {error.faults[0].cause}"))
    for likewise, group in groups.items():
        notes += group[:SHOWN]
        if others := [note.variable for note in group[SHOWN:]]:
            notes.append(Fault(f"{listed(others, SHOWN)}: {likewise}"))
    if rows <= clock.steps:
        notes.append(Fault(f"the run is large, so only {rows:,} of its {clock.steps + 1:,} rows were looked at"))
    return (), tuple(notes)


def is_negative(levels: np.ndarray) -> np.ndarray:
    """By time and stock. One that is drained exactly may end a rounding error below 0."""
    return levels < -1e-9 * np.fmax.accumulate(levels).clip(0)


def _negative_stocks(run: Simulation, values: np.ndarray) -> Iterator[Fault]:
    place = {label: column for column, label in enumerate(run.columns)}
    levels = values[:, [place[label] for label in run.stocks]]
    below = is_negative(levels) & (levels[0] > 0)
    for row, column in sorted((below[:, column].argmax(), column) for column in np.flatnonzero(below.any(axis=0))):
        cause = f"it starts at {levels[0, column]:g} and is negative at time {run.times[row]:.12g}"
        yield Fault(f"{cause}; if it should not be, limit its outflows or lower DT", run.stocks[column])
