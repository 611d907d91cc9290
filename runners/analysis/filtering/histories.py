"""The luck that runs may have had, given the observations; and runs that have that luck again.

A run's luck is the key of its draws in each stretch between observations. A draw depends only on that key, the step and
the variable's name. So the keys of a particle's ancestors repeat its past in any program of the same model, with all
that is in its delays and conveyors.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from runners.analysis.filtering.estimate import collapsed
from runners.analysis.filtering.particle_filter import Moment, ParticleFilter
from runners.simulation import Simulation

_PARTICLES_AT_ONCE, _KEYS_AT_ONCE = 16_384, 5_000_000
# A filter that collapses is tried again with so many times the particles.
_TRIES = (1, 4, 16, 64)


class Histories(NamedTuple):
    """Of one experiment. `keys` are by stretch and run, and each stretch ends at one of the `steps`.

    If runs `share_the_step`, the draws of that step still belong to the stretch that ends there.
    """

    steps: list[int]
    keys: np.ndarray
    share_the_step: bool


def histories(filter: ParticleFilter, values: np.ndarray, count: int, random: np.random.Generator) -> list[Histories]:
    """For each experiment, a history for each row of values, from a filter of `count` particles.

    Equal rows share a filter.
    """
    steps = [[stop.step for stop in stops if stop.comparisons] for stops in filter.comparisons.stops]
    sets, set_of_row = np.unique(values, axis=0, return_inverse=True)
    keys = [np.zeros((len(own), len(values))) for own in steps]
    is_waiting = np.ones(len(sets), dtype=bool)
    for size in (count * factor for factor in _TRIES):
        waiting = np.flatnonzero(is_waiting)
        at_once = max(1, min(_PARTICLES_AT_ONCE, _KEYS_AT_ONCE // sum(map(len, steps))) // size)
        for part in np.array_split(waiting, -(-len(waiting) // at_once)):
            found = filter.run(sets[part], size, random, record=lambda moment: moment._replace(columns=np.zeros(0)))
            rows = np.flatnonzero(np.isin(set_of_row, part))
            firsts = np.searchsorted(part, set_of_row[rows]) * size
            for experiment, own in enumerate(keys):
                moments = [each for each in found.records if each.experiment == experiment]
                _trace_back(moments, firsts + random.integers(size, size=len(rows)), own, rows)
            is_waiting[part] = np.isinf(found.log_likelihood)
            if found.collapse and (size == count * _TRIES[-1] or (size > count and is_waiting[part].all())):
                raise collapsed(filter.comparisons.data, found.collapse, size)
        if not is_waiting.any():
            break
    return [Histories(*pair, filter.particles.share_the_step) for pair in zip(steps, keys)]


def _trace_back(moments: list[Moment], places: np.ndarray, keys: np.ndarray, rows: np.ndarray) -> None:
    """Fills those `rows` of the `keys`, from the ancestors of the particles that end at the `places`."""
    stretch = len(keys)
    for moment in reversed(moments):
        if moment.ancestors is not None:
            places, stretch = moment.ancestors[places], stretch - 1
            keys[stretch, rows] = moment.keys[places]


class Replay:
    """Runs of a simulation with `own_streams`, by row of `inputs`. After their `past`, their keys are `future`."""

    def __init__(self, simulation: Simulation, inputs: np.ndarray, past: Histories, future: np.ndarray) -> None:
        self._simulation, self._past, self._keys = simulation, past, np.vstack([past.keys, future])
        self.runs, self._stretch = simulation.ensemble(inputs, self._keys[0]), 0

    def with_inputs(self, values: np.ndarray) -> Replay:
        """A copy in which the first inputs have those values in every run, from the present step on."""
        twin = copy.copy(self)
        twin.runs = self.runs.copy()
        columns, slots = np.array(self._simulation.loaded.placed_inputs, dtype=np.int64)
        is_set = columns < len(values)
        twin.runs.write(slots[is_set], values[columns[is_set]])
        twin.runs.recompute()
        return twin

    def advance_to(self, step: int) -> None:
        """The runs then stand in the stretch that reaches that step."""
        while self._stretch < len(self._past.steps) and self._past.steps[self._stretch] < step:
            self._end_stretch()
        self._reach(step)

    def results(self) -> np.ndarray:
        """By run, time and column, at the simulation's times. A flow has the draw with which it goes on to move."""
        rows = []
        for step in self._simulation.steps.tolist():
            self.advance_to(step)
            if step in self._past.steps:
                self._end_stretch()
            rows.append(self.read())
        return np.stack(rows, axis=1)

    def _end_stretch(self) -> None:
        self._reach(self._past.steps[self._stretch])
        self._stretch += 1
        if (slot := self._simulation.loaded.key_slot) is not None:
            self.runs.write(np.array([slot]), self._keys[self._stretch][:, None])
            self.runs.recompute(("constants",) if self._past.share_the_step else ("constants", "evaluate", "report"))

    def _reach(self, step: int) -> None:
        if step > self.runs.step:
            self.runs.advance(step - self.runs.step)

    def read(self) -> np.ndarray:
        """By run and column. They are NaN for a run that was refused."""
        runs = self.runs
        values = runs.read(self._simulation.output_slots).copy()
        if flag := runs.program.failure:
            values[runs.read(runs.slots_of(flag.code))[:, 0] != 0] = np.nan
        return values
