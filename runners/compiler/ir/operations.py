"""What each operation of a program computes. Constant folding and the Python engine both use these."""

from __future__ import annotations

import math
import operator
import struct
import sys
from bisect import bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from runners.compiler.ir import counts, elementary, quantiles

# Our own functions, each written once for every engine, with their numbers of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., elementary.Number], int]] = {
    "exp": (elementary.exp, 1),
    "log": (elementary.log, 1),
    "rough_log": (elementary.rough_log, 1),
    "log10": (elementary.log10, 1),
    "pow": (elementary.power, 2),
    "normal_quantile": (quantiles.normal_quantile, 1),
    "gamma_quantile": (quantiles.gamma_quantile, 3),
    "poisson_cdf": (counts.poisson_cdf, 2),
    "binomial_cdf": (counts.binomial_cdf, 3),
    "negbinomial_cdf": (counts.negbinomial_cdf, 3),
    "poisson_quantile": (partial(counts.quantile, counts.poisson), 2),
    "binomial_quantile": (partial(counts.quantile, counts.binomial), 3),
    "negbinomial_quantile": (partial(counts.quantile, counts.negbinomial), 3),
    "full_poisson_quantile": (partial(counts.full_quantile, counts.poisson), 2),
    "full_binomial_quantile": (partial(counts.full_quantile, counts.binomial), 3),
    "full_negbinomial_quantile": (partial(counts.full_quantile, counts.negbinomial), 3),
}
# Functions of the C library and of scipy.special, by their names there, with their numbers of arguments.
C_FUNCTIONS = dict.fromkeys(
    ("expm1", "log1p", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erfc"), 1
) | {"fmod": 2}
SCIPY_FUNCTIONS = {
    "gammaln": 1,
    "gammainc": 2,
    "gammaincc": 2,
    "gammaincinv": 2,
    "betainc": 3,
    "betaincc": 3,
    "betaincinv": 3,
}

# About how many additions take as long as each of the slower operations. Only estimates of time depend on these.
EXTRA_WORK = (
    {"curve": 40, "random": 50, "exp": 60, "log": 100, "log10": 100, "pow": 180, "normal_quantile": 120}
    | dict.fromkeys(("gamma_quantile", "poisson_quantile", "binomial_quantile", "negbinomial_quantile"), 300)
    | dict.fromkeys(("poisson_cdf", "binomial_cdf", "negbinomial_cdf"), 300)
    | dict.fromkeys(C_FUNCTIONS, 150)
    | dict.fromkeys(SCIPY_FUNCTIONS, 300)
)

# The input of a graphical function is held within this, since infinity times a slope of 0 would be NaN.
CURVE_LIMIT = sys.float_info.max / 4

# The constants of the SplitMix64 mixer.
GOLDEN, MIX_1, MIX_2 = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_MASK = 2**64 - 1


def random(*keys: float) -> float:
    """A number strictly between 0 and 1 that depends on the bits of the keys and on nothing else."""
    state = 0
    for bits in struct.unpack(f"<{len(keys)}Q", struct.pack(f"<{len(keys)}d", *keys)):
        state = ((state ^ bits) + GOLDEN) & _MASK
        state = ((state ^ state >> 30) * MIX_1) & _MASK
        state = ((state ^ state >> 27) * MIX_2) & _MASK
        state ^= state >> 31
    return ((state >> 12) + 0.5) * 2.0**-52


def curve(memory: list[float], table: int, pieces: int, row: float, x: float) -> float:
    """The graphical function in that row of the table, which begins at the slot `table`."""
    first, x = table + int(row) * 3 * pieces, min(max(x, -CURVE_LIMIT), CURVE_LIMIT)
    piece = first + 3 * bisect_right(range(first + 3, first + 3 * pieces, 3), x, key=memory.__getitem__)
    left, height, slope = memory[piece : piece + 3]
    return height + (x - left) * slope


def _as_in_c(strict: Callable[..., float], quiet: np.ufunc) -> Callable[..., float]:
    """Wrap a function so that it gives NaN or infinity, as C does, where Python would raise an error."""

    def apply(*arguments: float) -> float:
        try:
            return strict(*arguments)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(quiet(*arguments))

    return apply


def _from_scipy(name: str) -> Callable[..., float]:
    """The very code that the native engine calls. On Arm, scipy's ufunc of that name can differ in the last bit."""

    def apply(*arguments: float) -> float:
        from scipy.special import cython_special

        return getattr(cython_special, name)(*map(float, arguments))

    return apply


_NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "erfc": "positive"}

OPERATIONS: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _as_in_c(operator.truediv, np.divide),
    "neg": operator.neg,
    "abs": abs,
    "floor": lambda x: math.copysign(math.floor(x), x) if math.isfinite(x) else x,
    "sqrt": _as_in_c(math.sqrt, np.sqrt),
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "ne": lambda a, b: float(a != b),
    "and": lambda a, b: float(a != 0 and b != 0),
    "or": lambda a, b: float(a != 0 or b != 0),
    "not": lambda a: float(a == 0),
    "select": lambda condition, a, b: a if condition else b,
    "largest": lambda a: a,
    "random": random,
    **{name: _as_in_c(getattr(math, name), getattr(np, _NUMPY_NAMES.get(name, name))) for name in C_FUNCTIONS},
    **{name: _from_scipy(name) for name in SCIPY_FUNCTIONS},
}
OPERATIONS |= {name: partial(function, elementary.Floats(OPERATIONS)) for name, (function, _) in FUNCTIONS.items()}
