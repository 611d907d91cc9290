"""Each policy in each future: its risk, its regret, and which uncertainty is worth most to resolve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from builder.equations.equation import EquationLike
from builder.errors import ModelError, listed
from builder.model.headings import FUTURE, POLICY
from builder.model.targets import Targets
from builder.public_model import Model
from runners.analysis.decisions.information import worth_of_knowing
from runners.analysis.decisions.limits import Limits
from runners.analysis.measures import as_equation, measured_model
from runners.overlaps import without_varied
from runners.overrides import OverridesLike
from runners.results.labels import LABELLED_BY, InputFiles, unit_attrs
from runners.scenarios.crossing import Crossed, own_heading
from runners.scenarios.inputs import draw_numbers
from runners.scenarios.progress import progress_bar
from runners.scenarios.reading import Scenarios, as_design
from runners.scenarios.sweeping import Sweep
from runners.settings import RunSettings
from sd_models.analysis.decision import as_share, one_objective
from sd_models.analysis.showing import AnalysisResult, as_text, axis_labels, free_heading, label, legend, with_notes
from sd_models.figures import COLOURS, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN, _BAD_TAIL = 20, 0.1


@dataclass(frozen=True, repr=False)
class Comparison(AnalysisResult):
    """`table` has a row for each policy, and `runs` one for each policy and future.

    `information` is, by uncertain input, how much better the mean would be if it were known before choosing.
    `perfect_information` is the same for knowing the whole future.
    """

    objective: str
    quantile: float
    table: pd.DataFrame
    runs: pd.DataFrame
    information: pd.Series
    perfect_information: float
    notes: list[str]

    def _shown(self) -> pd.DataFrame:
        return self.table if len(self.table) <= _MOST_SHOWN else self.table.nsmallest(_MOST_SHOWN, "max_regret")

    def __repr__(self) -> str:
        is_cut = len(self.table) > _MOST_SHOWN
        more = f"Of {len(self.table):,} policies, these have the least max_regret." if is_cut else ""
        return with_notes(self.notes, more, as_text(self._shown(), index=True, digits=4))

    def _draw(self, ax: Axes | None) -> Figure:
        rows = self._shown()
        places = np.arange(len(rows))
        bars = {"max_regret": "largest regret", "chance": "share of futures within the limits"}
        bars = {column: title for column, title in bars.items() if column in rows and ax is None}
        size = (5 + 2.6 * len(bars), 1.9 + 0.35 * len(rows))
        widths = [2, *[1] * len(bars)]
        figure, grid = new_figure(1, len(widths), size, ax=ax, squeeze=False, sharey=True, width_ratios=widths)
        spread, *others = grid[0]
        spread.hlines(places, rows["worst"], rows["mean"], color="0.75", zorder=1)
        marks = {"worst": ("x", "worst"), "bad_quantile": ("d", f"{self.quantile:g} quantile"), "mean": ("o", "mean")}
        for (column, (marker, name)), colour in zip(marks.items(), (COLOURS[1], COLOURS[4], COLOURS[0])):
            spread.plot(rows[column], places, marker, color=colour, label=name)
        spread.set(yticks=places, yticklabels=[label(name, 30, 2) for name in rows.index], ylabel="policy")
        spread.set(xlabel=self.label(self.objective, 50), ylim=(len(rows) - 0.5, -0.5))
        for axes, (column, title) in zip(others, bars.items()):
            axes.barh(places, rows[column], 0.6, color=COLOURS[0])
            axes.set(xlabel=label(title, 20), xlim=(0, 1 if column == "chance" else None))
        legend(figure, ax=ax)
        return figure


def compare(
    model: Model,
    policies: Scenarios,
    overrides: OverridesLike | None = None,
    *,
    over: Scenarios | None = None,
    maximize: EquationLike | None = None,
    minimize: EquationLike | None = None,
    subject_to: EquationLike | Sequence[EquationLike] = (),
    quantile: float | None = None,
    seed: int | None = None,
    start: float | None = None,
    stop: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    executor: object = None,
    progress: bool = True,
) -> Comparison:
    """Run each policy in each future, with the same random draws, and sum up how each fares.

    Args:
        model: The model to analyse.
        policies: Scenarios, as for `sweep`: a dict of overrides by name, a file, or the table of a Pareto front.
        overrides: As for `sweep`.
        over: The futures, also as for `sweep`. All count as equally likely.
        maximize: A variable or an equation to make large. It is read at the end of the run.
        minimize: One to make small, in place of `maximize`.
        subject_to: Limits, as for `optimize`. The column `chance` gives the share of the futures that keep them all.
        quantile: That of the column `bad_quantile`: by default 0.1 when maximising, and 0.9 when minimising.
        seed: As for `run`.
        start: As for `run`.
        stop: As for `run`.
        dt: As for `run`.
        method: As for `run`.
        executor: As for `sweep`.
        progress: Whether long work shows a bar on a terminal.

    Returns:
        A result with a `table` by policy, all the `runs`, the worth of `information` on each input, and `plot`.

    Examples:
        >>> plans, futures = {"light": {"omega": 0.3}, "heavy": {"omega": 0.6}}, sd.grid(r=[0.8, 1.4])
        >>> compared = sd.compare(sd.load("examples/foxes.stmx"), plans, over=futures, maximize="control")
        >>> compared.table["max_regret"].round(2).to_dict()
        {'light': 3.21, 'heavy': 1.12}
    """
    objective, sign = one_objective(maximize, minimize)
    if over is None:
        raise ModelError("give the futures to compare the policies in, as over= (--over), such as a sd.sample")
    if (quantile := as_share("quantile", quantile)) is None:
        quantile = _BAD_TAIL if sign < 0 else 1 - _BAD_TAIL
    limits, name = Limits(model, subject_to), str(objective)
    equations = [(name, as_equation(model, objective)), *limits.sides]
    measured = measured_model(model, equations, without_varied(model, overrides, ()))
    assert isinstance(measured.model, Model)
    targets = Targets.of(model)
    plans, futures = as_design(policies, targets), as_design(over, targets)
    both = Crossed({"the policies": plans, "the futures": futures})
    settings = RunSettings(start, stop, dt, method, seed)
    sweep = Sweep(measured.model, both, overrides, settings, None, executor, "native", list(measured.headings), "final")
    names = _named(plans[:], POLICY, targets).index
    frame = _named(futures[:], FUTURE, targets)
    inputs = [column for column in sweep.plan.inputs if column.column in frame]
    with measured.faults_by_heading():
        results = _run(sweep, names, draw_numbers(inputs, futures[:], 0), len(measured.headings), progress)
    is_broken = np.isnan(results).any(axis=2) | np.isinf(results[:, :, 0])
    if is_broken.any():
        policy, future = np.argwhere(is_broken)[0]
        cause = f"{is_broken.sum():,} of {is_broken.size:,} runs give NaN or infinity, first that of policy"
        remedy = "so no regret is known; use a smaller DT, or leave out those policies or futures"
        raise ModelError(f"{cause} '{names[policy]}' in future '{frame.index[future]}', {remedy}")
    verdict = limits.judge(results)
    values = verdict.objectives[:, :, 0]
    costs = sign * values
    regrets = costs - costs.min(axis=0)
    columns = {
        "mean": values.mean(axis=1),
        "bad_quantile": np.quantile(values, quantile, axis=1),
        "worst": sign * costs.max(axis=1),
        "max_regret": regrets.max(axis=1),
    }
    shown = {column.heading: column.shown(frame[column.column]) for column in inputs}
    by_run = {name: values, "regret": regrets}
    if limits.names:
        columns["chance"], by_run["keeps limits"] = verdict.is_kept.mean(axis=1), verdict.is_kept
    runs = pd.DataFrame(
        {heading: np.tile(cells, len(names)) for heading, cells in shown.items()}
        | {free_heading(heading, shown): cells.ravel() for heading, cells in by_run.items()},
        pd.MultiIndex.from_product([names, frame.index]),
    )
    labels = [column.heading for column in inputs if column.target is None]
    runs.attrs = {"inputs": list(shown), LABELLED_BY: labels, **unit_attrs(model), **InputFiles.attrs(model)}
    worth = {heading: worth_of_knowing(cells, -costs.T) for heading, cells in shown.items() if heading not in labels}
    information = pd.Series(worth, dtype=float, name="worth").rename_axis("input").sort_values(ascending=False)
    perfect = float(regrets.mean(axis=1).min())
    notes = [
        f"This is '{name}' over {len(frame):,} futures; bad_quantile is its {quantile:g} quantile.",
        "Regret is how far a policy falls short of the best of them in the same future.",
        _on_information(information, perfect),
    ]
    table = pd.DataFrame(columns, names)
    return Comparison(name, quantile, table, runs, information, perfect, notes, axis=axis_labels(model))


def _named(table: pd.DataFrame, name: str, targets: Targets) -> pd.DataFrame:
    """A table whose rows are only numbered takes their names from its label of that name, if they all differ."""
    heading = own_heading(table, name)
    if heading and table.index.dtype.kind in "iu" and table[heading].is_unique and not targets.find(heading):
        table = table.set_index(heading)
    return table.rename_axis(name)


def _run(sweep: Sweep, policies: pd.Index, numbers: np.ndarray, equations: int, progress: bool) -> np.ndarray:
    """Results by policy, future and equation. The `numbers` key the random draws of each future."""
    count, total = len(numbers), len(sweep.design)
    # The pasts of draws from a fit are picked for a chunk as a whole, so each policy needs one, to meet the same.
    size = count if sweep.design.has_present else total
    chunks = []
    for first in range(0, total, size):
        rows = np.arange(first, first + size)
        batches = sweep.plan.batches(sweep.design[first : first + size].set_axis(policies[rows // count]), first)
        places = [rows if batch.rows is None else rows[batch.rows] for batch in batches]
        chunks.append((places, [replace(batch, numbers=numbers[own % count]) for batch, own in zip(batches, places)]))
    results = np.empty((total, equations))
    with progress_bar(total, progress) as advance:
        for places, _, arrays in sweep.runner(advance)(chunks):
            for own, array in zip(places, arrays):
                # The sweep puts the inputs that it computed before what it was asked for.
                results[own] = array[:, -1, -equations:]
    return results.reshape(len(policies), count, equations)


def _on_information(information: pd.Series, perfect: float) -> str:
    if perfect == 0:
        return "One policy is best in every future, so to resolve an uncertainty would not change the choice."
    whole = f"To know the whole future before choosing would improve the mean by {perfect:.3g}."
    if not information.max() > 1e-9 * perfect:
        return f"{whole} In these futures, no one input shows any worth by itself."
    most = information.index[np.isclose(information, information.max(), rtol=1e-9, atol=0)]
    tie = ", which these futures do not tell apart" if len(most) > 1 else ""
    return f"{whole} Worth most to resolve: {listed(most)}{tie}, at {information.max():.3g}."
