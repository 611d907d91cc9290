"""The form of the noise that is allowed for in the stocks of a model with no draws.

Over a time t, each stock is multiplied by exp(s sqrt(t) e), where e is a standard normal draw of its own and s is the
size of its noise. So an empty stock stays empty, no shock changes a sign, and DT has no say. Where the flows conserve
a total, the stocks that share it are then scaled back to that total.

Those are good and bad years. Individuals also have luck of their own, which matters more when they are few. So where
the observations are counts, a stock x that starts at x0 has s^2 + u^2 x0 / x in place of s^2, with a second size u.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from builder.model.variables import Stock
from runners.compiler.emit.program import Program
from runners.compiler.ir import Array
from runners.runtime.ensemble import Ensemble
from runners.simulation import Simulation

# With more stocks than this, those that were not observed share one size of noise.
_MOST_SIZES = 4
_TRIAL_STEPS, _NUDGE = 40, 0.05


class StockNoise:
    """The state of a run, and how shocks move it.

    The state is the `levels`, which are the slots of all that is integrated, and then the `memory` of fixed delays and
    conveyors. `shocked` are places among the levels: those of the ordinary stocks that the observations depend on,
    which are `needed`. The sizes are called `names`.
    """

    def __init__(
        self, simulation: Simulation, needed: Collection[str], observed: Collection[str], *, is_counted: bool
    ) -> None:
        program, symbols = simulation.loaded.runner.program, simulation.compiled.symbols
        arrays = [integral.stock for integral in program.integrals]
        self.levels = _slots(program, arrays)
        updated = dict.fromkeys(update.target.array for update in simulation.loaded.runner.system.updates)
        kept = [array for array in updated if array in program.layout.first_slot and not array.shared]
        self.has_memory, self._first_buffer = bool(kept), program.layout.slot_count
        self._memory = _slots(program, [array for array in kept if array not in {*program.layout.growing, *arrays}])
        ordinary = {
            label: np.flatnonzero(np.isin(self.levels, _slots(program, [symbol.array])))
            for label, symbol in symbols.items()
            if isinstance(symbol.variable, Stock) and symbol.discrete is None and symbol.array in arrays
        }
        # The totals that stand in for observed flows are no part of the model.
        totals = [places for label, places in ordinary.items() if label.startswith("(total ")]
        self._is_own = ~np.isin(np.arange(len(self.levels)), np.concatenate([[], *totals]))
        stocks = {label: at for label, at in ordinary.items() if label in needed and self._is_own[at].all()}
        sizes = [label if label in observed or len(stocks) <= _MOST_SIZES else "unobserved stocks" for label in stocks]
        self.names = list(dict.fromkeys(sizes))
        self.shocked = np.array([place for places in stocks.values() for place in places], dtype=int)
        self._size_of = np.array([self.names.index(name) for name, at in zip(sizes, stocks.values()) for _ in at], int)
        self._is_counted, self._usual = is_counted, np.ones(len(self.shocked))
        if is_counted:
            self.names += [f"{name} (small numbers)" for name in self.names]
        self.conserved, self.is_positive = np.zeros((0, len(self.levels))), np.zeros(len(self.levels), dtype=bool)

    def memory(self, ensemble: Ensemble) -> np.ndarray:
        """Its slots. Buffers come last in a run's memory, and their size is known only there."""
        return np.concatenate([self._memory, np.arange(self._first_buffer, ensemble.slots().size)])

    def survey(self, simulation: Simulation, scenarios: np.ndarray, last_step: int) -> None:
        """Finds the totals that the flows conserve, and the levels that stay positive, from runs that are nudged.

        A total is conserved if no step changes it, whatever the levels and in any of the scenarios.
        """
        ensemble, random = simulation.ensemble(scenarios), np.random.default_rng(0)
        changes, path = [], [ensemble.read(self.levels)]
        for step in np.unique(np.linspace(0, last_step, _TRIAL_STEPS + 1).astype(int))[1:].tolist():
            nudged = ensemble.copy()
            start = path[-1] * np.exp(_NUDGE * random.normal(size=path[-1].shape))
            nudged.write(self.levels, start)
            nudged.recompute()
            for each in (ensemble, nudged):
                each.advance(step - each.step)
            changes.append(nudged.read(self.levels) - start)
            path.append(ensemble.read(self.levels))
        levels = np.nan_to_num(path, posinf=0, neginf=0)
        self.is_positive = levels.min(axis=(0, 1)) >= 0
        # A stock that starts empty has its mean level for x0.
        sizes = np.abs(levels[..., self.shocked]).mean(axis=1)
        self._usual = np.where(sizes[0] > 0, sizes[0], sizes.mean(axis=0))
        moves = np.nan_to_num(np.vstack(changes)[:, self._is_own], posinf=0, neginf=0)
        scale = np.linalg.norm(moves, axis=0)
        scale[scale == 0] = 1
        _, singular_values, vt = np.linalg.svd(moves / scale, full_matrices=False)
        weights = vt[singular_values < 1e-7]
        self.conserved = np.zeros((len(weights), len(self.levels)))
        self.conserved[:, self._is_own] = np.where(np.abs(weights) > 1e-9, weights, 0) / scale

    def directions(self, levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By run, shock and level: the change from one standard deviation of that shock, to first order."""
        changes = np.zeros((len(levels), len(self.shocked), levels.shape[1]))
        changes[:, np.arange(len(self.shocked)), self.shocked] = self._shares(levels, sizes) * levels[:, self.shocked]
        return self._balanced(levels, changes)

    def drawn(self, levels: np.ndarray, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The levels after a draw of the shocks, whose `sizes` are by run."""
        after = levels.copy()
        after[:, self.shocked] *= np.exp(random.normal(0, np.nan_to_num(self._shares(levels, sizes))))
        return levels + self._balanced(after, (after - levels)[:, None])[:, 0]

    def _shares(self, levels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """By run and shock, its standard deviation as a share of the level."""
        if not self._is_counted:
            return sizes[:, self._size_of]
        of_years, of_luck = (part[:, self._size_of] for part in np.split(sizes**2, 2, axis=1))
        # Luck at most changes a nearly empty stock e-fold.
        luck = of_luck * self._usual
        return np.sqrt(of_years + luck / (np.abs(levels[:, self.shocked]) + luck + 1e-300))

    def _balanced(self, levels: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Takes back what the changes add to each conserved total, from its stocks in proportion to their levels."""
        if not len(self.conserved):
            return changes
        shares = self.conserved * np.nan_to_num(np.abs(levels), posinf=0)[:, None]
        gram = shares @ self.conserved.T
        diagonal = np.arange(len(self.conserved))
        gram[:, diagonal, diagonal] = gram[:, diagonal, diagonal] * (1 + 1e-13) + 1e-200
        return changes - changes @ self.conserved.T @ np.linalg.solve(gram, shares)


def _slots(program: Program, arrays: Sequence[Array]) -> np.ndarray:
    depths = [array.depth if isinstance(array.depth, int) else 1 for array in arrays]
    spans = [program.layout.first_slot[array] + np.arange(array.size * depth) for array, depth in zip(arrays, depths)]
    return np.concatenate([np.zeros(0, dtype=int), *spans])


def moved(values: np.ndarray, changes: np.ndarray, is_positive: np.ndarray) -> np.ndarray:
    """values + changes, except that a positive level which would lose over nine tenths approaches 0 smoothly."""
    found = values + changes
    is_deep = is_positive & (found < 0.1 * values) & (values >= 0)
    if is_deep.any():
        found[is_deep] = np.nan_to_num(0.01 * values[is_deep] ** 2 / (0.2 * values[is_deep] - found[is_deep]))
    return found
