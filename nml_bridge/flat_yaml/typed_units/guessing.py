"""The units of bare numbers in a file that does not name its system: those of the quantities beside them.

Where these fit together there is one reading, the paper's. Where they do not, each reading is worked out,
and a term on which they differ is reported.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from nml_bridge.algebra.dimensions import equations, is_constant
from nml_bridge.algebra.rescaling import Decide, Measure, Rescaler, Trust, factors
from nml_bridge.algebra.unit_inference import FAMILIAR, is_geometric
from nml_bridge.errors import Location, Problem, listed
from nml_bridge.flat_yaml.typed_units.converting import measures_in
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import ZERO, Expr, Name, Num, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import UnitSystem, exponent_of, same_size, system_of
from nml_bridge.model.units import NONE, Dimension, parse_unit
from nml_bridge.model.variables import Parameter, State

_SETTLE = "make the number a parameter with a unit, or use units that fit together"
_MOST_RIVALS = 20


def in_order_of_weight(stated: Iterable[str]) -> list[str]:
    """The membrane's units first, the most used leading; then constants such as F; and lengths last."""
    counts = Counter(unit for unit in stated if parse_unit(unit).dimension != NONE)

    def weight(unit: str) -> tuple[bool, bool, int]:
        dimension = parse_unit(unit).dimension
        return is_geometric(dimension), dimension not in FAMILIAR, -counts[unit]

    return sorted(counts, key=weight)


class Guess:
    """`system` is the file's most likely one, `own_units` each name's unit, and `doubts` what to report."""

    def __init__(
        self,
        model: FlatModel,
        stated: Mapping[str, str],
        times: tuple[str, ...],
        inferred: Mapping[str, Dimension],
    ) -> None:
        self.model, self.stated, self.times = model, stated, times
        self.doubts: list[Problem] = []
        variables = in_order_of_weight(unit for name, unit in stated.items() if name not in model.parameters)
        variables = [unit for unit in variables if not is_geometric(parse_unit(unit).dimension)]
        rest = in_order_of_weight(stated.values())
        self.system = system_of(["K", times[0], *variables, *rest])
        self.rivals = [system_of(["K", time, *variables, *rest]) for time in times[1:]] + [
            system_of(["K", times[0], *(() if unit in variables else variables), unit, *rest])
            for unit in self.system.misfits[:_MOST_RIVALS]
            if parse_unit(unit).dimension in FAMILIAR
        ]
        self.certain = {(parse_unit(unit)) for unit in (times[0], *variables)}
        self.measures = measures_in(model, self.system)
        self.measures["t"] = _measure(times, Trust.VARIABLE)
        for name, unit in stated.items():
            self.measures[name] = _measure(
                [unit], Trust.KNOWN if name in model.parameters else Trust.VARIABLE
            )
        self.own_units = dict(stated)
        self._label(inferred)

    def _label(self, inferred: Mapping[str, Dimension]) -> None:
        model = self.model
        beside: dict[str, dict[str, None]] = defaultdict(dict)
        for equation in equations(model):
            used = [equation.owner, *names(equation.expression)]
            given = {(self.stated[n], n in model.parameters): n for n in used if n in self.stated}
            for name in filter(inferred.__contains__, used):
                beside[name] |= {n: None for n in given.values() if model.dimension_of(n) == inferred[name]}
        for name, dimension in inferred.items():
            if candidates := self._candidates(dimension, list(beside[name])):
                self.own_units[name], self.measures[name] = candidates[0], _measure(candidates)
                self._doubt_value(name, candidates)
        # What is computed without a bare number is in the units that it is computed from.
        rescaler = Rescaler(self.measures, self.system, lambda *_: 0.0)
        for name, expression in model.definitions.items():
            found, label = rescaler.measure(expression), self.measures[name]
            if name not in self.stated and found.trust <= Trust.KNOWN and found.dimension == label.dimension:
                rivals = label.units if len(label.units) > 1 else ()
                self.measures[name] = replace(found, units=tuple(dict.fromkeys(found.units + rivals)))

    def _candidates(self, dimension: Dimension, peers: list[str]) -> list[str]:
        """The units that a name may be in, the likeliest first, given the like names in its equations."""
        found = [self.stated[name] for name in peers if name not in self.model.parameters]
        if not found:
            found = [self.stated[name] for name in peers]
            if not is_geometric(dimension) and self.system.exact_name(dimension):
                found += filter(
                    None, (system.exact_name(dimension) for system in (self.system, *self.rivals))
                )
        return _distinct(found)

    def _doubt_value(self, name: str, candidates: list[str]) -> None:
        item = self.model.parameters.get(name) or self.model.states.get(name) or self.model.derived[name]
        if isinstance(item, Parameter):
            value: Expr = Num(item.value)
        else:
            value = item.initial if isinstance(item, State) else item.expression
        if len(candidates) > 1 and is_constant(value) and value != ZERO:
            first, *others = (f"{to_text(value)} {unit}" for unit in candidates)
            cause = f"'{name}' has no unit among mixed ones: it is read as {first}, not {' or '.join(others)}"
            self.doubts.append(Problem(cause, item.where, "give it a unit"))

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
        gap, as_written = wanted.dimension.per(own.dimension), wanted.exponent - own.exponent
        units = sorted(dict.fromkeys(wanted.units + own.units), key=lambda unit: unit != self.times[0])
        for part, _ in factors(term) if gap.k else ():
            if isinstance(part, Name) and parse_unit(self.stated.get(part.name, "K")).offset:
                return (
                    as_written,
                    f"is read with {part.name} in K, not in degC, for which write ({part.name} - 273.15)",
                )
        system = system_of(units)
        if not system.misfits or self.certain.issuperset(map(parse_unit, units)):
            return as_written, ""
        exponent = system.exponent(gap)
        others = {
            _in_words(s, units): s.exponent(gap) for s in (system_of([u, *units]) for u in system.misfits)
        }
        for words, other in {**others, "with each quantity in its own unit": as_written}.items():
            if not same_size(other, exponent):
                return (
                    exponent,
                    f"is read {_in_words(system, units)}; {words} it would be {_times(other - exponent)}",
                )
        return exponent, ""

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
            and factor.name not in self.own_units
        ):
            number = abs(self.model.parameters[factor.name].value)
        else:
            number = abs(evaluate(factor, {})) if is_constant(factor) else 0.0
        exponent = math.log10(number) if 0 < number < math.inf else 0.0
        return round(exponent) if same_size(exponent, round(exponent)) else 0


def _distinct(units: Iterable[str]) -> list[str]:
    by_size: dict[float, str] = {}
    for unit in units:
        by_size.setdefault(round(exponent_of(unit), 6), unit)
    return list(by_size.values())


def _measure(units: Iterable[str], trust: Trust = Trust.KNOWN) -> Measure:
    """Of a name that is in the first of `units`, or else in one of the others."""
    first, *others = units
    dimension = parse_unit(first).dimension
    if dimension == NONE:  # a parameter in percent is a plain fraction
        return Measure(exponent=exponent_of(first) if trust is Trust.VARIABLE else 0.0, trust=trust)
    return Measure(dimension, (first, *others), exponent_of(first), trust)


def _in_words(system: UnitSystem, units: Iterable[str]) -> str:
    return "in " + listed([unit for unit in units if unit not in system.misfits])


def _times(exponent: float) -> str:
    return f"{10 ** min(abs(exponent), 300):.6g} times {'larger' if exponent > 0 else 'smaller'}"
