"""One pass of the extended Kalman filter, for many rows of parameters at once.

It is a square-root filter on the model's own runs. What is known of some numbers is an array by run, column and number:
column 0 is the mean, and the others are what one standard deviation of each of `rank` independent normal variables
adds. Each of those columns is carried forward by a copy of the run that is nudged along it. So a filter for many rows
of parameters is one ensemble, and the contents of delays and conveyors are corrected along with the stocks.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from runners.analysis.calibration.estimation import Fit
from runners.analysis.calibration.process import by_variable
from runners.analysis.calibration.shocks import StockNoise, moved
from runners.analysis.calibration.timetable import Meeting, Stop, Timetable
from runners.simulation import Simulation

_NUDGE = 1e-6
# No real standard deviation is this many times the largest number in the state.
_WILDEST = 100
# For so few, the principal axes are found as quickly as any other rotation.
_FEW_NUMBERS = 4


class Setting(NamedTuple):
    """What all the passes of a filter share."""

    fit: Fit
    simulation: Simulation
    shocks: StockNoise
    timetable: Timetable
    rank: int


class Runs:
    """A run for each row of parameters and each experiment.

    `filter` fills in `mu` and `variance`: by row and observation, the forecast of the model's value from the earlier
    observations. `draw` needs `random`, and fills in `drawn`: by step, the variables' values on one path for each run.
    Both give the ensemble's shared numbers, and start afresh if they are called again with larger buffers.
    """

    def __init__(
        self, setting: Setting, parameters: np.ndarray, noise: np.ndarray, random: np.random.Generator | None = None
    ) -> None:
        fit, self._simulation, self._shocks, self._timetable, self._rank = setting
        self._scenarios, self._rows, self._random = fit.data.layout.scenarios(parameters), len(parameters), random
        self._outputs, self._noise = self._simulation.output_slots, by_variable(fit, noise)
        self._sizes = np.repeat(noise[:, len(fit.noisy) :], len(fit.data.layout.places), axis=0)
        self.mu, self.variance = np.zeros((2, len(parameters), len(fit.data.values)))
        self.drawn: dict[int, np.ndarray] = {}

    def filter(self, stops: Mapping[int, Stop], wanted: Collection[int] = ()) -> np.ndarray:
        count = len(self._scenarios)
        self._ensemble = self._simulation.ensemble(np.repeat(self._scenarios, 1 + self._rank, axis=0))
        self._state, self._memory = self._shocks.levels, self._shocks.memory(self._ensemble)
        self._is_stale = False
        self._nudges, self._has_jumped = np.ones((count, self._rank, 1)), np.zeros(count, dtype=bool)
        self._channels = np.zeros((count, 1 + self._rank, self._timetable.channels))
        # Each turns a draw of the normal variables after a change into one from before it.
        self._way_back: list[Callable[[np.ndarray], np.ndarray]] = []
        for step, stop in sorted(stops.items()):
            self._visit(step, stop, is_wanted=step in wanted)
        self.mu[self._has_failed().reshape(self._rows, -1).any(axis=1)] = np.nan
        return self._ensemble.shared

    def draw(self, wanted: Collection[int], ahead: Mapping[int, Stop]) -> np.ndarray:
        """The past is drawn backwards through the filter. The future goes on from its end, with the shocks `ahead`."""
        assert self._random is not None
        shocks, last, copies = self._shocks, self._timetable.last, 1 + self._rank
        self.filter(self._timetable.also_at(np.array([step for step in wanted if step <= last], dtype=int)), wanted)
        state, normal = self._read_state(), self._random.normal(size=(len(self._scenarios), self._rank))
        is_positive = np.isin(self._state, shocks.levels[shocks.is_positive])
        state[:, 0], state[:, 1:] = _drawn(state, normal, is_positive), 0
        self._write(state)
        for back in reversed(self._way_back):
            normal = back(normal)
        for step in sorted({*ahead, *(step for step in wanted if step > last)}):
            self._reach(step)
            if step in ahead:
                levels = self._ensemble.read(shocks.levels)[::copies]
                levels = shocks.drawn(levels, self._sizes * ahead[step].duration ** 0.5, self._random)
                self._ensemble.write(shocks.levels, np.repeat(levels, copies, axis=0))
                self._is_stale = True
            if step in wanted:
                self._reach(step)
                self.drawn[step] = np.where(self._has_failed()[:, None], np.nan, self._read(self._outputs)[:, 0])
        return self._ensemble.shared

    def _reach(self, step: int) -> None:
        """Brings the runs to that step, with their flows and results up to date."""
        if self._is_stale or step > self._ensemble.step:
            self._ensemble.move(("evaluate",) if self._is_stale else (), step - self._ensemble.step, ("report",))
            self._is_stale = False

    def _visit(self, step: int, stop: Stop, *, is_wanted: bool) -> None:
        self._reach(step)
        if stop.duration:
            self._add_shocks(stop.duration)
        if stop.terms is not None or is_wanted:
            self._reach(step)
            values = self._read(self._outputs)
            if is_wanted:
                self._way_back.append(partial(self._keep, step, values))
            if (terms := stop.terms) is not None:
                added = terms.weight[:, None, None] * self._by_row(values)[:, terms.experiment, :, terms.series]
                self._by_row(self._channels)[:, terms.experiment, :, terms.channel] += added
        if stop.meetings:
            state = self._read_state()
            for meeting in stop.meetings:
                self._meet(meeting, state)
            self._write(state)

    def _add_shocks(self, duration: float) -> None:
        """Each shock is one more normal variable. All are then turned so that `rank` of them hold the uncertainty."""
        state, rank = self._read_state(), self._rank
        levels, size = len(self._shocks.levels), state.shape[2]
        root = np.zeros((len(state), rank + len(self._shocks.shocked), size + self._channels.shape[2]))
        root[:, :rank, :size], root[:, :rank, size:] = state[:, 1:], self._channels[:, 1:]
        root[:, rank:, :levels] = self._shocks.directions(state[:, 0, :levels], self._sizes * duration**0.5)
        scaled = root / np.sqrt(np.einsum("rcn,rcn->rn", root, root))[:, None]
        scaled[~np.isfinite(scaled)] = 0
        turn = _turn(scaled, rank)
        root = turn[:, :, -rank:].swapaxes(1, 2) @ root
        state[:, 1:], self._channels[:, 1:] = root[:, :, :size], root[:, :, size:]
        self._write(state)
        if self._random is not None:
            self._way_back.append(partial(_before_shocks, turn[:, :rank], self._random))

    def _meet(self, meeting: Meeting, state: np.ndarray) -> None:
        """Potter's update: the observation moves and shrinks the normal variables along one direction."""
        experiments, channels = meeting.experiments, self._by_row(self._channels)
        value = channels[..., meeting.channel][:, experiments]
        mu, variance = value[..., 0], np.einsum("rec,rec->re", value[..., 1:], value[..., 1:])
        self.mu[:, meeting.places], self.variance[:, meeting.places] = mu, variance
        change, factor = meeting.errors.update(mu, variance, self._noise[:, meeting.series, None])
        sd = np.sqrt(variance) + 1e-300
        direction = np.zeros((*channels.shape[:2], self._rank))
        direction[:, experiments] = value[..., 1:] / sd[..., None]
        shift, shrink = np.zeros((2, *channels.shape[:2]))
        shift[:, experiments], shrink[:, experiments] = change / sd, 1 - np.sqrt(np.abs(factor))
        direction, shift, shrink = direction.reshape(-1, self._rank), shift.reshape(-1, 1), shrink.reshape(-1, 1)
        channels[:, experiments, :, meeting.channel] = 0
        before, levels = state[:, 0].copy(), len(self._shocks.levels)
        for known in (state, self._channels):
            along = np.einsum("rc,rcn->rn", direction, known[:, 1:])
            known[:, 0] += shift * along
            known[:, 1:] -= (shrink * direction)[:, :, None] * along[:, None]
        changes = state[:, 0, :levels] - before[:, :levels]
        state[:, 0, :levels] = moved(before[:, :levels], changes, self._shocks.is_positive)
        if self._random is not None:
            self._way_back.append(partial(_before_meeting, direction, shift, shrink))

    def _keep(self, step: int, values: np.ndarray, normal: np.ndarray) -> np.ndarray:
        is_positive = np.isin(self._outputs, self._shocks.levels[self._shocks.is_positive])
        self.drawn[step] = np.where(self._has_jumped[:, None], np.nan, _drawn(values, normal, is_positive))
        return normal

    def _has_failed(self) -> np.ndarray:
        """By run, whether a copy has jumped, or a builtin has met something that leaves it without a right result."""
        program = self._ensemble.program
        flag = [program.layout.first_slot[program.failure.code]] if program.failure else []
        return self._has_jumped | self._ensemble.read(np.array(flag, dtype=int))[:: 1 + self._rank].any(axis=1)

    def _by_row(self, known: np.ndarray) -> np.ndarray:
        return known.reshape(self._rows, -1, *known.shape[1:])

    def _read(self, slots: np.ndarray) -> np.ndarray:
        known = np.ascontiguousarray(self._ensemble.read(slots)).reshape(-1, 1 + self._rank, len(slots))
        known[:, 1:] = (known[:, 1:] - known[:, :1]) / self._nudges
        return known

    def _read_state(self) -> np.ndarray:
        """A nudge can tip a copy over a jump, such as a conveyor's next slat. That is no slope, so its run is lost."""
        if self._shocks.has_memory:
            # Much of a buffer is empty in every run, and so needs no correcting.
            used = self._memory[self._ensemble.read(self._memory).any(axis=0)]
            self._state = np.concatenate([self._shocks.levels, used])
        state = self._read(self._state)
        if self._shocks.has_memory:
            largest = np.abs(state).max(axis=2)
            self._has_jumped |= largest[:, 1:].max(axis=1) > _WILDEST * largest[:, 0]
            state[self._has_jumped, 1:] = 0
        return state

    def _write(self, state: np.ndarray) -> None:
        """Each copy is nudged so that no number changes by more than a millionth of its size."""
        mean, root = state[:, :1], state[:, 1:]
        sizes = np.abs(mean) + np.abs(root).sum(axis=1, keepdims=True) + 1e-300
        self._nudges = _NUDGE / ((np.abs(root) / sizes).max(axis=2, keepdims=True) + 1e-100)
        copies = np.concatenate([mean, mean + self._nudges * root], axis=1)
        self._ensemble.write(self._state, copies.reshape(-1, state.shape[2]))
        self._is_stale = True


def _turn(root: np.ndarray, rank: int) -> np.ndarray:
    """By run, a rotation of the normal variables after which the last `rank` hold as much uncertainty as they can."""
    uncertain = root[..., root.any(axis=(0, 1))]
    if _FEW_NUMBERS < uncertain.shape[2] <= rank:
        # They can hold all of it, so the principal axes, which take far longer to find, are not needed.
        return np.linalg.qr(uncertain, mode="complete")[0][..., ::-1]
    return np.linalg.eigh(root @ root.swapaxes(1, 2))[1]


def _drawn(known: np.ndarray, normal: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    return moved(known[:, 0], np.einsum("rc,rcn->rn", normal, known[:, 1:]), is_positive)


def _before_shocks(turn: np.ndarray, random: np.random.Generator, normal: np.ndarray) -> np.ndarray:
    """The variables that were dropped moved nothing later, so the later observations tell nothing of them."""
    dropped = random.normal(size=(len(normal), turn.shape[2] - normal.shape[1]))
    return np.einsum("rck,rk->rc", turn, np.hstack([dropped, normal]))


def _before_meeting(direction: np.ndarray, shift: np.ndarray, shrink: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return normal + direction * (shift - shrink * (direction * normal).sum(axis=1, keepdims=True))
