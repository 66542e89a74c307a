"""Mathematical functions in IR. Each gives the same result in any lane, whatever its neighbours hold."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import reduce

from nml_bridge.model.expr import COMPARISONS
from nml_bridge.simulate.kernel.interpolation import follow
from nml_bridge.simulate.kernel.ir import INDEX, REAL, Function, Value, with_element

# Adding this rounds a double to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2**52
_BITS_OF_ROUNDER, _BITS_OF_ROOT_HALF = 0x4338000000000000, 0x3FE6A09E667F3BCD
_LARGEST_POWER = 25
# The high part has so few bits that its product with any exponent is exact.
_LN2_HIGH = 0.693359375
_LN2_LOW = -2.121944400546905827679e-4
# The Chebyshev fit to (exp(r) - 1 - r)/r**2 for |r| <= ln(2)/2, which leaves an error of 2e-17 in exp(r).
_EXP_TAIL = (
    *(0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062),
    *(0.0013888888917213717, 0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06),
    *(2.7620088445409746e-07, 2.510038549551032e-08),
)
# The same for (exp(z) - 1)/z between _PHI1_LOWEST and 0, to 2e-16.
_PHI1_LOWEST = -0.5
_PHI1 = (
    *(1.0, 0.49999999999999967, 0.16666666666656624, 0.041666666661303135, 0.008333333222923142),
    *(0.0013888877485737125, 0.00019840606750033606, 2.477884944072777e-05, 2.709945051891176e-06),
    2.249225630829272e-07,
)
_BERNOULLI = (1, 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66)  # B0, B2, B4 ...
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil"}


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluate a polynomial: in many lanes by Horner's rule, and in few by Estrin's scheme.

    Horner's rule has the fewest operations, and Estrin's scheme the shortest chain of dependent ones.
    """
    terms = [x.coerce(coefficient) for coefficient in coefficients]
    if x.width > 4:
        return reduce(lambda total, term: total.intrinsic("fmuladd", x, term), reversed(terms))
    while len(terms) > 1:
        pairs = [
            x.intrinsic("fmuladd", high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def _exponential(x: Value) -> tuple[Value, Value, Value]:
    """Split exp(x) into (1 + small)*first*second, where the last two are powers of two that are in range.

    The argument is reduced to r = x - k*ln(2) by Cody and Waite's method, with ln(2) in two parts.
    """
    high, low = x.coerce(710), x.coerce(-746)
    x = (high < x).choose(high, x)
    x = (low > x).choose(low, x)
    rounded = x.intrinsic("fmuladd", 1 / math.log(2), _ROUNDER)
    k = rounded - _ROUNDER
    r = k.intrinsic("fmuladd", -_LN2_LOW, k.intrinsic("fmuladd", -_LN2_HIGH, x))
    biased = rounded.cast("bitcast", with_element(x.type, INDEX)) + 2 * 1023
    half = biased >> 1
    first, second = ((part << 52).cast("bitcast", x.type) for part in (half, biased - half))
    return (r * r).intrinsic("fmuladd", _polynomial(r, _EXP_TAIL), r), first, second


def exp(x: Value) -> Value:
    """Compute exp(x), right to an ulp for every double, also for subnormal results, inf and NaN."""
    small, first, second = _exponential(x)
    return small.intrinsic("fmuladd", first, first) * second


def log(x: Value) -> Value:
    """Compute log(x), right to two ulps for every double.

    With x = m*2**k and m near 1, log(m) is 2*atanh(s) for s = (m - 1)/(m + 1), whose series is short.
    """
    is_subnormal = x < sys.float_info.min
    bits = is_subnormal.choose(x * 2.0**54, x).cast("bitcast", with_element(x.type, INDEX))
    k = (bits - _BITS_OF_ROOT_HALF).binary("ashr", 52)
    small = (bits - (k << 52)).cast("bitcast", x.type) - 1
    power = (k + _BITS_OF_ROUNDER).cast("bitcast", x.type) - is_subnormal.choose(
        x.coerce(_ROUNDER + 54), _ROUNDER
    )
    s = small / (small + 2)
    tail = s * s * _polynomial(s * s, [2 / (2 * n + 3) for n in range(10)])
    rest = power.intrinsic("fmuladd", _LN2_LOW, small.minus_product(s, small - tail))
    limit = x.compare("==", 0).choose(x.coerce(-math.inf), (x < 0).choose(x.coerce(math.nan), x))
    return ((x > 0) & (x < math.inf)).choose(power.intrinsic("fmuladd", _LN2_HIGH, rest), limit)


def power(x: Value, y: Value) -> Value:
    """Compute x**y as exp(y*log(x)), to 1e-14; or by the C library where that is undefined or less exact."""
    exponent = y * log(x)
    result, is_safe = x.function.local(exp(exponent)), exponent.intrinsic("fabs") < _LARGEST_POWER
    with x.function.when((~is_safe).any(), rarely=True):
        result[0] = is_safe.choose(result[0], _library("pow", x, y))
    return result[0]


def trap(x: Value, y: Value, ratio: Value, exponential: Value) -> Value:
    """Compute x/(exp(x/y) - 1), by its Bernoulli series where the subtraction would cancel."""
    even = _polynomial(ratio * ratio, [b / math.factorial(2 * n) for n, b in enumerate(_BERNOULLI)])
    series = y * ratio.intrinsic("fmuladd", -0.5, even)
    return (ratio.intrinsic("fabs") < 0.25).choose(series, x / (exponential - 1))


def phi1(z: Value) -> Value:
    """Compute (exp(z) - 1)/z. At ordinary steps the polynomial serves, and exp is skipped."""
    function = z.function
    result = function.local(_polynomial(z, _PHI1))
    outside = (z < _PHI1_LOWEST) | (z > 0)
    with function.when(outside.any(), rarely=True):
        callee = Function(function.module, z.type, z.type)  # kept out of the way
        small, first, second = _exponential(*callee.arguments)
        power = first * second
        growth = function.call(z.type, callee.finish(small.intrinsic("fmuladd", power, power - 1)), z)
        result[0] = outside.choose(growth / z, result[0])
    return result[0]


def draw(key: Value, count: Value) -> Value:
    """Compute the `count`th number of a SplitMix64 sequence, uniform on the open interval (0, 1)."""
    whole = with_element(key.type, INDEX)
    bits = key.cast("fptosi", whole) + count.cast("fptosi", whole) * 0x9E3779B97F4A7C15
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    return (((bits ^ bits >> 31) >> 12).cast("sitofp", key.type) + 0.5) * 2.0**-52


def _library(name: str, *args: Value) -> Value:
    """Call a function of the C library, lane by lane."""
    function = args[0].function
    if args[0].type == REAL:
        return function.external(name, *args)
    lanes = range(args[0].width)
    return function.vector([function.external(name, *(arg.lane(lane) for arg in args)) for lane in lanes])


def _mod(x: Value, y: Value) -> Value:
    rest = _library("fmod", x, y)
    return (rest.compare("!=", 0) & ((rest < 0) ^ (y < 0))).choose(rest + y, rest)


def _by_sign(x: Value, negative: float, zero: float, positive: float) -> Value:
    zero_or_nan = x.compare("==", 0).choose(x.coerce(zero), x)
    return (x < 0).choose(x.coerce(negative), (x > 0).choose(x.coerce(positive), zero_or_nan))


_FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"exp": exp, "trap": trap, "phi1": phi1, "draw": draw, "follow": follow},
    "copy": lambda x: x,
    "neg": lambda x: -x,
    "and": lambda a, b: a & b,
    "or": lambda a, b: a | b,
    "not": lambda a: ~a,
    "select": lambda value, flag, otherwise: flag.choose(value, otherwise),
    "min": lambda a, b: ((a < b) | a.compare("!=", a)).choose(a, b),
    "max": lambda a, b: ((a > b) | a.compare("!=", a)).choose(a, b),
    "sign": lambda x: _by_sign(x, -1, 0, 1),
    "heaviside": lambda x: _by_sign(x, 0, 0.5, 1),
    "mod": _mod,
    "^": lambda a, b: _library("pow", a, b),
}
# The C library takes one lane at a time. It still serves a single value, and one that must round as written.
_IN_LANES: dict[str, Callable[..., Value]] = {"log": log, "^": power}


def operation(op: str, args: Sequence[Value], *, exact: bool) -> Value:
    """Emit a graph node's operation. An `exact` one is not fused with its neighbours."""
    if op in ("+", "-", "*", "/"):
        return args[0].arithmetic(op, args[1], fusable=not exact)
    if op in COMPARISONS:
        return args[0].compare(op, args[1])
    if op in _IN_LANES and args[0].width > 1 and not exact:
        return _IN_LANES[op](*args)
    if op in _INTRINSICS:
        return args[0].intrinsic(_INTRINSICS[op])
    return _FUNCTIONS[op](*args) if op in _FUNCTIONS else _library(op, *args)
