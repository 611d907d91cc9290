"""Builtins that depend on their arguments alone."""

from __future__ import annotations

import math

from builder.equations import tree
from builder.equations.builtin_traits import READ_ONCE
from runners.compiler import ir
from runners.compiler.builtins.table import group
from runners.compiler.context.symbols import ScopeFrame, Site, Symbol
from runners.compiler.context.tensors import Tensor
from runners.compiler.ir import ONE, ZERO, Value

builtin = group("Mathematics")


def modulo(site: Site, a: Value, b: Value) -> Value:
    remainder = ir.apply("fmod", a, b)
    if site.frame.scope.model.mod_truncates:
        return remainder
    return ir.select(((remainder < 0) & (b > 0)) | ((remainder > 0) & (b < 0)), remainder + b, remainder)


def _plain(name: str, operation: str, meaning: str, *, confirmed: bool = True) -> None:
    builtin(f"{name}(x)", meaning, confirmed=confirmed)(lambda site, x: ir.apply(operation, x))


_plain("ABS", "abs", "x without its sign")
_plain("INT", "floor", "the largest whole number not above x")
_plain("SQRT", "sqrt", "square root")
_plain("EXP", "exp", "e to the power x")
_plain("LN", "log", "natural logarithm")
_plain("LOGN", "log", "the old name of LN", confirmed=False)
_plain("LOG10", "log10", "logarithm to base 10")
_plain("GAMMALN", "gammaln", "logarithm of the gamma function")
for _name in ("sin", "cos", "tan"):
    _plain(_name.upper(), _name, "x in radians")
    _plain(f"ARC{_name.upper()}", f"a{_name}", "gives radians")
    _plain(f"{_name.upper()}H", f"{_name}h", "hyperbolic", confirmed=False)

builtin("PI", "3.14159...", confirmed=True)(lambda site: math.pi)
builtin("INF", "infinity")(lambda site: math.inf)


@builtin(
    "NAN([cause, ...])",
    "not a number. In Stella's causal maps, the arguments only name the causes. A variable that takes the value "
    "`NAN(STOPTIME)` stops the run here, with its documentation as the error. `NAN(STOPTIME, x, stock)` is 1 here "
    "if x is worked out from that stock, which the checks of `stochastic` ask",
    confirmed=True,
    takes_syntax=True,
)
def _nan(site: Site, *causes: tree.Expression) -> Tensor:
    if causes == (tree.Name(("STOPTIME",)),):
        cause = (site.owner.variable.doc or "it stops the run").replace("{", "{{").replace("}", "}}")
        site.refuse(site.owner.array.at(*site.owner.loops), ir.is_nan, f"at time {{time}}, {cause}")
    elif len(causes) == 3 and causes[0] == tree.Name(("STOPTIME",)) and isinstance(causes[2], tree.Name):
        site.frame.lowering.contribution.is_reusable = False
        return Tensor(ONE if site.frame.find(causes[2]) in _read_by(site.frame, causes[1], set()) else ZERO)
    return Tensor(ir.NAN)


def _read_by(frame: ScopeFrame, node: tree.Expression, found: set[Symbol]) -> set[Symbol]:
    """`found`, with the variables that the node reads in each step, as far back as the stocks."""
    if isinstance(node, tree.Name) and (symbol := frame.find(node)) and symbol not in found:
        found.add(symbol)
        if symbol.variable.kind != "stock":
            shared, elements = symbol.definitions
            for definition in (shared, *elements.values()):
                _read_by(symbol.frame, definition.equation.tree, found)
    if not (isinstance(node, tree.Call) and node.function.keys[-1] in READ_ONCE):
        for child in node.children():
            _read_by(frame, child, found)
    return found


builtin("ISNAN(x)", "1 if x is not a number, else 0")(lambda site, x: ir.is_nan(x))
builtin("PERCENT(x)", "100 times x", confirmed=True)(lambda site, x: x * 100)
builtin("PCT(x)", "the old name of PERCENT")(lambda site, x: x * 100)
builtin("REWORK(p)", "`p / (100 + p)`")(lambda site, p: p / (p + 100))
builtin("SWITCH(a, b)", "1 if a is above b, else 0")(lambda site, a, b: a > b)
builtin("MOD(a, b)", "the old form of `a MOD b`")(modulo)
builtin("IF_THEN_ELSE(test, a, b)", "`IF test THEN a ELSE b`")(lambda site, test, a, b: ir.select(test, a, b))


@builtin("SAFEDIV(a, b[, z])", "`a / b`, or z (default 0) when b is 0; `a // b` is the same", confirmed=True)
def safe_divide(site: Site, a: Value, b: Value, otherwise: Value = ZERO) -> Value:
    return ir.select(ir.equal(b, 0), otherwise, a / b)


@builtin("ROUND(x)", "the nearest whole number; halves go away from 0", confirmed=True)
def _round(site: Site, x: Value) -> Value:
    below = ir.floor(abs(x))
    size = below + (abs(x) - below >= 0.5)
    return ir.select(x < 0, -size, size)


@builtin("ROOTN(x, n)", "the n-th root; an odd root of a negative x is negative", confirmed=True)
def _rootn(site: Site, x: Value, n: Value) -> Value:
    return ir.select((x < 0) & ir.equal(abs(ir.apply("fmod", n, 2)), 1), -((-x) ** (1 / n)), x ** (1 / n))


def _count(n: Value, r: Value, ordered: bool) -> Value:
    """Permutations (`ordered`) or combinations of r out of n: a product up to 170 factors, else by log-gamma."""
    fewer = r if ordered else ir.at_most(n - r, r)
    index = ir.counter(ir.apply("largest", ir.select((fewer >= 0) & (fewer <= 170), fewer, 0)))
    product = ir.fold(
        index, 1, lambda so_far: ir.select(index < fewer, so_far * (n - index) / (1 if ordered else index + 1), so_far)
    )
    estimate = ir.exp(ir.log_gamma(n + 1) - ir.log_gamma(n - r + 1) - (0 if ordered else ir.log_gamma(r + 1)))
    return ir.select(n < 0, ir.NAN, ir.select(r > n, 0, ir.select(fewer <= 170, product, estimate)))


@builtin("FACTORIAL(n)", "1 × 2 × ... × n, for n rounded", confirmed=True)
def _factorial(site: Site, n: Value) -> Value:
    return _count(_round(site, n), _round(site, n), ordered=True)


@builtin("PERMUTATIONS(n, r)", "the ordered choices of r out of n, both rounded; 1 if r is negative", confirmed=True)
def _permutations(site: Site, n: Value, r: Value) -> Value:
    return _count(_round(site, n), _round(site, r), ordered=True)


@builtin("COMBINATIONS(n, r)", "the unordered choices of r out of n, both rounded; 1 if r is negative", confirmed=True)
def _combinations(site: Site, n: Value, r: Value) -> Value:
    return _count(_round(site, n), _round(site, r), ordered=False)


@builtin("INVNORM(p[, mean, sd])", "the value below which a share p of a normal distribution lies", confirmed=True)
def _invnorm(site: Site, p: Value, mean: Value = ZERO, sd: Value = ONE) -> Value:
    return mean + sd * ir.apply("normal_quantile", p)


@builtin(
    "NORMALCDF(left, right[, mean, sd])", "the share of a normal distribution between left and right", confirmed=True
)
def _normalcdf(site: Site, left: Value, right: Value, mean: Value = ZERO, sd: Value = ONE) -> Value:
    return ir.normal_cdf((right - mean) / sd) - ir.normal_cdf((left - mean) / sd)


@builtin("MAXSOFT(a, b, s)", "a if it is at least b + s; below that, a smooth approach to b", confirmed=True)
def _maxsoft(site: Site, a: Value, b: Value, softness: Value) -> Value:
    eased = b + 2 * softness / (1 + ir.exp(2 * (1 - (a - b) / softness)))
    return ir.select(ir.equal(softness, 0), ir.maximum(a, b), ir.select(a >= b + softness, a, eased))


@builtin("MINSOFT(a, b, s)", "`-MAXSOFT(-a, -b, s)`", confirmed=True)
def _minsoft(site: Site, a: Value, b: Value, softness: Value) -> Value:
    return -_maxsoft(site, -a, -b, softness)


@builtin(
    "EXPBOUND(y0, y1, x, exponent, x0, x1)",
    "an exponential curve from (x0, y0) to (x1, y1), flat outside",
    confirmed=True,
)
def _expbound(site: Site, y0: Value, y1: Value, x: Value, exponent: Value, x0: Value, x1: Value) -> Value:
    along = ir.clamp((x - x0) / (x1 - x0), 0, 1)
    bent = ir.apply("expm1", exponent * along) / ir.apply("expm1", exponent)
    return y0 + (y1 - y0) * ir.select(ir.equal(exponent, 0), along, bent)


@builtin(
    "LOGISTICBOUND(y0, y1, x, middle, speed[, x0, x1])",
    "a logistic curve from y0 to y1, tilted to meet them exactly at x0 and x1. x0 alone implies `x1 = 2 * middle - x0`",
    confirmed=True,
)
def _logisticbound(
    site: Site,
    y0: Value,
    y1: Value,
    x: Value,
    middle: Value,
    speed: Value,
    x0: Value | None = None,
    x1: Value | None = None,
) -> Value:
    def curve(at: Value) -> Value:
        return y0 + (y1 - y0) / (1 + ir.exp(-speed * (at - middle)))

    if x0 is None:
        return curve(x)
    if x1 is None:
        x1 = 2 * middle - x0
    early = curve(x) - (curve(x0) - y0) * (middle - x) / (middle - x0)
    late = curve(x) + (y1 - curve(x1)) * (x - middle) / (x1 - middle)
    return ir.select(x <= x0, y0, ir.select(x <= middle, early, ir.select(x >= x1, y1, late)))
