"""The unit of each name in a file that does not name its system: stated, or that of the names beside it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from nml_bridge.algebra.dimensions import equations, is_constant
from nml_bridge.algebra.rescaling import Measure, Rescaler, Trust
from nml_bridge.algebra.unit_inference import FAMILIAR
from nml_bridge.errors import Problem
from nml_bridge.formats.yaml.units.converting import measures_in, rescale
from nml_bridge.graphs import reachable
from nml_bridge.model.expr import ZERO, Expr, Name, Num, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import exponent_of, is_geometric, system_of
from nml_bridge.model.units import CONCENTRATION, NONE, VOLTAGE, Dimension, parse_unit
from nml_bridge.model.variables import Parameter, State

# No other unit can overrule the one that a file states for these.
_PLAIN_TO_SEE = (VOLTAGE, CONCENTRATION)
_MOST_RIVALS = 20


def in_order_of_weight(stated: Iterable[str]) -> list[str]:
    """The membrane's units first, the most used leading; then constants such as F; and lengths last."""
    counts = Counter(unit for unit in stated if parse_unit(unit).dimension != NONE)

    def weight(unit: str) -> tuple[bool, bool, bool, int]:
        dimension = parse_unit(unit).dimension
        return (
            is_geometric(dimension),
            dimension not in FAMILIAR,
            dimension not in _PLAIN_TO_SEE,
            -counts[unit],
        )

    return sorted(counts, key=weight)


class UnitGuess:
    """`system` is the file's most likely one, `own_units` each name's unit, and `doubts` what to report.

    `measures` also covers the derived variables that have a dimension but no unit of their own.
    """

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
        self.rivals = [system_of(["K", time, *variables, *rest]) for time in times[1:]]
        for unit in self.system.misfits[:_MOST_RIVALS]:
            if (dimension := parse_unit(unit).dimension) in FAMILIAR:
                plain = [u for u in rest if dimension != parse_unit(u).dimension in _PLAIN_TO_SEE]
                ahead = [*(() if unit in variables else variables), *plain]
                self.rivals.append(system_of(["K", times[0], *ahead, unit, *rest]))
        self.certain = {parse_unit(unit) for unit in (times[0], *variables)}
        self.measures = measures_in(model, self.system)
        self.measures["t"] = _measure(times, Trust.VARIABLE)
        for name, unit in stated.items():
            self.measures[name] = _measure(
                [unit], Trust.KNOWN if name in model.parameters else Trust.VARIABLE
            )
        self.own_units = dict(stated)
        self._label(inferred)
        self._follow_definitions()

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

    def _follow_definitions(self) -> None:
        """A derived variable is in the units that it is computed from, unless a number in it hides one.

        `pi*r**2` is an area if it is used as one. If no use bears that out, it stays the number as typed.
        """
        rescaler, unproven = Rescaler(self.measures, self.system, lambda *_: 0.0), {}
        for name, expression in self.model.definitions.items():
            found, label = rescaler.measure(expression), self.measures[name]
            if name not in self.own_units and found.dimension != NONE:
                self.measures[name] = replace(found, trust=min(found.trust, Trust.UNKNOWN))
                if found.trust > Trust.KNOWN:
                    unproven[name] = label
            elif (
                name not in self.stated and found.trust <= Trust.KNOWN and found.dimension == label.dimension
            ):
                rivals = label.units if len(label.units) > 1 else ()
                self.measures[name] = replace(found, units=tuple(dict.fromkeys(found.units + rivals)))
        if not unproven:
            return
        uses: dict[str, set[str]] = defaultdict(set)
        for equation in equations(self.model):
            uses[equation.owner].update(names(equation.expression))

        def strike_misuses(owner: str, term: Expr, own: Measure, wanted: Measure) -> float:
            if own.dimension != wanted.dimension:
                # Beside a variable of unknown unit, anything would seem to fit.
                is_peer = isinstance(term, Name) and term.name not in self.model.parameters
                uses[owner] -= uses[owner] if is_peer else set(names(term))
            return 0.0

        rescale(self.model, self.measures, self.system, lambda owner, _: partial(strike_misuses, owner), {})
        used_elsewhere = (name for owner, used in uses.items() if owner not in unproven for name in used)
        proven = reachable(used_elsewhere, lambda name: uses[name] if name in unproven else ())
        for name in unproven:
            if name not in proven:
                self.measures[name] = unproven[name]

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
