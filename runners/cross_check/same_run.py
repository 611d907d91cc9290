"""No file is handed on to another program unless its run here equals the original's."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from builder.errors import ModelError, diverted_warnings
from builder.model.data import ModelData
from runners.compiler.clock import Times
from runners.run import run_as_frame
from runners.simulation import Simulation

# The two runs round differently, and may part by this share of a variable's largest value, or by the floor near 0.
_TOLERANCE, _FLOOR = 1e-7, 1e-9
_MOST_COMPARED = 20_000_000
_ROUNDING = "the run turns on rounding errors, infinity or NaN there, so give its tests a margin"
_LOOP_OF_CUTS = (
    "non-negative stocks that feed each other may run short in another order, so let one go negative and limit its"
    " outflows with MIN"
)


def quiet_run(model: ModelData, times: Times = None) -> pd.DataFrame:
    """At those times; or else at every step, or at as many as fit in memory."""
    with diverted_warnings():
        if times is None:
            final = Simulation(model, times="final")
            rows = min(final.clock.steps + 1, _MOST_COMPARED // max(1, len(final.columns)))
            times = final.clock.time_at(np.linspace(0, final.clock.steps, rows).round())
        return run_as_frame(Simulation(model, times=times))


def require_same_run(
    ours: pd.DataFrame, theirs: pd.DataFrame, names: Mapping[str, str], *, has_loops_of_cuts: bool
) -> None:
    """`names` has their heading for each of our columns to compare."""
    expected, found = ours[list(names)].to_numpy(), theirs[list(names.values())].to_numpy()
    largest = np.abs(np.where(np.isfinite(expected), expected, 0)).max(axis=0, initial=0)
    differing = np.argwhere(~np.isclose(found, expected, 0, _TOLERANCE * largest + _FLOOR, equal_nan=True))
    if len(differing):
        row, column = differing[0]
        cause = _LOOP_OF_CUTS if has_loops_of_cuts else _ROUNDING
        raise ModelError(
            f"written out, it is {found[row, column]:.10g} at time {ours.index[row]:g}, and not"
            f" {expected[row, column]:.10g}; {cause}, or stop the run earlier",
            variable=list(names)[column],
        )
