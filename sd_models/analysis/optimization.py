"""Optimisation: the parameters, or the stepwise schedule, that make an objective best within limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from builder.arguments import as_count
from builder.equations.equation import EquationLike
from builder.errors import listed, warn
from builder.public_model import Model
from runners.analysis.arguments import DistributionsLike
from runners.analysis.decisions.optimization import PolicySearch
from runners.analysis.decisions.risk import RiskMeasure
from runners.overrides import FromThePresent, OverridesLike
from runners.scenarios.reading import Scenarios
from runners.settings import RunSettings
from sd_models.analysis.decision import Decision, one_objective, statistic
from sd_models.analysis.showing import MOST_PANELS, AnalysisResult, as_text, axis_labels, legend, with_notes
from sd_models.figures import COLOURS, literal, panel_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Optimum(AnalysisResult):
    """`overrides` and the same run settings give the best run. `history` is the best objective by generation.

    Over scenarios, `outcomes` has the objective and the margin of each limit in each. `chance` is the share in
    which all limits hold, and `checked_chance` that share among draws that the search did not see.
    """

    objective: str
    value: float
    parameters: dict[str, Any]
    schedule: dict[str, pd.Series]
    overrides: dict[str, Any]
    table: pd.DataFrame
    limits: pd.DataFrame
    history: pd.Series
    slices: pd.DataFrame
    stop: float
    choices: list[str]
    notes: list[str]
    outcomes: pd.DataFrame | None = None
    chance: float | None = None
    checked_chance: float | None = None

    def __repr__(self) -> str:
        best = f"{self.objective} = {self.value:.9g}"
        # A rounded choice could break a limit that the best one only just keeps.
        table = self.table if self.limits.empty else self.table.assign(value=list(map(str, self.table["value"])))
        return with_notes(self.notes, best, as_text(table), as_text(self.limits, "", digits=12))

    def _draw(self, ax: Axes | None) -> Figure:
        names = [*self.schedule, *self.parameters][:MOST_PANELS]
        figure, axes = panel_grid(len(names) + (self.outcomes is not None), ax=ax)
        if self.outcomes is not None:
            self._draw_outcomes(axes[len(names)], self.outcomes)
        for panel, name in zip(axes, names):
            if name in self.schedule:
                steps = self.schedule[name]
                heights = _along_an_axis(steps)
                panel.step([*steps.index, self.stop], [*heights, heights[-1]], where="post", color=COLOURS[0], lw=2)
                panel.set(xlabel=self.time_label, ylabel=f"best {self.label(name)}")
                continue
            along = self.slices[self.slices["choice"] == name]
            shown, title, at_best = along["objective"], self.objective, self.value
            places = _along_an_axis(along["value"])
            is_text = isinstance(places[0], str)
            if self.chance is not None and not is_text and np.allclose(shown, places):
                # The objective is the choice itself, as in the least effort that will do.
                shown, title, at_best = along["chance"], "chance of keeping the limits", self.chance
            # No policy lies between two choices.
            dots: dict[str, Any] = {"marker": ".", "linestyle": "none"} if name in self.choices else {}
            if not along["allowed"].all():
                panel.plot(places, shown, **{"linestyle": "--"} | dots, color="0.6", label="breaks a limit")
            panel.plot(places, shown.where(along["allowed"]), color=COLOURS[0], linewidth=2, **dots)
            best = self.parameters[name]
            panel.plot([literal(best) if is_text else best], at_best, "o", color=COLOURS[1], label="best")
            panel.set(xlabel=self.label(name), ylabel=self.label(title))
        legend(figure, ax=ax)
        return figure

    def _draw_outcomes(self, panel: Any, outcomes: pd.DataFrame) -> None:
        """How the best policy fares by scenario: in its objective, or if that is certain, in its first limit."""
        is_certain = outcomes.iloc[:, 0].nunique() == 1 and len(self.limits)
        shown, kept = outcomes.iloc[:, 1 if is_certain else 0], (outcomes.iloc[:, 1:] >= 0).all(axis=1)
        parts = [shown[np.isfinite(shown) & chosen] for chosen in (kept, ~kept)]
        names = ["within the limits", "outside them"] if len(self.limits) else ["", ""]
        panel.hist(parts, bins=30, stacked=True, color=[COLOURS[0], COLOURS[4]], label=names)
        panel.set(xlabel=self.label(shown.name), ylabel="scenarios")


def _along_an_axis(settings: pd.Series) -> list[Any]:
    """If some are equations, all are text."""
    values = settings.tolist()
    return list(map(literal, values)) if any(isinstance(value, str) for value in values) else values


def optimize(
    model: Model,
    parameters: DistributionsLike,
    overrides: OverridesLike | None = None,
    *,
    maximize: EquationLike | None = None,
    minimize: EquationLike | None = None,
    subject_to: EquationLike | Sequence[EquationLike] = (),
    schedule: Mapping[Any, Iterable[float]] | None = None,
    over: Scenarios | None = None,
    quantile: float | None = None,
    chance: float | None = None,
    fresh: Scenarios | None = None,
    seed: int = 0,
    start: float | None = None,
    stop: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    progress: bool = True,
) -> Optimum:
    """Choose the parameters that make an objective best, by differential evolution and then SLSQP.

    Args:
        model: The model to analyse.
        parameters: The parameters to choose, and their ranges, such as {"omega": (0, 1)}. A set gives choices, and a
            `range` whole numbers.
        overrides: As for `run`.
        maximize: A variable or an equation to make large. It is read at the end of the run.
        minimize: One to make small, in place of `maximize`.
        subject_to: Limits that must hold at the end of the run, such as "spent <= 100" or "fox > 0".
        schedule: The times from which a parameter may take a new value, such as {"omega": [0, 10, 20]}.
        over: Scenarios across which each policy is judged, such as draws from a posterior, or replicates.
            Draws from a fit bring its overrides and run settings, which those given here outrank. Draws from the fit
            of a random model go on from the last observation, and the choices and overrides act only from then on.
        quantile: The quantile of the objective across those scenarios that counts. By default, its mean counts.
        chance: The share of those scenarios in which the limits must hold. By default, all.
        fresh: Scenarios on which that share is then checked. By default, it is checked on what else the search did not
            see.
        seed: The seed of the search.
        start: As for `run`.
        stop: As for `run`.
        dt: As for `run`.
        method: As for `run`.
        progress: Whether long work shows a bar on a terminal.

    Returns:
        A result with the best `parameters`, the objective's `value`, `overrides` that repeat the best run, and `plot`.

    Examples:
        >>> best = sd.optimize(sd.load("examples/foxes.stmx"), {"omega": (0, 1)}, maximize="control")
        >>> round(best.parameters["omega"], 2)
        0.55
    """
    objective, sign = one_objective(maximize, minimize)
    seed = as_count("seed", seed, 0, 2**31)
    decision = Decision(
        model,
        parameters,
        overrides,
        RunSettings(start, stop, dt, method),
        objectives=[objective],
        quantiles=[quantile],
        subject_to=subject_to,
        schedule=schedule,
        over=over,
        chance=chance,
        fresh=fresh,
    )
    levers, risk = decision.levers, decision.judge

    def searched(judge: RiskMeasure) -> tuple[PolicySearch, np.ndarray]:
        search = PolicySearch(judge, levers, sign, sampled=decision.is_sampled)
        with decision.searching(judge, search.most_policies, progress):
            return search, search.best(seed)[None]

    search, best = searched(risk)
    with np.errstate(all="ignore"):
        verdict, slices = risk(levers.values(best)), search.slices(best[0])
    cuts = slices.groupby("choice", sort=False)["objective"]
    if flat := [name for name, cut in cuts if len(cut) > 1 and np.ptp(cut.to_numpy()) == 0]:
        warn(f"near the best policy, {listed(flat)} made no difference to the objective")
    [settings], [as_overrides] = levers.table(best).to_dict("records"), levers.scenarios(best).to_dict("records")
    table = pd.DataFrame([(lever.label, lever.time, settings[lever.name]) for lever in levers.items])
    table.columns = ["parameter", "from", "value"]
    optimum = Optimum(
        str(objective),
        float(verdict.objectives[0, 0]),
        {label: value for label, value in as_overrides.items() if label not in levers.times},
        {name: table[table["parameter"] == name].set_index("from")["value"].rename(name) for name in levers.times},
        FromThePresent(levers.given | as_overrides) if decision.present else levers.given | as_overrides,
        table if levers.times else table.drop(columns="from"),
        pd.DataFrame(
            {"limit": risk.limits.names, "smaller side": verdict.smaller[0], "larger side": verdict.larger[0]}
        ),
        pd.Series(search.history, pd.RangeIndex(1, len(search.history) + 1, name="generation"), name="objective"),
        slices,
        levers.clock.stop,
        [lever.name for lever in levers.items if lever.choices],
        [f"This is the best of {risk.measure.runs:,} runs, not a proof that there is no better."],
        axis=axis_labels(decision.model),
    )
    if levers.every() is not None:
        optimum.notes[0] = "Every policy was tried."
    if not decision.is_sampled:
        return optimum
    optimum = _with_outcomes(optimum, risk, levers.values(best))
    checked, notes = decision.checked(best, lambda judge: searched(judge)[1], seed)
    return replace(optimum, checked_chance=checked, notes=[*optimum.notes, *notes])


def _with_outcomes(optimum: Optimum, risk: RiskMeasure, best: np.ndarray) -> Optimum:
    verdict = risk.by_draw(best)
    margins = -verdict.excess[0] + 0.0
    headings = [optimum.objective, *(f"margin of {limit}" for limit in optimum.limits["limit"])]
    scenarios = risk.draws.index.get_level_values("scenario")
    outcomes = pd.DataFrame(np.hstack([verdict.objectives[0], margins]), scenarios, headings)
    notes = [*optimum.notes, f"The objective is the {statistic(risk.quantiles[0])} over {len(outcomes):,} scenarios."]
    if optimum.limits.empty:
        return replace(optimum, outcomes=outcomes, notes=notes)
    chance = float(verdict.is_kept.mean())
    notes.append(f"The limits hold in {chance:.1%} of them. Their sides are shown for the scenario that decides.")
    limits = optimum.limits.assign(holds=(margins >= 0).mean(axis=0))
    return replace(optimum, limits=limits, outcomes=outcomes, chance=chance, notes=notes)
