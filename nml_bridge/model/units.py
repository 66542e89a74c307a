"""Dimensions and units. Models compute in one coherent system: ms, mV, pA, um, amol and K.

Its other units, such as nS, pF and mM, are products of those, so no equation needs a conversion factor.

>>> coherent_value("0.08 nA", CURRENT, "the amplitude")
80.0
>>> unit_name(parse_unit("mS/cm^2").dimension)
'nS_per_um2'
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import product
from typing import NamedTuple

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.model.typography import plain_text


class Dimension(NamedTuple):
    """Powers of mass, length, time, current, temperature and amount, named as in LEMS."""

    m: int = 0
    l: int = 0  # noqa: E741
    t: int = 0
    i: int = 0
    k: int = 0
    n: int = 0

    def times(self, other: Dimension, power: int = 1) -> Dimension:
        return Dimension(*(a + power * b for a, b in zip(self, other, strict=True)))

    def per(self, other: Dimension) -> Dimension:
        return self.times(other, -1)

    @property
    def si_exponent(self) -> int:
        """A value in the coherent system, times ten to this power, is the value in SI."""
        return -12 * self.m - 6 * self.l - 3 * self.t - 12 * self.i - 18 * self.n


NONE = Dimension()
TIME = Dimension(t=1)
PER_TIME = Dimension(t=-1)
LENGTH = Dimension(l=1)
AREA = Dimension(l=2)
VOLTAGE = Dimension(m=1, l=2, t=-3, i=-1)
CURRENT = Dimension(i=1)
CONDUCTANCE = CURRENT.per(VOLTAGE)
CAPACITANCE = CONDUCTANCE.times(TIME)
CONCENTRATION = Dimension(l=-3, n=1)
TEMPERATURE = Dimension(k=1)


@dataclass(frozen=True)
class Unit:
    """A unit, for which the value in SI is number*scale + offset.

    Decimal arithmetic keeps 0.08 nA exactly 80 pA.
    """

    dimension: Dimension
    scale: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)

    def to_coherent(self, number: float) -> float:
        return float(
            (Decimal(repr(float(number))) * self.scale + self.offset).scaleb(-self.dimension.si_exponent)
        )

    def from_coherent(self, value: float) -> float:
        return float(
            (Decimal(repr(float(value))).scaleb(self.dimension.si_exponent) - self.offset) / self.scale
        )


_CHARGE = CURRENT.times(TIME)
_PREFIXES = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
_PREFIXABLE = {
    **{"s": Unit(TIME), "Hz": Unit(PER_TIME), "m": Unit(LENGTH), "V": Unit(VOLTAGE), "A": Unit(CURRENT)},
    **{"S": Unit(CONDUCTANCE), "ohm": Unit(NONE.per(CONDUCTANCE)), "F": Unit(CAPACITANCE)},
    **{"C": Unit(_CHARGE), "J": Unit(_CHARGE.times(VOLTAGE)), "mol": Unit(Dimension(n=1))},
    **{"M": Unit(CONCENTRATION, Decimal(1000)), "g": Unit(Dimension(m=1), Decimal("0.001"))},
    **{"L": Unit(Dimension(l=3), Decimal("0.001")), "N": Unit(Dimension(m=1, l=1, t=-2))},
}
_SYMBOLS = {
    **{
        prefix + symbol: Unit(unit.dimension, unit.scale.scaleb(exponent))
        for (prefix, exponent), (symbol, unit) in product(_PREFIXES.items(), _PREFIXABLE.items())
        if exponent < 6 or symbol in ("ohm", "Hz")  # MV and MS are slips for mV and mS
    },
    **dict.fromkeys(("1", "dimensionless", "none", "rad"), Unit(NONE)),
    **{"K": Unit(TEMPERATURE), "degC": Unit(TEMPERATURE, offset=Decimal("273.15"))},
    **{"min": Unit(TIME, Decimal(60)), "hour": Unit(TIME, Decimal(3600)), "litre": _PREFIXABLE["L"]},
    **{prefix + "sec": Unit(TIME, Decimal(1).scaleb(_PREFIXES[prefix])) for prefix in ("", "m", "u")},
    **{
        prefix + "mho": Unit(CONDUCTANCE, Decimal(1).scaleb(_PREFIXES[prefix]))
        for prefix in ("", "m", "u", "n")
    },
    **{"e": Unit(_CHARGE, Decimal("1.602176634e-19")), "percent": Unit(NONE, Decimal("0.01"))},
}
_SPELLINGS = {
    **{"µ": "u", "μ": "u", "Ω": "ohm", "\N{OHM SIGN}": "ohm", "Ohm": "ohm", "**": "^"},
    **dict.fromkeys(("°C", "° C", "ºC", "˚C", "◦C", "℃"), "degC"),
    **{"\N{KELVIN SIGN}": "K", "°K": "K", "%": "percent"},
}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.DOTALL)
# As in 5 × 10^-3, or 10^-3 alone.
_TIMES_TEN = re.compile(
    r"^(?:([-+]?[0-9.]+)\s*[*x]\s*|([-+]?))10(?:\^|\*\*)(?:\(([-+]?[0-9]+)\)|([-+]?[0-9]+))"
)
_NAMED = {
    **{NONE: "dimensionless", CONDUCTANCE: "nS", CAPACITANCE: "pF", CONCENTRATION: "mM"},
    **{NONE.per(CONDUCTANCE): "Gohm", CONDUCTANCE.per(VOLTAGE): "nS_per_mV"},
    **{CONDUCTANCE.per(AREA): "nS_per_um2", CAPACITANCE.per(AREA): "pF_per_um2"},
    **{CONCENTRATION.per(TIME): "mM_per_ms", NONE.per(CONCENTRATION): "per_mM"},
}


def plain_spelling(unit: str) -> str:
    """Spell a unit in ASCII, such as `uS` for `µS` and `degC` for `°C`."""
    spelled = plain_text(unit).strip()
    for written, plain in _SPELLINGS.items():
        spelled = spelled.replace(written, plain)
    return re.sub(r"\^[({](-?[0-9]+)[)}]", r"^\1", spelled)


@cache
def parse_unit(text: str) -> Unit:
    """Parse a unit such as `mV`, `per_ms`, `mS_per_cm2`, `mS/cm^2`, `mS cm⁻²` or `1/ms`."""
    spelled = plain_spelling(text)
    spelled = re.sub(r"/\s*\(([^()/]+)\)$", r"/\1", spelled)  # all that follows a slash divides
    if spelled in _SYMBOLS:
        return _SYMBOLS[spelled]
    dimension, scale, sign = NONE, Decimal(1), 1
    words = re.findall(r"[^\s_*·]+", spelled.replace("/", "_per_"))
    for word in words:
        if word == "per":
            sign = -1
            continue
        match = re.fullmatch(r"([A-Za-z]+|1)(?:\^?(-?[1-9][0-9]?))?", word)
        if not match or match[1] not in _SYMBOLS:
            raise BridgeError(f"unknown unit '{text}'", hint=did_you_mean(word, _SYMBOLS))
        unit, exponent = _SYMBOLS[match[1]], sign * int(match[2] or 1)
        dimension, scale = dimension.times(unit.dimension, exponent), scale * unit.scale**exponent
    if not words or words[-1] == "per" or len(words) > 20:
        raise BridgeError(f"unknown unit '{text[:80]}'")
    return Unit(dimension, scale)


def unit_name(dimension: Dimension) -> str:
    """The coherent unit of a dimension, spelled so that `parse_unit` reads it."""
    if dimension in _NAMED:
        return _NAMED[dimension]
    rest = dimension.times(VOLTAGE, -dimension.m)
    powers = {"amol": rest.n, "mV": dimension.m, "pA": rest.i, "um": rest.l, "ms": rest.t, "K": rest.k}
    above = [f"{name}{n}" if n > 1 else name for name, n in powers.items() if n > 0]
    below = [f"per_{name}{-n}" if n < -1 else f"per_{name}" for name, n in powers.items() if n < 0]
    return "_".join(above + below)


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit's name in text such as `-65mV`, `1e-3 S_per_cm2` or `.5`."""
    plain = _TIMES_TEN.sub(lambda m: f"{m[1] or m[2] + '1'}e{m[3] or m[4]}", plain_text(text).strip())
    match = _QUANTITY.fullmatch(plain)
    if re.match(r"[-+]?[1-9]\d{0,2}(,\d{3})+(?!\d)", plain):
        raise BridgeError(
            f"'{text[:80]}' has a decimal comma, or one between thousands", hint="write 1.25 or 1250"
        )
    if re.match(r"[-+]?\d*,\d", plain):
        raise BridgeError(f"'{text}' has a decimal comma", hint="write decimals with a point")
    if not match:
        raise BridgeError(f"'{text[:80]}' is not a number with an optional unit")
    if math.isinf(float(match[1])):
        raise BridgeError(f"'{text[:80]}' is too large for double precision")
    as_typed = _QUANTITY.fullmatch(text.strip().lstrip("\N{MINUS SIGN}"))
    return float(match[1]), as_typed[2] if as_typed and plain_text(as_typed[2]) == match[2] else match[2]


def carries_unit(given: object) -> bool:
    """Whether a number or an array has a unit, as those of quantities, pint, Brian2 or astropy do."""
    return hasattr(given, "units") or hasattr(given, "unit") or hasattr(given, "dimensions")


def coherent_value(quantity: float | str, dimension: Dimension | None, what: str) -> float:
    """Convert a number, or text with a unit of the given dimension, to the coherent system."""
    if carries_unit(quantity):  # the public functions write such a number as text, and none may slip past
        raise BridgeError(f"{what} cannot be {quantity!r:.60}", hint="give it as text, such as '0.2 nA'")
    number, name = split_quantity(quantity) if isinstance(quantity, str) else (float(quantity), "")
    if not math.isfinite(number):
        raise BridgeError(f"{what} must be a finite number, not {quantity}")
    if not name:
        return number
    unit = parse_unit(name)
    if dimension is not None and unit.dimension != dimension:
        raise BridgeError(
            f"{what} needs a unit like {unit_name(dimension)}, but '{name}' has another dimension"
        )
    if math.isinf(value := unit.to_coherent(number)):
        raise BridgeError(f"{what} is too large for double precision once its unit is converted")
    return value
