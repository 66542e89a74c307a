"""Systems of units. Units fit together if no product of their powers is a number other than one.

mV, ms, uF/cm2, mS/cm2 and uA/cm2 do, so a paper's equations need no factor. ms, pF and uS do not. A unit's
size is given as its exponent: one of it is 10**exponent in the coherent system.

>>> system = system_of(["ms", "pF", "uS"])
>>> system.basis, system.misfits
(('ms', 'pF'), ('uS',))
>>> system_of(["ms", "nF"]).name(parse_unit("S").dimension)
'uS'
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import product

from nml_bridge.errors import BridgeError
from nml_bridge.model.units import (
    LENGTH,
    NONE,
    TIME,
    VOLTAGE,
    Dimension,
    parse_unit,
    plain_spelling,
    unit_name,
)

COHERENT = ("K", "ms", "mV", "pA", "mM", "um")
_SMALL = 1e-9
_LEADING_SYMBOLS = ("A", "S", "F", "V", "M", "s", "ohm", "m", "C", "mol")
_PREFIXES = ("", "m", "u", "n", "p", "f", "a", "c", "k", "M", "G")
_LENGTH = re.compile(r"(?<![A-Za-z])[cmun]?m(?![A-Za-z])")


def exponent_of(unit: str) -> float:
    """The size of a unit, as a power of ten of the coherent one: 3 for nA, since that is 1000 pA."""
    parsed = parse_unit(unit)
    return float(parsed.scale.log10()) - parsed.dimension.si_exponent


def same_size(a: float, b: float) -> bool:
    """Whether two exponents are equal but for rounding."""
    return math.isclose(a, b, abs_tol=_SMALL)


def is_geometric(dimension: Dimension) -> bool:
    """Whether a dimension is a power of length, such as an area."""
    return dimension != NONE and dimension._replace(l=0) == NONE


def holds_length(dimension: Dimension) -> bool:
    """Whether a dimension cannot be made of ms, mV, pA, mM and K alone, as a density cannot."""
    return dimension.times(VOLTAGE, -dimension.m).l != -3 * dimension.n


class UnitSystem:
    """The system that a list of units implies, found by Gaussian elimination on their dimensions.

    Earlier units prevail. Those in `basis` define the system, and the `misfits` contradict it.
    """

    def __init__(self, units: tuple[str, ...]) -> None:
        self._rows: list[tuple[int, list[float]]] = []
        basis, misfits = [], []
        for unit in units:
            *powers, excess = row = self._reduce(parse_unit(unit).dimension, exponent_of(unit))
            pivot = next((index for index, power in enumerate(powers) if abs(power) > _SMALL), None)
            if pivot is not None:
                self._rows.append((pivot, [number / row[pivot] for number in row]))
                basis.append(unit)
            elif not same_size(excess, 0):
                misfits.append(unit)
        self.basis, self.misfits = tuple(basis), tuple(misfits)
        self._names: dict[Dimension, str | None] = {}

    def _reduce(self, dimension: Dimension, exponent: float) -> list[float]:
        row = [*map(float, dimension), exponent]
        for pivot, known in self._rows:
            row = [mine - row[pivot] * theirs for mine, theirs in zip(row, known, strict=True)]
        return row

    def exponent(self, dimension: Dimension) -> float:
        """The size of this system's unit for a dimension. Where it has none, the coherent system fills in."""
        *powers, excess = self._reduce(dimension, 0.0)
        if any(abs(power) > _SMALL for power in powers):
            return system_of((*self.basis, *COHERENT)).exponent(dimension)
        return float(round(-excess)) if same_size(excess, round(excess)) else -excess

    def exact_name(self, dimension: Dimension) -> str | None:
        """Name this system's unit for a dimension, or return None if it has a size that no prefix gives."""
        if dimension not in self._names:
            size = self.exponent(dimension)
            fitting = (name for name in self._spellings(dimension) if _is_unit_of(name, dimension, size))
            self._names[dimension] = next(fitting, None)
        return self._names[dimension]

    def name(self, dimension: Dimension) -> str:
        return self.exact_name(dimension) or unit_name(dimension)

    def _spellings(self, dimension: Dimension) -> Iterator[str]:
        """Yield names to try for a dimension, in many sizes, the most natural first."""
        length = _LENGTH.search(" ".join(map(plain_spelling, self.basis)))
        if not (length and holds_length(dimension)):
            yield unit_name(dimension)
        shapes = sorted(product((0, -1), (0, -1), (0, -2, -1, 1, -3)), key=lambda shape: -shape.count(0))
        if dimension in (TIME, VOLTAGE):  # the others are spelled with these
            shapes = shapes[:1]
        for (volts, times, lengths), lead, power in product(shapes, _LEADING_SYMBOLS, (1, -1, 2, 3)):
            rest = NONE.times(VOLTAGE, volts).times(TIME, times).times(LENGTH, lengths)
            if rest.times(parse_unit(lead).dimension, power) == dimension:
                tail = [_spell_power(length[0] if length else "um", lengths)] if lengths else []
                tail += [
                    _spell_power(self.name(d), -1) for d, used in ((VOLTAGE, volts), (TIME, times)) if used
                ]
                yield from ("_".join([_spell_power(prefix + lead, power), *tail]) for prefix in _PREFIXES)
        yield from (unit for unit in self.basis if parse_unit(unit).dimension == dimension)
        yield unit_name(dimension)


def system_of(units: Iterable[str]) -> UnitSystem:
    """Return the system of these units, from a cache."""
    return _system(tuple(dict.fromkeys(units)))


_system = lru_cache(maxsize=1024)(UnitSystem)


def shown_unit(dimension: Dimension | None, typed_units: tuple[str, ...]) -> str | None:
    """The typed unit in which results are shown. There is none for ms, mV, pA, mM, K and their products."""
    return (
        system_of(typed_units).name(dimension)
        if typed_units and dimension and holds_length(dimension)
        else None
    )


def _spell_power(symbol: str, power: int) -> str:
    word = f"{symbol}{abs(power)}" if abs(power) > 1 else symbol
    return f"per_{word}" if power < 0 else word


def _is_unit_of(name: str, dimension: Dimension, exponent: float) -> bool:
    try:
        return parse_unit(name).dimension == dimension and same_size(exponent_of(name), exponent)
    except BridgeError:  # not every symbol takes every prefix
        return False
