"""exp, log, log10 and pow, from plain arithmetic, so that every engine and every lane gives the same bits.

Each is written once, for any numbers that have Python's operators: floats, or the vectors of generated code. There is
no table, which lanes would have to read one by one, and no fused multiply-add, which not every processor has. Instead,
a number that needs more than 53 bits is kept as a sum `high + low`, with `high` so short that its products are exact.
The results are within one unit in the last place, and exact where the true result is a float.
"""

from __future__ import annotations

import math
import struct
import sys
from collections.abc import Callable, Mapping, Sequence
from decimal import Context
from typing import Any

Number = Any


class Floats:
    """What the functions need besides operators. An engine overrides each method for its own kind of number."""

    def __init__(self, operations: Mapping[str, Callable[..., float]] | None = None) -> None:
        self.operations = operations or {}

    def call(self, operation: str, *arguments: Number) -> Number:
        """Another of the operations of a program, such as "sqrt" or "exp"."""
        return self.operations[operation](*arguments)

    def constant(self, number: float) -> Number:
        return number

    def bits(self, number: Number) -> Any:
        return int.from_bytes(struct.pack("<d", number), "little")

    def number(self, bits: Any) -> Number:
        return struct.unpack("<d", (bits % 2**64).to_bytes(8, "little"))[0]

    def where(self, condition: Any, then: Number, otherwise: Number) -> Number:
        return then if condition else otherwise

    def usually(self, condition: Any, usual: Number, rare: Callable[[], Number]) -> Number:
        """As `where`, but `rare` is worked out only if some lane needs it."""
        return usual if condition else rare()

    def if_any(self, condition: Any, then: Callable[[], Number], otherwise: Number) -> Number:
        """`then()` in all lanes, if the condition holds in any."""
        return then() if condition else otherwise

    def in_single_precision(self, compute: Callable[..., Number], *numbers: Number) -> Number:
        """`compute(maths, *numbers)`, in registers that hold twice the lanes. With one lane it is just NaN.

        Its rounding differs between processors, so it must give what is exact despite that, or else NaN.
        """
        return self.constant(math.nan)

    def repeat(self, most: int, step: Callable[..., Sequence[Number]], *state: Number) -> Sequence[Number]:
        """Sets `state = step(turn, *state)` while the first of the state is above 0 in some lane, `most` times at most.

        A lane that has finished may so be taken through more turns, which must not change its result.
        """
        for turn in range(most):
            if not state[0] > 0:
                break
            state = tuple(step(turn, *state))
        return state


def _leading(maths: Floats, number: Number, bits: int) -> Number:
    """The number cut down to that many significant bits."""
    return maths.number(maths.bits(number) & -(1 << 53 - bits))


def _in_two(exact: Any, bits: int) -> tuple[float, float]:
    high = _leading(Floats(), float(exact), bits)
    return high, float(_DECIMALS.subtract(exact, _DECIMALS.create_decimal_from_float(high)))


_DECIMALS = Context(prec=50)
_LN2_HIGH, _LN2_LOW = _in_two(_DECIMALS.ln(2), 32)
_PER_LN10_HIGH, _PER_LN10_LOW = _in_two(_DECIMALS.divide(1, _DECIMALS.ln(10)), 26)
# Adding this rounds a number to a whole one, which is then found in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS, _ROOT_HALF_BITS, _ROUNDER_BITS = map(Floats().bits, (1.0, math.sqrt(0.5), _ROUNDER))
_SMALLEST_NORMAL = sys.float_info.min
# Taylor's coefficients: of exp(r) from r^2 on, and of 2 atanh(a) from a^5 on.
_EXP_SERIES = [1 / math.factorial(power) for power in range(2, 14)]
_ATANH_SERIES = [2 / power for power in range(5, 27, 2)]
_QUICK_ATANH_SERIES = [2 / power for power in range(3, 21, 2)]


def exp(maths: Floats, x: Number) -> Number:
    return _exp_of_sum(maths, x, None)


def log(maths: Floats, x: Number) -> Number:
    whole, linear, cubic, rest = _log_terms(maths, x)
    high = whole + linear
    return _if_in_domain(maths, x, high + ((((whole - high) + linear) + rest) + cubic))


def quick_log(maths: Floats, x: Number) -> Number:
    """log x to two or three units in the last place, in half the time. x must be positive, finite and not subnormal."""
    k, f = _split(maths, x)
    s = f / (2 + f)
    square = s * s
    return k * (_LN2_HIGH + _LN2_LOW) + s * (2 + square * polynomial(square, _QUICK_ATANH_SERIES))


def rough_log(maths: Floats, x: Number) -> Number:
    """As `quick_log`, for any x."""

    def special() -> Number:
        return _if_in_domain(maths, x, quick_log(maths, x * 2.0**54) - 54 * math.log(2))

    is_ordinary = (x == 0) | ((x >= _SMALLEST_NORMAL) & (x < math.inf))
    return maths.usually(is_ordinary, maths.where(x == 0, -math.inf, quick_log(maths, x)), special)


def log10(maths: Floats, x: Number) -> Number:
    high, low = _log_in_two(maths, x)
    return _if_in_domain(maths, x, high * _PER_LN10_HIGH + (low * _PER_LN10_HIGH + (high + low) * _PER_LN10_LOW))


def power(maths: Floats, x: Number, y: Number) -> Number:
    """A model often holds an exponent that is 1 until someone tries another."""
    return maths.usually(y == 1, x, lambda: _power(maths, x, y))


def _power(maths: Floats, x: Number, y: Number) -> Number:
    """exp(y log x), with the special cases of C's pow."""
    size, where = abs(x), maths.where
    high, low = _log_in_two(maths, size)
    y_high = _leading(maths, y, 26)
    result = _exp_of_sum(maths, y_high * high, (y - y_high) * high + y * low)

    def special() -> Number:
        limit = where((size > 1) ^ (y > 0), 0.0, math.inf)
        unsigned = where((size == 0) | (size == math.inf) | (abs(y) == math.inf), limit, result)
        unsigned = where((x != x) | (y != y), math.nan, where(size == 1, 1.0, unsigned))
        is_whole = _is_whole(abs(y))
        signed = maths.number(maths.bits(unsigned) | (maths.bits(x) & 1 << 63))
        real = where(is_whole, where(_is_whole(abs(y) * 0.5), unsigned, signed), unsigned)
        return where((y == 0) | (x == 1), 1.0, where((x < 0) & (size < math.inf) & (is_whole ^ True), math.nan, real))

    return maths.usually((x > 0) & (size + abs(y) < math.inf), result, special)


def _is_whole(size: Number) -> Any:
    """For a number that is not negative. From 2^52 on, every float is whole, and so is infinity."""
    return (size >= 2.0**52) | (size + 2.0**52 - 2.0**52 == size)


def polynomial(x: Number, coefficients: Sequence[Number]) -> Number:
    """Estrin's scheme, whose products do not wait for each other as Horner's do."""
    terms, gap = list(coefficients), 1
    while gap < len(terms):
        for at in range(0, len(terms) - gap, 2 * gap):
            terms[at] = terms[at] + x * terms[at + gap]
        x, gap = x * x, 2 * gap
    return terms[0]


def _exp_of_sum(maths: Floats, high: Number, low: Number | None) -> Number:
    """exp(high + low) = 2^k exp(r), where k is whole and r is at most half of log 2 in size."""
    rounded = high * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r_high = high - k * _LN2_HIGH
    r_low = k * -_LN2_LOW if low is None else low - k * _LN2_LOW
    r, first = r_high + r_low, 1 + r_high
    near_one = first + ((((1 - first) + r_high) + r_low) + r * r * polynomial(r, _EXP_SERIES))

    def near_the_limits() -> Number:
        # 2^k itself may be out of range, so it is applied in two halves.
        half = k * 0.5 + _ROUNDER
        scaled = near_one * _two_to(maths, half) * _two_to(maths, k - (half - _ROUNDER) + _ROUNDER)
        return maths.where(high > 750, math.inf, maths.where(high < -750, 0.0, scaled))

    return maths.usually(
        abs(high) < 700, maths.number(maths.bits(near_one) + (maths.bits(rounded) << 52)), near_the_limits
    )


def _two_to(maths: Floats, rounded: Number) -> Number:
    """2^k, given k + _ROUNDER."""
    return maths.number((maths.bits(rounded) << 52) + _ONE_BITS)


def _split(maths: Floats, x: Number) -> tuple[Number, Number]:
    """The whole k and the f for which x = 2^k (1 + f), with 1 + f between the roots of 1/2 and 2."""
    shifted = maths.bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = maths.number((shifted >> 52) + _ROUNDER_BITS) - (_ROUNDER + 1023)
    return k, maths.number((shifted & (1 << 52) - 1) + _ROOT_HALF_BITS) - 1


def _log_terms(maths: Floats, x: Number) -> tuple[Number, Number, Number, Number]:
    """Four terms of falling size whose sum is log x, to about 65 bits. The first three are free of rounding.

    With x = 2^k (1 + f), log x = k log 2 + 2 atanh(s), where s = f / (2 + f). That is split as atanh(s) = atanh(a) +
    atanh(t), where `a` is s cut so short that a^3 / 3 is exact.
    """
    is_normal = x >= _SMALLEST_NORMAL
    k, f = _split(maths, maths.usually(is_normal, x, lambda: x * 2.0**54))
    k = maths.usually(is_normal, k, lambda: k - 54)
    third = _leading(maths, f / (f * 3 + 6), 16)
    a, f_high = third * 3, _leading(maths, f, 32)
    linear, square = a + a, a * a
    twice_t = (((f - linear) - a * f_high) - a * (f - f_high)) / (1 + f * (0.5 - third * 1.5))
    series = square * square * a * polynomial(square, _ATANH_SERIES)
    rest = series + twice_t * (twice_t * twice_t * (1 / 12)) + twice_t + k * _LN2_LOW
    return k * _LN2_HIGH, linear, square * (third + third), rest


def _log_in_two(maths: Floats, x: Number) -> tuple[Number, Number]:
    whole, linear, cubic, rest = _log_terms(maths, x)
    high = _leading(maths, (whole + linear + cubic) + rest, 26)
    return high, (((whole - high) + linear) + cubic) + rest


def _if_in_domain(maths: Floats, x: Number, logarithm: Number) -> Number:
    def special() -> Number:
        return maths.where(x == 0, -math.inf, maths.where(x < 0, math.nan, x))

    return maths.usually((x > 0) & (x < math.inf), logarithm, special)
