"""Equations that are read at the end of a run, as functions of some inputs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from builder.equations import tree
from builder.equations.equation import Equation, EquationLike
from builder.errors import ModelError, warn
from builder.model import Model
from builder.scopes import Scope
from builder.targets import Targets
from runners.measured_model import MeasuredModel
from runners.simulation import Simulation


def as_equation(model: Model, given: EquationLike) -> tree.Expression:
    """Equation text, an expression, or the name of a variable as a column spells it, spaces and all."""
    target = Targets(Scope.of(model)).find(given) if isinstance(given, str) or hasattr(given, "equation") else None
    if target is None:
        try:
            return Equation.of(given).tree
        except ModelError as error:
            raise ModelError(error.faults, variable=str(given)[:80]) from None
    name = tree.Name((*target.scope.path, target.variable.name))
    if len(target.positions) != 1:
        raise ModelError("it is an array; name one element, or add them up with SUM", variable=target.label)
    return name[tuple(index + 1 for index in target.positions[0])] if target.dimensions else name


class Measures:
    """Each of the `equations` comes with the name under which its faults are reported.

    `drawn` are further inputs, which a table of draws sets. `runs` counts the runs, and `progress` is told of them.
    """

    def __init__(
        self,
        model: Model,
        equations: Sequence[tuple[str, tree.Expression]],
        inputs: Sequence[str],
        overrides: Any,
        drawn: Sequence[str] | None = None,
    ) -> None:
        measured = MeasuredModel(model, equations)
        with measured.faults_by_heading():
            self.simulation = Simulation(
                measured.model,
                overrides,
                inputs=[*inputs, *(drawn or ())],
                variables=list(measured.headings),
                times="final",
            )
        if drawn is None:
            warn_if_random(self.simulation)
        self.runs = 0
        self.progress: Callable[[int], None] | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Results by scenario and equation, with common random numbers so that chance does not pass for an effect."""
        self.runs += len(values)
        return self.simulation.run_again(np.asarray(values, dtype=float), 0, self.progress)[:, 0]

    def over(self, values: np.ndarray, draws: pd.DataFrame) -> np.ndarray:
        """Results by row of values, draw and equation. A draw's index keys its random numbers, alike for every row."""
        table = np.hstack([np.repeat(values, len(draws), axis=0), np.tile(draws.to_numpy(float), (len(values), 1))])
        self.runs += len(table)
        results = self.simulation.run_again(table, np.tile(draws.index, len(values)), self.progress)
        return results.reshape(len(values), len(draws), -1)


def warn_if_random(simulation: Simulation) -> None:
    if simulation.is_random:
        warn("the model is random, and this result holds for one set of draws; try other values of the model's seed")
