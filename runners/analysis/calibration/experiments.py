"""Several experiments or sites in one table: which rows belong to each, and the constants that each one sets."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from builder.errors import ModelError, listed
from builder.model.targets import Target, Targets
from builder.model.variables import Stock
from builder.names import key
from builder.public_model import Model
from builder.tables import Table, as_text
from runners.analysis.arguments import Ranges
from runners.overlaps import elements_of
from runners.simulation import Simulation, clock_of

_INITIAL = re.compile(r"init\s*\((.+)\)|initial[ _](.+)", re.IGNORECASE)


class Experiments:
    """`of_row` gives each row's experiment. `labels` (the columns `by`) and `settings` have a row for each experiment.

    `headings` are all the columns that are used here. Without `by`, the whole table is one experiment.
    Only the rows that are `used` need to say which experiment they belong to.
    """

    def __init__(self, table: Table, by: list[str], used: np.ndarray) -> None:
        self._table, self.headings = table, list(by)
        self.of_row = np.where(used, 0, -1)
        if by:
            texts = pd.DataFrame({heading: self._texts(heading, used) for heading in by})[used]
            self.of_row[used] = texts.groupby(by, sort=False).ngroup()
        firsts = np.flatnonzero(used)[np.unique(self.of_row[used], return_index=True)[1]]
        self.labels = table.frame[by].iloc[firsts].reset_index(drop=True)
        self.settings = pd.DataFrame(index=self.labels.index)

    def name(self, experiment: int) -> str:
        """Such as "site north, dose 2"."""
        return ", ".join(f"{heading} {as_text(self.labels[heading][experiment])}" for heading in self.headings)

    def find(self, given: Any) -> int:
        """The experiment with that label, or with that tuple of labels if there are several columns."""
        wanted = [key(as_text(cell)) for cell in (given if isinstance(given, tuple | list) else [given])]
        for experiment, *labels in self.labels.itertuples():
            if [key(as_text(cell)) for cell in labels] == wanted:
                return experiment
        if not self.headings:
            raise ModelError("this fit has no experiments to choose from, as it was made without by=")
        raise ModelError(f"there is no experiment {given!r}; there are {listed(map(self.name, self.labels.index))}")

    def _texts(self, heading: str, used: np.ndarray) -> list[str]:
        texts = ["" if pd.isna(cell) else key(as_text(cell)) for cell in self._table.frame[heading]]
        if blank := [row for row in np.flatnonzero(used).tolist() if not texts[row]]:
            raise ModelError([self._table.fault(blank[0], heading, "fill this in, to say which experiment the row is")])
        return texts

    def set_from(self, heading: str, label: str) -> None:
        """Takes the column's one value in each experiment, which need not be repeated in every row."""
        if label in self.settings:
            raise ModelError("it has two columns", variable=label, file=self._table.file)
        numbers, values = self._table.numbers(heading), []
        for experiment in self.settings.index:
            rows = np.flatnonzero(self.of_row == experiment)
            given = rows[~np.isnan(numbers[rows])]
            if not len(given) or np.isinf(numbers[given[0]]):
                cause = f"this experiment needs a finite value of '{label}'"
                raise ModelError([self._table.fault(int(rows[0]), heading, cause)])
            if (differing := given[numbers[given] != numbers[given[0]]]).size:
                cause = f"another row of this experiment has {numbers[given[0]]:g}; add the column to by= (--by)"
                raise ModelError([self._table.fault(int(differing[0]), heading, cause)])
            values.append(numbers[given[0]])
        self.settings[label] = values


class ParameterLayout:
    """How a row of fitted numbers sets the runs. A parameter in `per` has a number for each experiment.

    The numbers are called `names`, and `parameter_of` gives the place of each among the `parameters`.
    `places` finds them by experiment and parameter. `inputs` are the parameters, and then the experiments' settings.
    """

    def __init__(self, parameters: Sequence[str], per: Collection[str], experiments: Experiments) -> None:
        if unfitted := [label for label in per if label not in parameters]:
            raise ModelError(f"per names {listed(unfitted)}, but only {listed(parameters)} are fitted; give it a range")
        if per and not experiments.headings:
            raise ModelError("per needs by= (--by), which names the column that tells the experiments apart")
        self.inputs, self.settings = [*parameters, *experiments.settings], experiments.settings.to_numpy(float)
        self.per, self.names = [label for label in parameters if label in per], list[str]()
        count = len(self.settings)
        self.places = np.zeros((count, len(parameters)), dtype=int)
        for column, label in enumerate(parameters):
            own = [f"{label} ({experiments.name(row)})" for row in range(count)] if label in per else [label]
            self.places[:, column] = len(self.names) + np.arange(len(own))
            self.names += own
        self.parameter_of = np.searchsorted(self.places[0], np.arange(len(self.names)), side="right") - 1

    def scenarios(self, rows: np.ndarray) -> np.ndarray:
        """The values of the `inputs`, with a row for each of those rows and each experiment."""
        own = rows[:, self.places].reshape(len(rows) * len(self.places), self.places.shape[1])
        return np.hstack([own, np.tile(self.settings, (len(rows), 1))])


def setting_columns(
    model: Model, targets: Targets, table: Table, headings: list[str], by: list[str], ranges: Ranges, overrides: Any
) -> dict[str, str]:
    """The label of the constant or stock that each of those headings sets, for the headings that set one."""
    named = {heading: target for heading in headings if heading and (target := targets.find(heading))}
    found = {heading: named[heading] for heading in by if heading in named}
    for heading in headings:
        match = _INITIAL.fullmatch(heading) if heading not in named else None
        if match and (target := targets.find(match[1] or match[2])) and isinstance(target.variable, Stock):
            found[heading] = target
    found |= _constants(model, named, ranges, overrides, with_fitted=bool(by))
    labels = {heading: target.label for heading, target in found.items()}
    fitted = elements_of(targets, ranges)
    for heading, target in found.items():
        if elements_of(targets, [target.label]) & fitted:
            cause = f"the column '{heading}' sets it, so it cannot be fitted too; drop the column or the parameter"
            raise ModelError(cause, variable=target.label, file=table.file)
    return labels


def _constants(
    model: Model, named: Mapping[str, Target], ranges: Ranges, overrides: Any, *, with_fitted: bool
) -> dict[str, Target]:
    """Those that hold still in a run and do not follow from the parameters, as a measured ratio of two would."""
    chosen = {heading: target for heading, target in named.items() if not isinstance(target.variable, Stock)}
    if not chosen:
        return {}
    labels, start = [target.label for target in chosen.values()], clock_of(model, overrides).start
    simulation = Simulation(model, overrides, inputs=list(ranges), variables=labels, times=[start])
    constants = simulation.constants
    chosen = {name: target for name, target in chosen.items() if target.scope.label_of(target.variable) in constants}
    if not chosen:
        return {}
    low, high = np.reshape(list(ranges.values()), (-1, 2)).T
    trials = np.random.default_rng(0).uniform(low, high, (16, len(ranges)))
    results = simulation.prepare().run(trials, np.zeros(len(trials)))[:, 0]
    moved = {column for column, values in zip(simulation.columns, results.T) if np.ptp(values) != 0}
    if with_fitted:
        moved -= set(ranges)
    return {heading: target for heading, target in chosen.items() if target.label not in moved}


def to_be_set(model: Model, table: Table, labels: Mapping[str, str], overrides: Any, by: list[str]) -> dict[str, str]:
    """The setting columns that the runs must take. Without `by` they take none, so each must match the model."""
    if not labels:
        return {}
    simulation = Simulation(model, overrides, variables=list(labels.values()), times=[clock_of(model, overrides).start])
    values, faults = dict(zip(simulation.columns, simulation.prepare().run()[0, 0])), {}
    for heading, label in labels.items():
        numbers, value = table.numbers(heading), values.get(label, np.nan)
        if (differing := np.flatnonzero(~np.isnan(numbers) & ~np.isclose(numbers, value, rtol=1e-9, atol=0))).size:
            cause = (
                f"the model gives '{label}' another value, which no parameter changes, so this is not an observation; "
                "to run each experiment with its own value, name the column that tells them apart in by= (--by); "
                "otherwise remove the column, and fit or override the variable"
            )
            faults[heading] = table.fault(int(differing[0]), heading, cause)
    if by:
        # A run's own output may hold its stop time or DT, which no scenario can set.
        return {name: label for name, label in labels.items() if name in faults or label not in simulation.structural}
    if faults:
        raise ModelError(faults.values())
    return {}
