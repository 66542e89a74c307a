"""How each term with a bare number is read in a file that does not name its system.

Where the units in and around a term fit together there is one reading, the paper's. Where they do not, each
reading is worked out, and a term on which they differ is reported.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

from nml_bridge.algebra.dimensions import is_constant
from nml_bridge.algebra.rescaling import Decide, Measure, factors
from nml_bridge.errors import Location, Problem, listed
from nml_bridge.formats.yaml.units.guessing import UnitGuess
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import Expr, Name, Num
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import UnitSystem, is_geometric, same_size, system_of
from nml_bridge.model.units import NONE, Dimension, parse_unit

_SETTLE = "make the number a parameter with a unit, or use units that fit together"
_MOST_READINGS = 12


class Readings:
    """`doubts` holds what to report."""

    def __init__(self, guess: UnitGuess) -> None:
        self.guess, self.model, self.doubts = guess, guess.model, list(guess.doubts)

    def decider(self, owner: str, where: Location | None) -> Decide:
        return partial(self._decide, owner, where)

    def _decide(self, owner: str, where: Location | None, term: Expr, own: Measure, wanted: Measure) -> float:
        if own.dimension == wanted.dimension:
            exponent, doubt = self._own_factor(term, own, wanted)
        else:
            exponent, doubt = self._hidden_unit(term, own, wanted)
        if doubt:
            text = to_text(term)
            shown = text if len(text) <= 70 else text[:67] + "..."
            self.doubts.append(Problem(f"'{shown}' in the equation of '{owner}' {doubt}", where, _SETTLE))
        return exponent

    def _hidden_unit(self, term: Expr, own: Measure, wanted: Measure) -> tuple[float, str]:
        guess, gap = self.guess, wanted.dimension.per(own.dimension)
        as_written = wanted.exponent - own.exponent
        units = sorted(
            dict.fromkeys(wanted.units + own.units),
            key=lambda unit: (unit != guess.times[0], is_geometric(parse_unit(unit).dimension)),
        )
        system = system_of(units)
        if not system.misfits:
            return system.exponent(gap), self._remark(term, gap)
        if guess.certain.issuperset(map(parse_unit, units)):
            return as_written, ""
        exponent, readings = system.exponent(gap), {"with each quantity in its own unit": as_written}
        if not all(is_geometric(parse_unit(unit).dimension) for unit in system.misfits):
            orders = [[first, *units] for first in system.misfits[:_MOST_READINGS]]
            orders += [[*(u for u in units if u != last), last] for last in units[:_MOST_READINGS]]
            rivals = map(system_of, orders)
            readings = {_in_words(rival, units): rival.exponent(gap) for rival in rivals} | readings
        for words, other in readings.items():
            if not same_size(other, exponent):
                return (
                    exponent,
                    f"is read {_in_words(system, units)}; {words} it would be {_times(other - exponent)}",
                )
        return exponent, self._remark(term, gap)

    def _remark(self, term: Expr, gap: Dimension) -> str:
        """What can be doubted of a term although the units in it fit together."""
        guess, used = self.guess, [part.name for part, _ in factors(term) if isinstance(part, Name)]
        for name in used if gap.k else ():
            if parse_unit(guess.stated.get(name, "K")).offset:
                return f"is read with {name} in K, not in degC, for which write ({name} - 273.15)"
        states = [name for name in used if name in self.model.states and name not in guess.own_units]
        has_number = any(is_constant(part) for part, _ in factors(term)) or any(
            name in self.model.parameters and name not in guess.own_units for name in used
        )
        is_lone_state = len(used) > len(states) > 0 and not has_number and gap._replace(t=0) != NONE
        if is_lone_state and guess.system.misfits:
            return f"is read as written, with no unit converted, since {listed(states)} has none"
        return ""

    def _own_factor(self, term: Expr, own: Measure, wanted: Measure) -> tuple[float, str]:
        """A term that needs no hidden unit is converted, unless it does that itself, as `1000*I` may."""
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
