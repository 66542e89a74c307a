"""How each term with a bare number is read in a file that does not name its system.

Where the units in and around a term fit together there is one reading, the paper's. Where they do not, each
reading is worked out, and a term on which they differ is reported.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

from nml_bridge.algebra.dimensions import is_constant
from nml_bridge.algebra.rescaling import ExponentRule, TermUnit, factors
from nml_bridge.errors import Location, Problem, listed
from nml_bridge.formats.yaml.units.guessing import UnitGuess
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Name, Num
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import UnitSystem, is_geometric, same_size, system_of
from nml_bridge.model.units import NONE, Dimension, parse_unit

_HOW_TO_SETTLE = "make the number a parameter with a unit, or use units that fit together"
_MOST_READINGS = 12


class Readings:
    """Chooses the power of ten for each term, and keeps `warnings` of those that can be read two ways."""

    def __init__(self, guess: UnitGuess) -> None:
        self.guess, self.model, self.warnings = guess, guess.model, list(guess.warnings)

    def rule_for(self, owner: str, where: Location | None) -> ExponentRule:
        return partial(self._choose_exponent, owner, where)

    def _choose_exponent(
        self, owner: str, where: Location | None, term: Expr, own: TermUnit, wanted: TermUnit
    ) -> float:
        if own.dimension == wanted.dimension:
            exponent, warning = self._read_own_factor(term, own, wanted)
        else:
            exponent, warning = self._read_hidden_unit(term, own, wanted)
        if warning:
            text = to_text(term)
            shown = text if len(text) <= 70 else text[:67] + "..."
            self.warnings.append(
                Problem(f"'{shown}' in the equation of '{owner}' {warning}", where, _HOW_TO_SETTLE)
            )
        return exponent

    def _read_hidden_unit(self, term: Expr, own: TermUnit, wanted: TermUnit) -> tuple[float, str]:
        """Return the exponent for a term whose number makes up a missing dimension, and a warning or ""."""
        guess, gap = self.guess, wanted.dimension.per(own.dimension)
        as_written = wanted.exponent - own.exponent
        units = sorted(
            dict.fromkeys(wanted.units + own.units),
            key=lambda unit: (unit != guess.times[0], is_geometric(parse_unit(unit).dimension)),
        )
        system = system_of(units)
        if not system.misfits:
            return system.exponent(gap), self._other_warning(term, gap)
        if guess.certain.issuperset(map(parse_unit, units)):
            return as_written, ""
        exponent, readings = system.exponent(gap), {"with each quantity in its own unit": as_written}
        if not all(is_geometric(parse_unit(unit).dimension) for unit in system.misfits):
            orders = [[first, *units] for first in system.misfits[:_MOST_READINGS]]
            orders += [[*(u for u in units if u != last), last] for last in units[:_MOST_READINGS]]
            alternatives = map(system_of, orders)
            readings = {
                _in_words(alternative, units): alternative.exponent(gap) for alternative in alternatives
            } | readings
        for words, other in readings.items():
            if not same_size(other, exponent):
                return (
                    exponent,
                    f"is read {_in_words(system, units)}; {words} it would be {_times(other - exponent)}",
                )
        return exponent, self._other_warning(term, gap)

    def _other_warning(self, term: Expr, gap: Dimension) -> str:
        """Say why a term may be misread although the units in it fit together, or return ""."""
        guess, used = self.guess, [part.name for part, _ in factors(term) if isinstance(part, Name)]
        for name in used:
            if gap.k and parse_unit(guess.stated.get(name, "K")).offset:
                return f"is read with {name} in K, not in degC, for which write ({name} - 273.15)"
        states = [name for name in used if name in self.model.states and name not in guess.own_units]
        has_number = any(is_constant(part) for part, _ in factors(term)) or any(
            name in self.model.parameters and name not in guess.own_units for name in used
        )
        is_lone_state = len(used) > len(states) > 0 and not has_number and gap._replace(t=0) != NONE
        if is_lone_state and guess.system.misfits:
            return f"is read as written, with no unit converted, since {listed(states)} has none"
        return ""

    def _read_own_factor(self, term: Expr, own: TermUnit, wanted: TermUnit) -> tuple[float, str]:
        """Return the exponent for a term that has the right dimension, and a warning or "".

        Such a term is converted through its names, unless it holds its own conversion factor, as `1000*I`
        may.
        """
        needed = own.exponent - wanted.exponent
        if isinstance(term, Num):
            return -needed, ""  # beside a quantity in percent
        powers = [power * exponent for part, power in factors(term) if (exponent := self._power_of_ten(part))]
        if same_size(needed, 0) or not powers:
            return 0.0, ""
        if any(same_size(power, needed) for power in (*powers, sum(powers))):
            return (
                -needed,
                f"is read as holding its own conversion factor; converted again it would be {_times(needed)}",
            )
        if max(map(abs, powers)) < 3:
            return 0.0, ""
        return (
            0.0,
            f"is converted, and needs no conversion factor; as written it would be {_times(-needed)}",
        )

    def _power_of_ten(self, factor: Expr) -> int:
        """The exponent of a bare number such as 1000, 1e-3 or 10**3, and zero for anything else."""
        if (
            isinstance(factor, Name)
            and factor.name in self.model.parameters
            and factor.name not in self.guess.own_units
        ):
            number = abs(self.model.parameters[factor.name].value)
        else:
            number = abs(evaluate(factor, {})) if is_constant(factor) else 0.0
        exponent = math.log10(number) if 0 < number < math.inf else 0.0
        return round(exponent) if same_size(exponent, round(exponent)) else 0


def _in_words(system: UnitSystem, units: Iterable[str]) -> str:
    return "in " + listed([unit for unit in units if unit not in system.misfits])


def _times(exponent: float) -> str:
    return f"{10 ** min(abs(exponent), 300):.6g} times {'larger' if exponent > 0 else 'smaller'}"
