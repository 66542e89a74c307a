"""NMODL's units: our spelling of one, and the value of a constant such as `(faraday) (coulomb)`."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping

from nml_bridge.errors import BridgeError
from nml_bridge.formats.nmodl.syntax import Declaration
from nml_bridge.model.units import parse_unit

_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n", "pico": "p", "mega": "M"}
_SYMBOLS = {
    **{"volt": "V", "amp": "A", "ampere": "A", "siemens": "S", "mho": "S", "molar": "M", "meter": "m"},
    **{"second": "s", "sec": "s", "coulomb": "C", "coul": "C", "joule": "J", "micron": "um", "liter": "L"},
    **{"degK": "K", "kelvin": "K"},
}
_AVOGADRO, _CHARGE, _BOLTZMANN = 6.02214076e23, 1.602176634e-19, 1.380649e-23
# As in NEURON's nrnunits.lib, where a mole is a number and degC a difference of temperature.
_CONSTANTS = {
    **{"pi": (math.pi, "1"), "mole": (_AVOGADRO, "1"), "e": (_CHARGE, "C"), "degC": (1.0, "K")},
    **dict.fromkeys(("k", "boltzmann"), (_BOLTZMANN, "J/K")),
    **dict.fromkeys(("R", "gasconstant"), (_BOLTZMANN * _AVOGADRO, "J/K")),
    "faraday": (_CHARGE * _AVOGADRO, "C"),
}
_TERM = re.compile(
    r"(?P<number>[0-9.]+)(?:e?(?P<ten>[-+][0-9]+|(?<=e)[0-9]+))?|([A-Za-z]+)([1-9]?)|/|[^-\s*]"
)


def _symbol(word: str) -> str:
    prefix = next((long for long in _PREFIXES if word.startswith(long) and word != "micron"), "")
    stem = word.removeprefix(prefix)
    symbol = _SYMBOLS.get(stem) or _SYMBOLS.get(stem.removesuffix("s"), stem)
    return _PREFIXES.get(prefix, "") + re.sub("mho$", "S", symbol)


def unit_text(unit: str) -> str | None:
    """Return our spelling of an NMODL unit, or None if we do not know it.

    >>> unit_text("mho/cm2"), unit_text("millivolt"), unit_text("furlong")
    ('S_per_cm2', 'mV', None)
    """
    words = []
    for match in _TERM.finditer(re.sub(r"^milli/liter$", "mM", unit)):
        if match[0] == "/" or match[3]:
            words.append(_symbol(match[3]) + match[4] if match[3] else "per")
        elif match[0] != "1":
            return None
    try:
        parse_unit(text := "_".join(words) or "dimensionless")
    except BridgeError:
        return None
    return text if unit else None


def unit_constant(name: str, variable: Declaration, defined: Mapping[str, str]) -> float:
    """Work out a constant that UNITS gives as one quantity in the unit of another."""
    try:
        size, ours = _measure(variable.quantity, defined)
        unit, theirs = _measure(variable.unit, defined)
        if ours == theirs:
            return size / unit
    except (BridgeError, ValueError, ArithmeticError, RecursionError):
        pass
    cause = (
        f"the constant '{name}' of UNITS, ({variable.quantity}) in ({variable.unit}), cannot be worked out"
    )
    raise BridgeError(cause, variable.where, "write it as a number")


def _measure(text: str, defined: Mapping[str, str]) -> tuple[float, tuple[int, ...]]:
    """Return the size of a unit in SI, and its dimension. `defined` are the file's abbreviations."""
    size, dimension, sign = 1.0, parse_unit("1").dimension, 1
    for match in _TERM.finditer(text):
        if match[0] == "/":
            sign = -1
        elif match["number"]:
            size *= float(f"{match['number']}e{match['ten'] or 0}") ** sign
        else:
            word, power = match[3] or match[0], sign * int(match[4] or 1)
            if word in defined:
                others = {short: long for short, long in defined.items() if short != word}
                number, powers = _measure(defined[word], others)
            elif word in _PREFIXES or word == "liter":
                unit = parse_unit(_PREFIXES[word] + "s" if word in _PREFIXES else "L")
                number, powers = float(unit.scale), unit.dimension if word == "liter" else ()
            else:
                number, symbol = _CONSTANTS.get(word, (1.0, _symbol(word)))
                unit = parse_unit(symbol)
                number, powers = number * float(unit.scale), unit.dimension
            size, dimension = size * number**power, dimension.times(type(dimension)(*powers), power)
    return size, dimension
