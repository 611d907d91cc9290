"""Thresholds along one parameter, and the map of outcomes over two."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from builder.arguments import as_count, as_number
from builder.errors import ModelError, warn
from builder.public_model import Model
from runners.analysis.arguments import RangesLike, as_ranges
from runners.analysis.equilibria.bifurcations import Event, find_events, grid_shares
from runners.analysis.equilibria.continuation import Branches, joined, stable_states_on_grid
from runners.analysis.equilibria.vector_field import VectorField
from runners.overlaps import without_varied
from runners.overrides import OverridesLike
from runners.settings import RunSettings, SettingKeywords
from sd_models.analysis.equilibria import notes_on, stock_table
from sd_models.analysis.showing import (
    MOST_PANELS,
    AnalysisResult,
    as_text,
    axis_labels,
    free_heading,
    label,
    legend,
    with_notes,
)
from sd_models.figures import COLOURS, add_legend, new_figure, panel_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OUTCOMES = 12
_EVENT_COLUMNS = (("event", "name", str), ("stock", "stock", str), ("stable", "stable", bool))
_NO_STABLE_STATE = "no stable equilibrium"


@dataclass(frozen=True, repr=False)
class Thresholds(AnalysisResult):
    """`table` has a row for each threshold, and `branches` a row for each point of each branch of equilibria."""

    parameter: str
    stocks: list[str]
    table: pd.DataFrame
    branches: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        return with_notes(self.notes, as_text(self.table, "No threshold was found.", digits=9))

    def _draw(self, ax: Axes | None) -> Figure:
        styles = (
            {"label": "unstable", "color": "0.6", "linestyle": "--", "linewidth": 0.9},
            {"label": "stable", "color": COLOURS[0], "linewidth": 2.2, "zorder": 3},
            {"label": "stable, but not at this DT", "color": COLOURS[4], "linewidth": 2.2, "zorder": 3},
        )
        stocks, marked = self.stocks[:MOST_PANELS], self.table[self.table.iloc[:, 3]]
        figure, axes = panel_grid(len(stocks), share_x=True, ax=ax)
        for panel, stock in zip(axes, stocks):
            for _, branch in self.branches.groupby(self.branches.iloc[:, -3]):
                stable, at_dt = branch.iloc[:, -2:].to_numpy().T
                classes = stable.astype(int) + (stable & ~at_dt)
                for piece in np.split(np.arange(len(branch)), np.flatnonzero(np.diff(classes)) + 1):
                    rows = branch.iloc[max(piece[0] - 1, 0) : piece[-1] + 1]
                    panel.plot(rows[self.parameter], rows[stock], **styles[classes[piece[0]]])
            if len(marked):
                panel.plot(marked[self.parameter], marked[stock], "o", color=COLOURS[1], zorder=4, label="threshold")
            panel.set(xlabel=self.label(self.parameter), ylabel=self.label(stock))
            _leave_out_spikes(panel, self.branches[stock])
        legend(figure, ax=ax)
        return figure


def _leave_out_spikes(panel: Any, levels: pd.Series) -> None:
    """A branch that runs off to infinity would flatten the rest."""
    low, high = levels.quantile([0.05, 0.95])
    if high > low and np.ptp(levels) > 5 * (high - low):
        margin = high - low
        padding = 0.05 * margin
        panel.set_ylim(max(low - margin, levels.min() - padding), min(high + margin, levels.max() + padding))


@dataclass(frozen=True, repr=False)
class OutcomeMap(AnalysisResult):
    """`table` has a row for each cell: the parameters, the outcome, and the stocks if one state alone is stable."""

    parameters: list[str]
    table: pd.DataFrame
    outcomes: pd.DataFrame
    notes: list[str]

    def __repr__(self) -> str:
        shares = self.table.iloc[:, 2].value_counts(normalize=True).rename("share of the map")
        return with_notes(self.notes, as_text(shares.to_frame(), index=True, digits=3))

    def _draw(self, ax: Axes | None) -> Figure:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        names = list(self.table.iloc[:, 2].value_counts().index)
        if len(names) > _MOST_OUTCOMES:
            names[_MOST_OUTCOMES - 1 :] = ["other outcomes"]
        palette = [*COLOURS[:-1], "#F0E442", "#332288", "#882255", "#999933", "#44AA99", "#555555"]
        colours = ["0.88" if name == _NO_STABLE_STATE else colour for name, colour in zip(names, palette)]
        numbers = self.outcomes.map(lambda name: names.index(name) if name in names else len(names) - 1)
        figure, axes = new_figure(ax=ax)
        shading = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(names) - 0.5, "rasterized": True}
        axes.pcolormesh(numbers.columns, numbers.index, numbers.to_numpy(int), **shading)
        axes.set(xlabel=self.label(self.parameters[0]), ylabel=self.label(self.parameters[1]))
        keys = [Patch(color=colour, label=label(name, 26, 4)) for name, colour in zip(names, colours)]
        add_legend(figure, keys, title="present at rest", ax=ax)
        return figure


def thresholds(
    model: Model,
    parameter: RangesLike,
    overrides: OverridesLike | None = None,
    *,
    levels: Mapping[Any, float] | None = None,
    points: int = 101,
    bounds: RangesLike | None = None,
    freeze: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> Thresholds:
    """Follow a model's equilibria along one parameter, and locate where they change.

    A threshold is where a stock vanishes, a branch folds, stability changes, or a stock crosses a given level.

    Args:
        model: The model to analyse.
        parameter: The parameter and its range, such as {"omega": (0, 1)}.
        overrides: As for `run`.
        levels: Levels of stocks whose crossing counts as a threshold, such as {"fox": 15}.
        points: At how many values of the parameter to search.
        bounds: As for `equilibria`.
        freeze: As for `equilibria`.
        **settings: `start`, `stop`, `dt`, `method` and `seed`, as for `run`.

    Returns:
        A result with a `table` of the thresholds, the `branches` of equilibria, and `plot`.

    Examples:
        >>> found = sd.thresholds(sd.load("examples/foxes.stmx"), {"omega": (0, 1.5)})
        >>> found.table.query("event == 'vanishes'")["omega"].round(6).tolist()
        [1.1]
    """
    model = RunSettings.of(settings).applied_to(model)
    ranges = as_ranges(model, parameter)
    overrides = without_varied(model, overrides, ranges)
    if len(ranges) != 1:
        raise ModelError("thresholds follows one parameter; for two, use outcome_map")
    ((label, (low, high)),) = ranges.items()
    grid = low + (high - low) * grid_shares(as_count("points", points, 5, 5000))
    field = VectorField(model, overrides, inputs=[label], values=grid[:, None], bounds=bounds, freeze=freeze)
    if levels is not None and not hasattr(levels, "items"):
        raise ModelError('levels must be a dict of levels by stock, such as {"fox": 15}')
    marks = [(field.place_of(name), as_number(f"the level of '{name}'", at)) for name, at in (levels or {}).items()]
    branches = Branches(field, grid)
    events = find_events(branches, marks)
    notes = [f"This is a search at {len(grid)} values; a branch that lies between two of them can be missed."]
    if branches.has_lines:
        cause = "the model has lines or surfaces of equilibria, as a closed epidemic does, which cannot be followed"
        raise ModelError(f"{cause}; sweep '{label}' and compare the ends of the runs, or use equilibria at one value")
    if not len(branches.points.at):
        warn(f"no equilibrium was found for any value of '{label}'")
    heading = free_heading(label, field.dynamics.stocks)
    table, curves = _event_table(field, heading, events), _branch_table(branches, heading)
    return Thresholds(heading, field.stocks, table, curves, notes + notes_on(field), axis=axis_labels(model))


def _event_table(field: VectorField, parameter: str, events: list[Event]) -> pd.DataFrame:
    table = stock_table(field, np.array([event.state for event in events]).reshape(len(events), len(field.names)))
    table.insert(0, parameter, np.array([event.at for event in events], dtype=float))
    for place, (heading, name, dtype) in enumerate(_EVENT_COLUMNS, 1):
        column: np.ndarray = np.array([getattr(event, name) for event in events], dtype=dtype)
        table.insert(place, free_heading(heading, table.columns), column)
    return table


def _branch_table(branches: Branches, parameter: str) -> pd.DataFrame:
    field = branches.field
    stability, numbers = branches.stability, branches.branch_numbers()
    stable, stable_at_dt = stability.stable.copy(), stability.stable_at_dt.copy()
    for flags in (stable, stable_at_dt):
        flags[branches.ends] = flags[branches.before_ends]
    points, rows = joined(branches.points, branches.added), np.r_[np.arange(len(numbers)), branches.below_added]
    numbers, stable, stable_at_dt = numbers[rows], stable[rows], stable_at_dt[rows]
    table = stock_table(field, points.states)
    table.insert(0, parameter, points.at)
    for name, column in (("branch", numbers), ("stable", stable), ("stable_at_dt", stable_at_dt)):
        table[free_heading(name, table.columns)] = column
    return table.iloc[np.lexsort([points.at, numbers])].reset_index(drop=True)


def outcome_map(
    model: Model,
    parameters: RangesLike,
    overrides: OverridesLike | None = None,
    *,
    points: int = 60,
    bounds: RangesLike | None = None,
    freeze: float | None = None,
    **settings: Unpack[SettingKeywords],
) -> OutcomeMap:
    """Map which stocks are present at a model's stable equilibria, over two parameters.

    Args:
        model: The model to analyse.
        parameters: The two parameters and their ranges, such as {"a": (0, 1), "b": (0, 1)}.
        overrides: As for `run`.
        points: The number of cells on each side of the map.
        bounds: As for `equilibria`.
        freeze: As for `equilibria`.
        **settings: `start`, `stop`, `dt`, `method` and `seed`, as for `run`.

    Returns:
        A result with a `table` of the cells, the `outcomes` as a grid, and `plot`.

    Examples:
        >>> found = sd.outcome_map(sd.load("examples/guild.stmx"), {"alpha": (0, 1), "omega": (0, 1)}, points=10)
        >>> figure = found.plot("outcomes.png")
    """
    model = RunSettings.of(settings).applied_to(model)
    ranges = as_ranges(model, parameters)
    overrides = without_varied(model, overrides, ranges)
    if len(ranges) != 2:
        raise ModelError(f"a map of outcomes needs two parameters, not {len(ranges)}")
    points = as_count("points", points, 2, 300)
    axes = [low + (high - low) * (np.arange(points) + 0.5) / points for low, high in ranges.values()]
    values = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    field = VectorField(model, overrides, inputs=list(ranges), values=values, bounds=bounds, freeze=freeze)
    scenarios, states = stable_states_on_grid(field, points)
    if not len(scenarios):
        warn("no stable equilibrium was found anywhere: the model may cycle, grow, or rest on a line of equilibria")
    names: list[list[str]] = [[] for _ in values]
    for scenario, state in zip(scenarios, states):
        names[scenario].append(" + ".join(name for name, level in zip(field.stocks, state) if level) or "none left")
    outcomes = [" or ".join(sorted(cell)) or _NO_STABLE_STATE for cell in names]
    counts = np.bincount(scenarios, minlength=len(values))
    levels = np.full((len(values), len(field.names)), np.nan)
    levels[scenarios] = np.where(counts[scenarios, None] == 1, states, np.nan)
    table = stock_table(field, levels)
    headings = [free_heading(name, table.columns) for name in (*ranges, "outcome", "stable states")]
    for place, (heading, column) in enumerate(zip(headings, [*values.T, outcomes, counts])):
        table.insert(place, heading, column)
    grid = table.pivot(index=headings[1], columns=headings[0], values=headings[2])
    notes = ["Each cell names the stocks present at each stable equilibrium that a search found at its centre."]
    return OutcomeMap(list(ranges), table, grid, notes + notes_on(field), axis=axis_labels(model))
