"""Every combination of the rows of several tables of scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from builder.errors import ModelError
from builder.model.headings import FUTURE, NOTES, POLICY, label_name
from builder.names import column_key
from runners.results.labels import LABEL
from runners.scenarios.designs import Design, Grid
from runners.scenarios.reading import Scenarios, as_design


class Crossed(Design):
    """The rows of the last table change fastest. Each table's name heads a label, which tells its rows apart."""

    def __init__(self, tables: Mapping[str, Design]) -> None:
        self._positions = Grid({name: np.arange(len(table)) for name, table in tables.items()})
        self.count, self.pools = len(self._positions), {}
        self._owners: dict[str, str] = {}
        for name, table in tables.items():
            frame = table[:]
            if not own_heading(frame, name):
                self._add(name, name + LABEL, frame.index.to_numpy())
            elif frame.index.dtype.kind not in "iu":
                self._add(name, f"{name} name{LABEL}", frame.index.to_numpy())
            for heading, column in frame.items():
                self._add(name, f"{name} {heading}{LABEL}" if column_key(heading) in NOTES else heading, column)
        fits = {table.fitted_with for table in tables.values()} - {None}
        if len(fits) > 1:
            raise ModelError("the tables hold draws from fits with different overrides or run settings; cross only one")
        self.fitted_with = next(iter(fits), None)

    def _add(self, table: str, heading: str, cells: Any) -> None:
        for other, owner in self._owners.items():
            if column_key(other) == column_key(heading):
                raise ModelError(f"both '{owner}' and '{table}' have this column; drop one", variable=heading)
        self.pools[heading], self._owners[heading] = np.asarray(cells), table

    def rows(self, first: int, last: int) -> pd.DataFrame:
        positions = self._positions.rows(first, last)
        columns = {name: cells[positions[self._owners[name]].to_numpy()] for name, cells in self.pools.items()}
        return self._frame(columns, first, last)


def own_heading(table: pd.DataFrame, name: str) -> str | None:
    """The column in which the table has a label of that name already."""
    for heading in table:
        label = heading if column_key(heading) in (POLICY, FUTURE) else label_name(heading)
        if label and column_key(label) == column_key(name):
            return heading
    return None


def cross(*unnamed: Scenarios, lazy: bool = False, **tables: Scenarios) -> Any:
    """A scenario for every combination of the rows of several tables. The last table changes fastest.

    Args:
        *unnamed: Refused, since each table needs a name.
        lazy: Whether the rows are worked out only as `sweep` needs them, which saves memory.
        **tables: Scenarios, as for `sweep`. Each keyword becomes a label, which holds the names of that table's rows.

    Examples:
        >>> both = sd.cross(policy={"none": {"omega": 0}, "cull": {"omega": 0.5}}, future=sd.grid(r=[0.9, 1.1, 1.3]))
        >>> list(both.columns), len(both)
        (['policy (label)', 'omega', 'future (label)', 'r'], 6)
    """
    if unnamed or not tables or not isinstance(lazy, bool):
        raise ModelError("name each table to cross, as in cross(policy=policies, future=futures)")
    design = Crossed({name: as_design(table) for name, table in tables.items()})
    return design if lazy else design[:]
