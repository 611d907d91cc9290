"""The test of extreme conditions: each constant and initial stock at zero and at a large value, in one sweep."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from builder.equations import tree
from builder.errors import ModelError, diverted_warnings
from builder.model.dimensions import all_positions
from builder.model.variables import Conveyor
from builder.portable.causes import reached
from builder.public_model import Model
from runners.checks.probes import in_chunks
from runners.checks.trial import is_negative
from runners.compiler.context.symbols import Symbol
from runners.overrides import Cell
from runners.runtime.compiled_model import element_labels
from runners.runtime.non_finite import Breakdown, NonFiniteSearch
from runners.runtime.prepared import PreparedFunction
from runners.scenarios.progress import progress_bar
from runners.simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd

# A conveyor's work in each step grows with its length, so what sets that is made less large.
_LARGE, _LONG = 1000, 10
_MOST_VALUES = 50_000_000


class BrokenRun(NamedTuple):
    """With `variable` set to `value`, the `element` of `equation` is the first to fail, as `account` tells.

    For an array, `value` is that of its first element. A run that is not `severe` only takes a stock below 0.
    """

    equation: str
    element: str
    account: str
    variable: str
    value: float
    severe: bool
    in_range: bool

    def __str__(self) -> str:
        outside = "" if self.in_range else " (outside its range)"
        return f"with '{self.variable}' at {self.value:g}{outside}, '{self.element}' {self.account}"


@dataclass(frozen=True, eq=False)
class Extremes:
    """Of the `runs`, some are `broken`. `notes` say what was left out."""

    runs: int
    broken: tuple[BrokenRun, ...] = field(repr=False)
    notes: list[str]

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.broken, columns=BrokenRun._fields)


def try_extremes(model: Model, overrides: Any, plain: Simulation) -> Extremes:
    """`plain` is the model's own simulation, which must run without a fault."""
    stocks = frozenset(label for label, symbol in plain.compiled.symbols.items() if symbol.variable.kind == "stock")
    with diverted_warnings():
        # An initial value keeps its equation, and so follows the constants, in all but its own two runs.
        sweep = _Sweep(Simulation(model, overrides, times="final", optional=stocks))
        broken: list[BrokenRun] = []
        with progress_bar(len(sweep.trials), True) as advance:
            for rows in in_chunks(sweep.function, len(sweep.trials)):
                broken += sweep.broken_runs(rows)
                if advance:
                    advance(len(rows))
    notes = [
        f"'{label}' sets the run specs or the order of a delay, and was left alone"
        for label in sorted(plain.structural)
    ]
    if (rows_seen := len(sweep.function.steps)) <= plain.clock.steps:
        notes.append(
            f"the runs are large, so only {rows_seen:,} of their {plain.clock.steps + 1:,} rows were looked at"
        )
    return Extremes(len(sweep.trials), tuple(broken), notes)


class _Trial(NamedTuple):
    """One run, which gives these `values` to the `places` of the sweep's inputs that belong to `symbol`."""

    symbol: Symbol
    places: slice
    values: np.ndarray


class _Sweep:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, clock, columns = simulation, simulation.clock, simulation.columns
        varied = [(own, cells) for own in simulation.compiled.symbols.values() if (cells := self._cells(own))]
        cells = [cell for _, own in varied for cell in own]
        loaded = replace(simulation.loaded, input_cells=[[cell] for cell in cells])
        rows = min(clock.steps + 1, max(2, _MOST_VALUES // max(1, 2 * len(varied) * len(columns))))
        steps = np.linspace(0, clock.steps, rows).round().astype(np.int64)
        self.function = PreparedFunction(loaded, steps, simulation.output_slots)
        self.search = NonFiniteSearch(loaded, steps, simulation.output_slots, columns, earliest=True)
        # NaN leaves a stock its own equation.
        self.defaults = np.array([loaded.number(cell) for cell in cells])
        base = self.function.run([self.defaults], 0)[0]
        self.is_finite = np.isfinite(base).all(axis=0)
        stays_positive = (base[0] > 0) & (base.min(axis=0) >= 0)
        self.amounts = np.flatnonzero(stays_positive & np.isin(columns, simulation.stocks))
        self.trials = list(self._trials(varied, dict(zip(columns, base[0]))))

    def _trials(self, varied: list[tuple[Symbol, list[Cell]]], at_start: dict[str, float]) -> Iterator[_Trial]:
        first, lengths = 0, _in_transit_times(self.simulation)
        for symbol, cells in varied:
            places = slice(first, first + len(cells))
            first = places.stop
            starts = [at_start[label] for label in element_labels(symbol, [cell.positions for cell in cells])]
            usual = np.where(np.isnan(self.defaults[places]), starts, self.defaults[places])
            factor = _LONG if symbol.key in lengths else _LARGE
            large = factor * np.where(usual < 0, -1, 1) * np.fmax(np.abs(usual), 1)
            for values in (np.zeros(len(cells)), large):
                if (values != usual).any():
                    yield _Trial(symbol, places, values)

    def _cells(self, symbol: Symbol) -> list[Cell]:
        if symbol.feed or symbol.inputs is None or symbol.label in self.simulation.structural:
            return []
        definitions, is_stock = symbol.definitions, symbol.variable.kind == "stock"
        chosen = (at for at in all_positions(symbol.dimensions) if is_stock or symbol.is_input(definitions.at(at)))
        return [Cell(symbol.label, at) for at in chosen]

    def broken_runs(self, rows: np.ndarray) -> Iterator[BrokenRun]:
        trials, table = [self.trials[row] for row in rows], np.tile(self.defaults, (len(rows), 1))
        for inputs, trial in zip(table, trials):
            inputs[trial.places] = trial.values
        try:
            results = self.function.run(table, 0)
        except ModelError as error:
            # One run can stop them all, as when a conveyor would not fit in memory.
            if len(rows) == 1:
                yield self._broken(trials[0], _refused(error, trials[0]), severe=True)
            else:
                for half in np.array_split(rows, 2):
                    yield from self.broken_runs(half)
            return
        is_broken = (~np.isfinite(results).all(axis=1) & self.is_finite).any(axis=1)
        for trial, inputs, values, is_severe in zip(trials, table, results, is_broken):
            try:
                found = self.search.first(values, [inputs], 0) if is_severe else self._negative(values)
            except ModelError as error:
                found = _refused(error, trial)
            if found:
                yield self._broken(trial, found, severe=bool(is_severe))

    def _negative(self, values: np.ndarray) -> Breakdown | None:
        rows, columns = np.nonzero(is_negative(values[:, self.amounts]))
        if not len(rows):
            return None
        time = self.simulation.clock.time_at(self.function.steps[rows[0]])
        return Breakdown(self.simulation.columns[self.amounts[columns[0]]], f"is negative at time {time:.12g}")

    def _broken(self, trial: _Trial, found: Breakdown, *, severe: bool) -> BrokenRun:
        low, high = trial.symbol.variable.range or (-np.inf, np.inf)
        in_range = not ((trial.values < low) | (trial.values > high)).any()
        equation = found.label if found.label in self.simulation.compiled.symbols else found.label.rpartition("[")[0]
        return BrokenRun(equation or found.label, *found, trial.symbol.label, float(trial.values[0]), severe, in_range)


def _in_transit_times(simulation: Simulation) -> set[str]:
    """The keys of the names that conveyors' transit times use, directly or through converters."""
    symbols = simulation.compiled.symbols.values()
    uses = {own.key: own.variable.mentioned for own in symbols if own.variable.kind == "converter" and not own.feed}
    times = (own.discrete.transit_time.tree for own in symbols if isinstance(own.discrete, Conveyor))
    return reached(tree.mentioned(times), lambda name: uses.get(name, ()))


def _refused(error: ModelError, trial: _Trial) -> Breakdown:
    return Breakdown(error.faults[0].variable or trial.symbol.label, f"stops the run: {error.faults[0].cause}")
