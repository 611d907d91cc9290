"""Judges a policy across uncertain scenarios: its objective by a mean or a quantile, and its limits by their chance."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from builder.errors import ModelError, diverted_warnings, warn
from runners.analysis.decisions.limits import Limits, Verdict
from runners.analysis.measures import DRAW_NUMBER, Measures

_RUNS_AT_ONCE = 200_000


@dataclass(frozen=True)
class RiskMeasure:
    """Judges policies over scenarios. The equations of `measure` are the objectives, then the sides of the `limits`.

    Each objective is its mean over the `draws`, or else its one of the `quantiles`. The limits must hold all at once in
    the share `chance` of them. So the sides are those of one draw: the worst of the best that make up that share.
    """

    measure: Measures
    limits: Limits
    draws: pd.DataFrame
    quantiles: Sequence[float | None]
    chance: float

    def __call__(self, values: np.ndarray) -> Verdict:
        """By policy."""
        return Verdict(*map(np.vstack, zip(*map(self._judged, self._parts(values)))))

    def _parts(self, values: np.ndarray) -> list[np.ndarray]:
        size = max(1, _RUNS_AT_ONCE // len(self.draws))
        return [values[first : first + size] for first in range(0, len(values), size)]

    def by_draw(self, values: np.ndarray) -> Verdict:
        """By policy and draw."""
        return self.limits.judge(self.measure.over(values, self.draws))

    def _judged(self, values: np.ndarray) -> Verdict:
        verdict = self.by_draw(values)
        needed = max(1, math.ceil(self.chance * len(self.draws) - 1e-9))
        worst = verdict.excess.max(axis=2, initial=-np.inf)
        deciding = np.argpartition(worst, needed - 1, axis=1)[:, needed - 1]
        judged = Verdict(*(part[np.arange(len(values)), deciding] for part in verdict))
        for place, quantile in enumerate(self.quantiles):
            own = verdict.objectives[:, :, place]
            judged.objectives[:, place] = own.mean(axis=1) if quantile is None else np.quantile(own, quantile, axis=1)
        # A quantile would pass over a run that has gone to infinity.
        judged.objectives[~np.isfinite(verdict.objectives).all(axis=1)] = np.nan
        return judged

    def shares_kept(self, values: np.ndarray) -> np.ndarray:
        """By policy, the share of the draws in which it keeps all the limits."""
        return np.concatenate([self.by_draw(part).is_kept.mean(axis=1) for part in self._parts(values)])


def check_chance(
    risk: RiskMeasure,
    best: np.ndarray,
    fresh: pd.DataFrame | None,
    search: Callable[[RiskMeasure], np.ndarray],
    seed: int,
) -> tuple[float, str]:
    """The share of unseen draws in which the limits hold, and a note on it. A search flatters the draws that it saw.

    Replicates are simply drawn anew. New parameters cannot be made up, so without `fresh` ones the `search` is repeated
    on half of the draws, and its policy is tried on the other half. That is a little pessimistic for the `best` policy.
    Of several policies, those count that come closest to the limits in the draws that they were chosen on.
    """
    draws, chance, seen = risk.draws, risk.chance, len(risk.draws)
    chosen_on = risk
    if chance < 1 and seen * (1 - chance) < 5 - 1e-9:
        wanted = math.ceil(5 / (1 - chance) - 1e-9)
        warn(f"{seen:,} scenarios say little of a chance of {chance:g}; if they are a sample, draw at least {wanted:,}")
    if fresh is not None or (draws.nunique() <= 1).all():
        unseen = draws if fresh is None else fresh[draws.columns]
        how = f"In {len(unseen):,} fresh scenarios, the limits hold"
    else:
        order = np.random.default_rng(seed).permutation(seen)
        half, unseen = draws.iloc[order[: seen // 2]], draws.iloc[order[seen // 2 :]]
        seen, how = len(half), f"A policy chosen on half of them keeps the limits in the other {len(unseen):,}"
        try:
            with diverted_warnings():
                chosen_on = replace(risk, draws=half)
                best = search(chosen_on)
        except ModelError:
            warn("the chance could not be checked: on half of the scenarios, no policy keeps the limits")
            return math.nan, "The chance is unchecked."
    # Numbers that the search did not use give new random draws.
    used, numbers = (table.index.get_level_values(DRAW_NUMBER) for table in (draws, unseen))
    if numbers.isin(used).any():
        unseen = unseen.set_axis(used.max() + 1 + numbers)
    if len(best) > 1:
        kept = chosen_on.shares_kept(best)
        best = best[kept == kept.min()]
    share = float(replace(risk, draws=unseen).shares_kept(best).mean())
    # A policy that was chosen on half of the draws is not the one returned, so the error of that half counts too.
    variance = chance * (1 - chance) * (1 / len(unseen) + (1 / seen if seen < len(draws) else 0))
    if share < chance - 2.33 * math.sqrt(variance):
        warn(
            f"in scenarios that the search did not see, the limits hold {share:.1%} of the time, not {chance:.1%}; "
            "give more scenarios, or make fewer choices"
        )
    error = math.sqrt(share * (1 - share) / len(unseen))
    return share, f"{how} {share:.1%} of the time (standard error {error:.1%})."
