"""Futures that go on from the present, which is the time of a fit's last observation.

Draws carry their fit's observations. Each draw's state is found by filtering those again under its parameters, so it
is right for whatever rows are kept, and for a model that has since gained variables.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from builder.equations import tree
from builder.errors import ModelError, diverted_warnings
from builder.public_model import Model
from runners.analysis.calibration.expected import steps_at
from runners.analysis.calibration.observations import Observations
from runners.analysis.filtering.comparisons import Comparisons
from runners.analysis.filtering.fit import FilteredFit
from runners.analysis.filtering.histories import Replay, histories
from runners.analysis.filtering.particle_filter import ParticleFilter
from runners.analysis.filtering.turning import TurningPoint
from runners.analysis.measures import DRAW_NUMBER, Measures
from runners.settings import seed_of
from runners.simulation import Simulation, clock_of


class Present(NamedTuple):
    """One experiment of a fit, as plain data. The `inputs` and the `estimated` noises are columns of its draws."""

    time: float
    observed: dict[str, list[float | None]]
    errors: dict[str, str]
    sums: dict[str, str]
    fixed_noise: dict[str, float]
    inputs: list[str]
    estimated: list[str]
    particles: int

    @property
    def columns(self) -> list[str]:
        return [*self.inputs, *self.estimated]

    @classmethod
    def of(cls, fit: FilteredFit, experiment: int) -> Present:
        data, is_own = fit.data, fit.data.points.experiment == experiment
        if not is_own.any():
            raise ModelError(f"nothing was observed in {data.experiments.name(experiment)}, so it has no present state")
        seen = [data.variables[series] for series in np.unique(data.points.series[is_own])]
        noises = zip(fit.filter.comparisons.estimated, fit.names[len(fit.estimate) :])

        def of_seen(by_variable: dict[str, Any]) -> dict[str, Any]:
            return {label: value for label, value in by_variable.items() if label in seen}

        return cls(
            time=float(data.clock.time_at(math.ceil(steps_at(data.clock, data.points.times[is_own].max())))),
            observed=data.columns_of(experiment, seen),
            errors=of_seen(data.errors),
            sums=of_seen(data.sums),
            fixed_noise=of_seen(data.fixed_noise),
            inputs=data.layout.inputs,
            estimated=[name for series, name in noises if data.variables[series] in seen],
            particles=fit.particles,
        )


class Onward:
    """A `model` and `overrides` whose runs have the `fitted` overrides until the present, which is at that `step`.

    From then on they have the `later` overrides too. Of the `labels` that differ by run, those that were fitted hold
    from the start and the others from the present on; `inputs` has the name under which each is set.
    """

    def __init__(
        self,
        model: Model,
        present: Present,
        fitted: Mapping[str, Any],
        later: Mapping[str, Any],
        labels: Sequence[str],
        levers: Sequence[str] = (),
    ) -> None:
        """The `levers` come first among the inputs, and act from the present on even if they were fitted."""
        clock = clock_of(model, fitted)
        self._present, self.step = present, math.ceil(steps_at(clock, np.array(present.time)))
        if self.step >= clock.steps:
            cause = f"the draws go on from the last observation, at time {present.time:g}, but the run stops at"
            raise ModelError(f"{cause} {clock.stop:g}; give a later stop (stop=, or --stop)")
        others = [label for label in labels if label not in present.inputs]
        turn = TurningPoint(model, fitted, float(clock.time_at(self.step)), later, [*levers, *others])
        self.model, self.overrides, self._fitted = turn.model, turn.overrides, list(map(turn.earlier, present.inputs))
        self.inputs = [*map(turn.later, levers)]
        self.inputs += [turn.later(label) if label in others else turn.earlier(label) for label in labels]

    def replay(self, simulation: Simulation, values: np.ndarray, draws: pd.DataFrame, keys: np.ndarray) -> Replay:
        """A run for each of the `draws`, whose row of `values` holds the `inputs`. The `keys` give its luck to come."""
        present, table = self._present, draws[self._present.columns].to_numpy(float)
        # An observed variable is told from a setting by whether these ranges move it, so none is a single value.
        low, high = table.min(axis=0), table.max(axis=0)
        ranges = dict(zip(self._fitted, zip(low, high + 1e-6 * (1 + np.abs(high)))))
        # Each part of a long sweep has pasts of its own.
        random = np.random.default_rng([seed_of(self.model), abs(int(keys[0]))])
        # The fit has warned of these observations already.
        with diverted_warnings(), np.errstate(all="ignore"):
            observed = pd.DataFrame(present.observed, dtype=float)
            data = Observations(self.model, observed, ranges, self.overrides, present.errors, present.sums, ())
            [past] = histories(ParticleFilter(Comparisons(data, present.fixed_noise)), table, present.particles, random)
        return Replay(simulation, values, past, keys)


class Futures(Measures):
    """Measures of runs that have the past of their draw, and from the present on a policy and new luck.

    The `inputs` are the policy's. `columns` are those of a table of draws; the other arguments are as for `Onward`.
    """

    own_streams = True

    def __init__(
        self,
        model: Model,
        equations: Sequence[tuple[str, tree.Expression]],
        inputs: Sequence[str],
        later: Mapping[str, Any],
        columns: Sequence[str],
        present: Present,
        fitted: Mapping[str, Any],
    ) -> None:
        self._drawn = [name for name in columns if name not in present.estimated]
        self._onward = onward = Onward(model, present, fitted, later, self._drawn, inputs)
        super().__init__(onward.model, equations, onward.inputs, onward.overrides, drawn=())
        self._latest: tuple[pd.DataFrame, Replay] | None = None

    def over(self, values: np.ndarray, draws: pd.DataFrame) -> np.ndarray:
        if self._latest is None or self._latest[0] is not draws:
            self._latest = draws, self._at_present(values[0], draws)
        results = []
        for policy in values:
            future = self._latest[1].with_inputs(policy)
            future.advance_to(self.simulation.clock.steps)
            results.append(future.read())
            self.runs += len(draws)
            if self.progress:
                self.progress(len(draws))
        return np.array(results)

    def _at_present(self, policy: np.ndarray, draws: pd.DataFrame) -> Replay:
        """The policy has had no effect yet."""
        values = np.hstack([np.tile(policy, (len(draws), 1)), draws[self._drawn].to_numpy(float)])
        keys = draws.index.get_level_values(DRAW_NUMBER).to_numpy()
        replay = self._onward.replay(self.simulation, values, draws, keys)
        replay.advance_to(self._onward.step)
        return replay
