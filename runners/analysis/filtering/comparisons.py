"""The observations in the order in which a filter meets them, and the simulation that gives what they measure."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from builder.errors import ModelError
from runners.analysis.calibration.expected import steps_at, with_totals
from runners.analysis.calibration.likelihood import Errors
from runners.analysis.calibration.observations import Observations
from runners.analysis.measures import as_equation
from runners.measured_model import MeasuredModel
from runners.simulation import Simulation

# The simulation's columns at the steps that are still needed, each by column and particle.
Readings = Mapping[int, np.ndarray]


class Comparison(NamedTuple):
    """The observations at `places` in the data, which are replicates: of one variable, at one time.

    They measure the simulation's column `series` at the step `end`, less its value at the step `since` if they are
    totals. A fraction of a step is read off a line between two.
    """

    places: np.ndarray
    series: int
    errors: Errors
    end: float
    since: float | None

    @property
    def steps(self) -> set[int]:
        ends = [self.end] if self.since is None else [self.end, self.since]
        return {side(end) for end in ends for side in (math.floor, math.ceil)}

    @property
    def replicates(self) -> list[Errors]:
        """The errors of each observation by itself."""
        count = len(self.places)
        return [self.errors] if count == 1 else [self.errors.only(np.array([at])) for at in range(count)]

    def mean(self, readings: Readings) -> np.ndarray:
        value = _read(readings, self.series, self.end)
        return value if self.since is None else value - _read(readings, self.series, self.since)


class Stop(NamedTuple):
    """A step at which the particles are read, and weighed by any `comparisons`. Later ones need the steps `held`."""

    step: int
    comparisons: list[Comparison]
    held: list[int]


class Comparisons:
    """`stops` are by experiment. Besides those that the data need, there is one at each of the `times`.

    `noise` gives the sigma or dispersion of some variables, as a number or as an equation. The others that have one are
    `estimated`, and are places among the variables. A set of parameters has a value for each of the `names`: those of
    the data, and then those noises. The simulation's columns are what was observed, any equations of the
    noise, and then the other variables that are to be `shown`.
    """

    def __init__(
        self,
        data: Observations,
        noise: Mapping[str, Any],
        shown: Sequence[str] = (),
        times: Sequence[float] = (),
        engine: str = "native",
    ) -> None:
        self.data, self.errors = data, data.likelihood().errors
        variables = data.variables
        self.estimated = [at for at, own in enumerate(self.errors) if own.is_estimated and variables[at] not in noise]
        self.names = data.layout.names + [f"{self.errors[at].noise_name} of {variables[at]}" for at in self.estimated]
        self._numbers = {variables.index(label): given for label, given in noise.items() if isinstance(given, float)}
        equations = {label: given for label, given in noise.items() if not isinstance(given, float)}

        model, observed = with_totals(data.model, variables, data.points)
        measured = MeasuredModel(model, [(str(given), as_equation(model, given)) for given in equations.values()])
        more_steps = set(data.clock.steps_at(times).tolist()) if len(times) else set()
        self.stops = [_stops(self._comparisons(at), more_steps) for at in range(len(data.experiments.labels))]
        with measured.faults_by_heading():
            self.simulation = Simulation(
                measured.model,
                data.overrides,
                inputs=data.layout.inputs,
                variables=[*observed, *measured.headings, *shown],
                times=data.clock.time_at(np.unique([stop.step for stops in self.stops for stop in stops])),
                engine=engine,
                own_streams=True,
            )
        self._noise_columns = {variables.index(label): column for column, label in enumerate(equations, len(observed))}
        for label, name in zip(equations, measured.headings):
            if label in data.sums and name not in self.simulation.constants:
                cause = "it is observed as totals, so its noise cannot be an equation that changes during the run"
                remedy = "for a standard deviation that is a share of the total, give errors='proportional'"
                raise ModelError(f"{cause}; {remedy}", variable=label)

    def _comparisons(self, experiment: int) -> list[Comparison]:
        data, points = self.data, self.data.points
        ends, starts = steps_at(data.clock, points.times).tolist(), steps_at(data.clock, points.since).tolist()
        replicates: dict[tuple[int, float, float | None], list[int]] = {}
        for place in np.flatnonzero(points.experiment == experiment).tolist():
            since = None if math.isnan(starts[place]) else starts[place]
            replicates.setdefault((int(points.series[place]), ends[place], since), []).append(place)
        return [
            Comparison(np.array(places), series, data.errors_of(data.variables[series], np.array(places)), end, since)
            for (series, end, since), places in replicates.items()
        ]

    def inputs(self, experiment: int, values: np.ndarray) -> np.ndarray:
        """The simulation's inputs in one experiment, for each row of values of the `names`."""
        places, settings = self.data.layout.places[experiment], self.data.layout.settings[experiment]
        return np.vstack([values.T[places], np.repeat(settings[:, None], len(values), axis=1)]).T

    def noise(self, comparison: Comparison, readings: Readings, values: np.ndarray) -> np.ndarray:
        """By set and by particle, or once for all of either. So are the `values`, which are also by name."""
        series = comparison.series
        if series in self._noise_columns:
            return _read(readings, self._noise_columns[series], comparison.end).reshape(len(values), -1)
        if series in self.estimated:
            return values[..., len(self.data.layout.names) + self.estimated.index(series)]
        return np.array([[self._numbers.get(series, 1.0)]])


def _stops(comparisons: list[Comparison], more_steps: set[int]) -> list[Stop]:
    due: dict[int, list[Comparison]] = {}
    needed_until = {step: step for step in more_steps}
    for comparison in comparisons:
        last = math.ceil(comparison.end)
        due.setdefault(last, []).append(comparison)
        for step in comparison.steps:
            needed_until[step] = max(last, needed_until.get(step, step))
    stops, held = [], list[int]()
    for step in sorted(needed_until):
        held = [earlier for earlier in (*held, step) if needed_until[earlier] > step]
        stops.append(Stop(step, due.get(step, []), held))
    return stops


def _read(readings: Readings, column: int, step: float) -> np.ndarray:
    before, fraction = readings[math.floor(step)][column], step % 1
    return before + fraction * (readings[math.ceil(step)][column] - before) if fraction else before
