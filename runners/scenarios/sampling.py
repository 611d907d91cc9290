"""Samples of inputs. Any stretch of rows can be worked out without those before it."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from builder.arguments import as_choice, as_count, finite_number
from builder.errors import ModelError, did_you_mean
from builder.names import column_key
from runners.analysis.arguments import CHOICES_HINT, Choices, as_choices
from runners.scenarios.designs import MOST_SCENARIOS, Design, as_name, by_name

METHODS = ("lhs", "sobol", "random")
_SOBOL_BITS = 30
_FEISTEL_ROUNDS = 8
# So many numbers stay in the processor's cache through all the rounds.
_SHUFFLED_AT_ONCE = 65_536
_INSIDE = (2.0**-53, 1 - 2.0**-53)
Quantile = Callable[[np.ndarray], np.ndarray]
Correlations: TypeAlias = Mapping[tuple[Any, Any], float] | pd.DataFrame


class SampleOptions(TypedDict, total=False):
    """For type checkers: the keywords of `sample` that do not decide what it returns."""

    method: str
    seed: int
    correlations: Correlations | None


@overload
def sample(
    count: int, distributions: Mapping[Any, object], *, lazy: Literal[False] = False, **options: Unpack[SampleOptions]
) -> pd.DataFrame: ...
@overload
def sample(
    count: int, distributions: Mapping[Any, object], *, lazy: Literal[True], **options: Unpack[SampleOptions]
) -> Design: ...
@overload
def sample(
    count: int, distributions: Mapping[Any, object], *, lazy: bool, **options: Unpack[SampleOptions]
) -> pd.DataFrame | Design: ...
def sample(
    count: int,
    distributions: Mapping[Any, object],
    *,
    method: str = "lhs",
    seed: int = 0,
    correlations: Correlations | None = None,
    lazy: bool = False,
) -> pd.DataFrame | Design:
    """Scenarios whose inputs are drawn at random.

    Args:
        count: How many scenarios.
        distributions: For each variable, by name, a scipy distribution, a pair (low, high) to draw evenly from, a set
            of choices, a `range` of whole numbers, or a dict of choices with their weights.
        method: "lhs" (Latin hypercube), "sobol" (scrambled; best with a power of two) or "random".
        seed: The same seed gives the same scenarios.
        correlations: Rank correlations by pair of names, such as {("r", "K"): 0.7}, or as a table with the names on
            both sides. Other pairs have none.
        lazy: Whether the rows are worked out only as `sweep` needs them, which saves memory.

    Examples:
        >>> from scipy import stats
        >>> sd.sample(500, {"r": stats.norm(1.1, 0.1), "omega": (0.2, 0.8)}).shape
        (500, 2)
    """
    method = as_choice("sampling method", method, METHODS)
    given = by_name(distributions, {}, "sample(100, {'omega': (0, 1)})")
    quantiles = {name: _quantile_function(name, distribution) for name, distribution in given.items()}
    count = as_count("the size of a sample", count, 1, MOST_SCENARIOS)
    mixing = None if correlations is None else _mixing(list(given), correlations)
    design = Sample(count, quantiles, method, as_count("seed", seed, 0), mixing)
    return design if lazy else design[:]


class Sample(Design):
    """`mixing` is the Cholesky factor of a Gaussian copula, which correlates inputs but keeps their distributions."""

    def __init__(
        self, count: int, quantiles: dict[str, Quantile], method: str, seed: int, mixing: np.ndarray | None
    ) -> None:
        if method == "sobol" and count > 2**_SOBOL_BITS:
            raise ModelError(f"a Sobol sample has at most {2**_SOBOL_BITS:,} scenarios")
        self.count, self.quantiles, self.method, self.seed = count, quantiles, method, seed
        self.mixing = mixing
        self.pools = {name: getattr(quantile, "choices", np.empty(0)) for name, quantile in quantiles.items()}
        self._idle_sobol: list[Any] = []

    def rows(self, first: int, last: int) -> pd.DataFrame:
        shares = self._sobol(first, last) if self.method == "sobol" else self._uniform(first, last)
        # A share of exactly 0 or 1 would be infinite in an unbounded distribution.
        shares = np.clip(shares, *_INSIDE)
        if self.mixing is not None:
            shares = np.clip(_correlated(shares, self.mixing), *_INSIDE)
        columns = {
            name: np.asarray(quantile(row), dtype=self.pools[name].dtype)
            for (name, quantile), row in zip(self.quantiles.items(), shares)
        }
        return self._frame(columns, first, last)

    def _uniform(self, first: int, last: int) -> np.ndarray:
        shares = np.empty((len(self.pools), last - first))
        for column in range(len(shares)):
            stream = np.random.PCG64([self.seed, column])
            keys = stream.random_raw(_FEISTEL_ROUNDS)
            shares[column] = (stream.advance(first).random_raw(last - first) >> np.uint64(11)) * 2.0**-53
            if self.method == "lhs":
                rows = np.array_split(np.arange(first, last, dtype=np.uint64), 1 + (last - first) // _SHUFFLED_AT_ONCE)
                strata = np.concatenate([shuffled(part, self.count, keys) for part in rows])
                shares[column] = (strata + shares[column]) / self.count
        return shares

    def _sobol(self, first: int, last: int) -> np.ndarray:
        from scipy.stats import qmc

        # Skipping ahead takes time, so a sweep goes on with the generator of its last chunk.
        generator = self._idle_sobol.pop() if self._idle_sobol else None
        if generator is None or generator.num_generated > first:
            generator = qmc.Sobol(len(self.pools), bits=_SOBOL_BITS, seed=self.seed)
        if first > generator.num_generated:
            generator.fast_forward(first - generator.num_generated)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = generator.random(last - first)
        self._idle_sobol.append(generator)
        return points.T + 0.5 ** (_SOBOL_BITS + 1)


def shuffled(positions: np.ndarray, count: int, keys: np.ndarray) -> np.ndarray:
    """Where a keyed permutation of range(count) takes these positions, found without holding the permutation.

    A Feistel network permutes a range of 4**n; a value that lands beyond `count` goes through it again.
    """
    half = np.uint64(max(3, math.ceil((count - 1).bit_length() / 2)))
    mask = (np.uint64(1) << half) - np.uint64(1)
    values, pending = positions.copy(), np.arange(len(positions))
    while len(pending):
        left, right = values[pending] >> half, values[pending] & mask
        for key in keys:
            mixed = (right + key) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        values[pending] = (left << half) | right
        pending = pending[values[pending] >= count]
    return values


def _mixing(names: list[str], correlations: Any) -> np.ndarray:
    pairs = correlations.stack().to_dict() if isinstance(correlations, pd.DataFrame) else correlations
    if not isinstance(pairs, Mapping) or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise ModelError('correlations are given by pair of names, such as {("r", "K"): 0.7}')
    places = {column_key(name): place for place, name in enumerate(names)}
    ranks = np.where(np.eye(len(names)), 1.0, np.nan)
    for pair, given in pairs.items():
        both = list(map(as_name, pair))
        if absent := [name for name in both if column_key(name) not in places]:
            raise ModelError(f"'{absent[0]}' has a correlation, but is not sampled{did_you_mean(absent[0], names)}")
        row, column = (places[column_key(name)] for name in both)
        subject, value = f"the correlation of '{both[0]}' with '{both[1]}'", finite_number(given)
        if value is None or (row != column and abs(value) >= 1):
            raise ModelError(f"{subject} must be above -1 and below 1, not {given!r:.40}")
        if abs(ranks[row, column] - value) > 1e-9:
            raise ModelError(f"{subject} cannot be both {ranks[row, column]:g} and {value:g}")
        ranks[row, column] = ranks[column, row] = value
    try:
        # Normal variables with this correlation have that rank correlation.
        return np.linalg.cholesky(2 * np.sin(np.pi / 6 * np.nan_to_num(ranks)))
    except np.linalg.LinAlgError:
        cause = "these correlations cannot all hold at once, since a pair that is left out has none"
        raise ModelError(f"{cause}; give the other pairs too, or weaken some") from None


def _correlated(shares: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    normal, mixed = ndtri(shares), shares.copy()
    for row in np.flatnonzero(np.tril(mixing, -1).any(axis=1)):
        # A product of matrices would round differently in stretches of different lengths.
        mixed[row] = ndtr(sum(weight * values for weight, values in zip(mixing[row], normal) if weight))
    return mixed


class _Chosen:
    """The quantile function of choices, which a dict gives with their weights."""

    def __init__(self, name: str, given: Any) -> None:
        self.choices = as_choices(given, name)
        is_weighted = isinstance(given, Mapping)
        weights = np.array([finite_number(given[own]) if is_weighted else 1 for own in self.choices], dtype=float)
        if not (weights >= 0).all() or not weights.any():
            raise ModelError("the weights of its choices must be numbers of 0 or more, and not all 0", variable=name)
        self._ends = np.cumsum(weights)

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        return self.choices[np.searchsorted(self._ends, shares * self._ends[-1])]


def _between(low: float, high: float, shares: np.ndarray) -> np.ndarray:
    return low + (high - low) * shares


def _quantile_function(name: str, distribution: Any) -> Quantile:
    if isinstance(distribution, Choices | Mapping):
        return _Chosen(name, distribution)
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    if quantile is not None:
        try:
            median = np.asarray(quantile(0.5), dtype=float)
        except (TypeError, ValueError):
            median = np.array(np.nan)
        if median.ndim or not np.isfinite(median):
            raise ModelError("its distribution has missing or impossible parameters", variable=name)
        return quantile
    ends = list(distribution) if isinstance(distribution, tuple | list) or np.ndim(distribution) == 1 else []
    if len(ends) != 2 or not all(isinstance(end, Real) and math.isfinite(end) for end in ends):
        cause = f"give a scipy distribution or a pair of numbers (low, high), not {distribution!r:.60}{CHOICES_HINT}"
        raise ModelError(cause, variable=name)
    if ends[0] > ends[1]:
        raise ModelError(f"its low end, {ends[0]:g}, is above its high end, {ends[1]:g}", variable=name)
    return partial(_between, float(ends[0]), float(ends[1]))
