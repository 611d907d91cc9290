"""A model as a vector field: the sizes of its stocks, the levels they can take and the totals they conserve."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy

from builder.arguments import as_number
from builder.errors import Fault, ModelError, listed
from builder.model.targets import Name, Targets
from builder.public_model import Model
from runners.analysis.arguments import RangesLike, as_ranges
from runners.analysis.derivatives import Pattern
from runners.analysis.rewriting import frozen
from runners.analysis.sparsity import dependence
from runners.runtime.dynamics import Dynamics
from runners.simulation import Simulation

MOST_STATES, _ROUNDING = 400, 1e-11


class VectorField:
    """The rates f(x, p) of dx/dt = f(x, p), for rows of states x and of `inputs` p. `values` are all the p of interest.

    `names` are the states in x, `stocks` first. No flow reads `accumulators`, so they are left out of x; `counters`
    are unread too, but follow from a conserved total. `scale` is each state's largest size in a run. In those units,
    each row of `totals` is a conserved sum, and the columns of `tangent_basis` span the moves that keep them all.
    With `only`, the other states follow from the totals where they can, and else are `held`. Of those, the
    `drifting` ones would move in the whole model and so change the flows of these.
    """

    def __init__(
        self,
        model: Model,
        overrides: Any = None,
        *,
        inputs: Sequence[str] = (),
        values: Any = ((),),
        freeze: float | None = None,
        bounds: RangesLike | None = None,
        only: Sequence[Name] = (),
    ) -> None:
        self._targets = Targets.of(model)
        if freeze is not None:
            model, overrides = frozen(model, overrides, as_number("freeze", freeze))
        self.dynamics = dynamics = Simulation(model, overrides, inputs=inputs, variables=[], times="final").dynamics()
        _refuse_unsuitable(dynamics, freeze is not None)
        self.clock, self.values = dynamics.clock, np.asarray(values, dtype=float)
        self._typical = self.values[len(self.values) // 2][None]
        self._origin = dynamics.initial(self._typical)[0]
        if unknown := [name for name, level in zip(dynamics.states, self._origin) if not np.isfinite(level)]:
            raise ModelError([Fault("its initial value is not a finite number", name) for name in unknown])
        self.shown = dynamics.stocks
        self.accumulators: list[str] = []
        self.held: list[str] = []
        self.drifting: list[str] = []
        self._select_states(np.arange(len(dynamics.states)), None)
        self._floors = np.full(len(self.names), -np.inf)
        if only:
            self._select_plane([self.place_of(name) for name in only])
        else:
            self._leave_out_accumulators()
        if bounds:
            for label, pair in as_ranges(model, bounds, finite=False).items():
                self._bound(self.place_of(label), *pair)
        self.totals = self._conserved()
        self.tangent_basis = scipy.linalg.null_space(self.totals) if len(self.totals) else np.eye(len(self.names))
        count = len(self.names)
        masks = [2**count - 1] * count if only else self._dependence()
        self.pattern = Pattern(masks, count)
        # Newton's method divides a rate by its own state, and adds an equation for each total.
        masks = [mask | 1 << place for place, mask in enumerate(masks)] + [2**count - 1] * len(self.totals)
        self.residual_pattern = Pattern(masks, count)

    def _dependence(self) -> list[int]:
        """For each rate, the mask of the states that it can depend on."""
        integrals, places = self.dynamics.integrals, self._places.tolist()
        ends = accumulate(own.stock.size for own in integrals)
        stocks = {own.stock: range(end - own.stock.size, end) for own, end in zip(integrals, ends)}
        masks = dependence(self.dynamics.program.assignments("evaluate"), stocks, [own.rate for own in integrals])
        return [sum((masks[rate] >> place & 1) << bit for bit, place in enumerate(places)) for rate in places]

    def label_of(self, name: object) -> str:
        """As the model spells it, if it is a variable's name."""
        target = self._targets.find(name)
        return target.label if target else str(name)

    def place_of(self, name: object) -> int:
        label = self._targets.require(name).label
        if label not in self.stocks:
            cause = (
                "it only accumulates" if label in self.accumulators else "it is not a stock, or one element of a stock"
            )
            raise ModelError(f"{cause}; choose from {listed(self.stocks)}", variable=label)
        return self.stocks.index(label)

    def initial(self, values: np.ndarray) -> np.ndarray:
        return self.dynamics.initial(values)[:, self._places]

    def rates(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`states` may have more axes between its rows and its columns."""
        return self.dynamics.rates(*self._rows(states, values))[:, self._places].reshape(states.shape)

    def advanced(self, states: np.ndarray, values: np.ndarray, steps: int = 1) -> np.ndarray:
        if self.held and steps > 1:
            for _ in range(steps):
                states = self.advanced(states, values)
            return states
        return self.dynamics.advanced(*self._rows(states, values), steps)[:, self._places].reshape(states.shape)

    def seconds_for_a_step(self, rows: int) -> float:
        """A rough cost, which bounds the work without making results depend on the machine."""
        work = 1e-9 * rows * self.dynamics.step_work
        return work + (2e-4 + 1e-8 * rows * len(self._origin) if self.held else 2e-7)

    def is_possible(self, states: np.ndarray) -> np.ndarray:
        """False where a conserved total would leave less than nothing for a stock that cannot be negative."""
        return np.count_nonzero(self._rows(states, self._typical)[0] < self._floors, axis=1) == 0

    def size(self, states: np.ndarray) -> np.ndarray:
        """What a change in each state is measured against."""
        return np.maximum(np.abs(states), 1e-3 * self.initial_scale)

    def sample(self, count: int, random: np.random.Generator, decades: Any = 1.0) -> np.ndarray:
        """Log-normal states around the sizes that a run shows, spread over about that many powers of ten."""
        shape = (count, len(self.names))
        separate, shared = random.normal(0, 0.7, shape), random.normal(0, 0.7, (count, 1))
        middle = np.where(random.random((count, 1)) < 0.6, self.scale, self.initial_scale)
        states = middle * 10 ** ((separate + shared) * np.reshape(decades, (-1, 1)))
        states *= np.where((self.low < 0) & (random.random(shape) < 0.35), -1, 1)
        boxed = np.isfinite(self.high - self.low)
        states[:, boxed] = random.uniform(self.low[boxed], self.high[boxed], (count, boxed.sum()))
        return np.clip(states, self.low, self.high)

    def _rows(self, states: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = states.reshape(-1, len(self.names))
        values = values if len(values) == 1 else np.repeat(values, len(rows) // max(len(values), 1), axis=0)
        if self._embedding is None:
            return rows, values
        with np.errstate(all="ignore"):
            whole = self._origin + (rows - self._origin[self._places]) @ self._embedding
        whole[:, self._places] = rows
        return whole, values

    def _select_states(self, places: np.ndarray, embedding: np.ndarray | None) -> None:
        self._places, self._embedding = places, embedding
        self.names = [self.dynamics.states[place] for place in places]
        self.stocks = [name for name, place in zip(self.names, places) if place < len(self.dynamics.stocks)]
        self.counters = np.zeros(len(places), dtype=bool)
        self._find_scales()
        self._find_floors()

    def _find_scales(self) -> None:
        steps = np.unique(np.minimum(self.clock.steps, 20_000) * np.array([0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7, 1]) // 1)
        run = np.abs([self.dynamics.advanced(self._origin, self._typical, int(count))[0] for count in steps])
        run = np.where(np.isfinite(run) & (run < 1e100), run, 0)[:, self._places]
        largest = run.max(axis=0)
        largest[largest == 0] = np.median(largest[largest > 0]) if largest.any() else 1
        self.initial_scale = np.where(run[0] > 0, run[0], largest)
        # A run that explodes says nothing of the sizes at which it might rest.
        self.scale = np.minimum(largest, 1e9 * self.initial_scale)

    def _probes(self, count: int, decades: float = 0.7) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(1)
        return self.sample(count, random, decades), random.choice(self.values, count)

    def _find_floors(self) -> None:
        """A state cannot pass zero if it never falls there. It is `absorbing` if it never rises there either."""
        count = len(self.names)
        protected = self.non_negative = self.dynamics.non_negative[self._places]
        self.low = np.where(protected | (self.initial(self.values) >= 0).all(axis=0), 0.0, -np.inf)
        self.high = np.full(count, np.inf)
        while True:
            states, values = self._probes(48, 1.5)
            emptied = states[:, None, :] * (1 - np.eye(count))
            at_zero = np.nan_to_num(np.diagonal(self.rates(emptied, values), axis1=1, axis2=2))
            crossing = (at_zero < 0).any(axis=0) & ~protected & (self.low == 0)
            if not crossing.any():
                self.absorbing = (at_zero == 0).all(axis=0) & (self.low == 0)
                return
            self.low[crossing] = -np.inf

    def _bound(self, place: int, low: float, high: float) -> None:
        protected = self.non_negative[place]
        self.low[place], self.high[place] = max(low, 0) if protected else low, high
        if high <= self.low[place]:
            raise ModelError("it is non-negative, so its range must reach above 0", variable=self.names[place])
        self.absorbing[place] &= self.low[place] == 0

    def _conserved(self) -> np.ndarray:
        """The sums whose rate is zero at every one of many states."""
        states, values = self._probes(200 + 4 * len(self.names))
        states[::2] *= np.random.default_rng(2).choice([1e-3, 1], states[::2].shape)
        rates = self.rates(states, values) / self.scale
        rates = rates[np.isfinite(rates).all(axis=1)]
        if len(rates) < 2 * len(self.names):
            raise ModelError("the flows are not finite numbers at most levels of the stocks; give bounds for them")
        return _conserved_sums(rates)

    def _leave_out_accumulators(self) -> None:
        """A stock that no flow reads, such as the catch so far, may grow for ever while all else is at rest."""
        while True:
            states, values = self._probes(48, 1.5)
            moved = self.rates(states[:, None, :] * (1 + 2 * np.eye(len(self.names))), values)
            before = self.rates(states, values)[:, None, :]
            unread = ((moved == before) | np.isnan(before)).all(axis=(0, 2))
            if unread.any():
                totals = self._conserved()
                self.counters = _counters(totals, unread)
                unread &= ~(_bounded(totals) | _determined(totals, unread))
            if not unread.any() or unread.all():
                self.low[self.counters] = -np.inf
                return
            self.accumulators += [name for name, out in zip(self.names, unread) if out]
            places = self._places[~unread]
            self._select_states(places, np.eye(len(self._origin))[places])

    def _select_plane(self, places: list[int]) -> None:
        if len(set(places)) < len(places):
            raise ModelError("name two different stocks", variable=self.names[places[0]])
        others = np.setdiff1d(np.arange(len(self.names)), places)
        totals, embedding = self._conserved(), np.eye(len(self.names))[places]
        follows = _determined(totals, others)[others]
        coefficients = -(np.linalg.pinv(totals[:, others], rcond=1e-9) @ totals[:, places]).T
        embedding[:, others] = coefficients * follows * self.scale[others] / self.scale[places, None]
        self.held = [self.names[place] for place in others[~follows]]
        self._floors[others] = (self.low - 1e-9 * self.scale)[others]
        elsewhere = self._probes(200, 1.5)[0]
        self._select_states(np.array(places), embedding)
        self.shown = self.names
        self.drifting = [self.dynamics.states[place] for place in self._drifting(others[~follows], elsewhere)]

    def _drifting(self, held: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
        """The held states that move, unless putting them at their levels `elsewhere` changes no other state's rate."""
        states, values = self._rows(*self._probes(len(elsewhere), 1.5))
        rates = np.nan_to_num(self.dynamics.rates(states, values))
        moving = held[rates[:, held].any(axis=0)]
        states[:, moving] = elsewhere[:, moving]
        changed = np.nan_to_num(self.dynamics.rates(states, values)) != rates
        return moving if np.delete(changed, moving, axis=1).any() else moving[:0]


def _refuse_unsuitable(dynamics: Dynamics, is_frozen: bool) -> None:
    override = "override it with a number or an equation of the stocks"
    freeze = "" if is_frozen else ", or freeze time (freeze=, --freeze)"
    faults = [Fault(f"it depends on time; {override}{freeze}", name) for name in dynamics.timed]
    faults += [Fault(f"it depends on chance; {override}", name) for name in dynamics.random]
    cause = "it remembers the past (as DELAY, PREVIOUS and conveyors do), so the stocks alone do not give the rates"
    faults += [Fault(f"{cause}; replace it, for instance by DELAY3", name) for name in dynamics.discrete]
    if len(faults) > 20:
        faults[20:] = [Fault(f"and {len(faults) - 20:,} more like these")]
    if faults:
        raise ModelError(faults)
    if not dynamics.stocks:
        raise ModelError("the model has no stocks")
    if len(dynamics.states) > MOST_STATES:
        raise ModelError(f"the model has {len(dynamics.states):,} stocks and stages; the limit here is {MOST_STATES}")


def _conserved_sums(rates: np.ndarray) -> np.ndarray:
    """An orthonormal basis, by SVD, of the null space of `rates`: the weights w with w . rate = 0 in every row."""
    rates = rates / np.maximum(np.abs(rates).max(axis=1, keepdims=True), 1e-300)
    norms = np.linalg.norm(rates, axis=0)
    norms[norms == 0] = 1
    _, singular_values, sums = np.linalg.svd(rates / norms, full_matrices=False)
    sums = sums[singular_values < _ROUNDING]
    sums[:, np.abs(sums).max(axis=0, initial=0) < 1e-9] = 0
    return np.linalg.qr((sums / norms).T)[0].T * sums.any(axis=0)


def _determined(totals: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """Which of the `unknown` states follow from the totals and the other states."""
    found, columns = np.zeros(totals.shape[1], dtype=bool), totals[:, unknown]
    found[unknown] = np.diagonal(np.linalg.pinv(columns, rcond=1e-9) @ columns) > 1 - 1e-9
    return found


def _bounded(totals: np.ndarray) -> np.ndarray:
    """Which states are bounded by a total with no negative weight. A linear program finds the widest such total."""
    sums, count = totals.shape
    if not sums:
        return np.zeros(count, dtype=bool)
    shares = scipy.optimize.linprog(
        np.r_[np.zeros(sums), -np.ones(count)],
        np.c_[-totals.T, np.eye(count)],
        np.zeros(count),
        bounds=[(None, None)] * sums + [(0, 1)] * count,
    )
    return shares.x[sums:] > 0.5 if shares.success else np.zeros(count, dtype=bool)


def _counters(totals: np.ndarray, unread: np.ndarray) -> np.ndarray:
    """The unread states that limit no other. In an epidemic the count of cases is one, but the recovered are not."""
    found, before = np.zeros(len(unread), dtype=bool), _bounded(totals)
    for place in np.flatnonzero(_determined(totals, unread))[::-1]:
        found[place] = True
        without = scipy.linalg.null_space(totals[:, found].T, rcond=1e-9).T @ totals
        found[place] = (_bounded(np.where(np.abs(without) > 1e-12, without, 0)) | found | ~before).all()
    return found
