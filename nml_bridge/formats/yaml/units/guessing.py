"""The unit of each name in a file that does not name its system: stated, or that of the names beside it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

from nml_bridge.algebra.dimensions import equations, is_constant
from nml_bridge.algebra.rescaling import Rescaler, TermUnit, Trust
from nml_bridge.algebra.unit_inference import FAMILIAR
from nml_bridge.errors import Problem
from nml_bridge.formats.yaml.units.converting import rescale, term_units_in
from nml_bridge.graphs import reachable
from nml_bridge.model.expr import ZERO, Expr, Name, Num, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import exponent_of, is_geometric, system_of
from nml_bridge.model.units import CONCENTRATION, NONE, VOLTAGE, Dimension, parse_unit
from nml_bridge.model.variables import Parameter, State

# No other unit can overrule the one that a file states for these.
_NEVER_OVERRULED = frozenset({VOLTAGE, CONCENTRATION})
_MOST_ALTERNATIVES = 20


def in_order_of_weight(stated: Iterable[str]) -> list[str]:
    """Sort units by their say in the system, without the dimensionless ones.

    The membrane's units come first, the most used leading; then constants such as F; and lengths last.
    """
    counts = Counter(unit for unit in stated if parse_unit(unit).dimension != NONE)

    def weight(unit: str) -> tuple[bool, bool, bool, int]:
        dimension = parse_unit(unit).dimension
        return (
            is_geometric(dimension),
            dimension not in FAMILIAR,
            dimension not in _NEVER_OVERRULED,
            -counts[unit],
        )

    return sorted(counts, key=weight)


class UnitGuess:
    """The most likely system of a file, and the unit of each name in it.

    `system` is that system, and `alternatives` are others that could be meant. `own_units` has each name's
    unit, stated or guessed. `term_units` also covers the derived variables that have a dimension but no unit
    of their own. `certain` are the units of time and of the variables that state one. `warnings` tell of
    values whose unit is ambiguous.
    """

    def __init__(
        self,
        model: FlatModel,
        stated: Mapping[str, str],
        times: tuple[str, ...],
        inferred: Mapping[str, Dimension],
    ) -> None:
        self.model, self.stated, self.times = model, stated, times
        self.warnings: list[Problem] = []
        variables = in_order_of_weight(unit for name, unit in stated.items() if name not in model.parameters)
        variables = [unit for unit in variables if not is_geometric(parse_unit(unit).dimension)]
        rest = in_order_of_weight(stated.values())
        self.system = system_of(["K", times[0], *variables, *rest])
        self.alternatives = [system_of(["K", time, *variables, *rest]) for time in times[1:]]
        for unit in self.system.misfits[:_MOST_ALTERNATIVES]:
            if (dimension := parse_unit(unit).dimension) in FAMILIAR:
                plain = [u for u in rest if parse_unit(u).dimension in _NEVER_OVERRULED - {dimension}]
                ahead = [*(() if unit in variables else variables), *plain]
                self.alternatives.append(system_of(["K", times[0], *ahead, unit, *rest]))
        self.certain = {parse_unit(unit) for unit in (times[0], *variables)}
        self.term_units = term_units_in(model, self.system)
        self.term_units["t"] = _term_unit(times, Trust.VARIABLE)
        for name, unit in stated.items():
            self.term_units[name] = _term_unit(
                [unit], Trust.KNOWN if name in model.parameters else Trust.VARIABLE
            )
        self.own_units = dict(stated)
        self._choose_units(inferred)
        self._follow_definitions()

    def _choose_units(self, inferred: Mapping[str, Dimension]) -> None:
        """Give each name whose dimension was inferred the likeliest unit of that dimension."""
        model = self.model
        beside: dict[str, dict[str, None]] = defaultdict(dict)
        for equation in equations(model):
            used = [equation.owner, *names(equation.expression)]
            given = {(self.stated[n], n in model.parameters): n for n in used if n in self.stated}
            for name in filter(inferred.__contains__, used):
                beside[name] |= {n: None for n in given.values() if model.dimension_of(n) == inferred[name]}
        for name, dimension in inferred.items():
            if candidates := self._candidates(dimension, list(beside[name])):
                self.own_units[name], self.term_units[name] = candidates[0], _term_unit(candidates)
                self._warn_if_ambiguous(name, candidates)

    def _follow_definitions(self) -> None:
        """Put a derived variable in the units that it is computed from, unless a number in it hides one.

        `pi*r**2` is an area if it is used as one. If no use bears that out, it stays the number as typed.
        """
        rescaler, unconfirmed = Rescaler(self.term_units, self.system, lambda *_: 0.0), {}
        for name, expression in self.model.definitions.items():
            found, label = rescaler.unit_of(expression), self.term_units[name]
            if name not in self.own_units and found.dimension != NONE:
                self.term_units[name] = replace(found, trust=min(found.trust, Trust.UNKNOWN))
                if found.trust > Trust.KNOWN:
                    unconfirmed[name] = label
            elif (
                name not in self.stated and found.trust <= Trust.KNOWN and found.dimension == label.dimension
            ):
                alternatives = label.units if len(label.units) > 1 else ()
                self.term_units[name] = replace(found, units=tuple(dict.fromkeys(found.units + alternatives)))
        if not unconfirmed:
            return
        uses: dict[str, set[str]] = defaultdict(set)
        for equation in equations(self.model):
            uses[equation.owner].update(names(equation.expression))

        def discard_misuses(owner: str, term: Expr, own: TermUnit, wanted: TermUnit) -> float:
            if own.dimension != wanted.dimension:
                # Beside a variable of unknown unit, anything would seem to fit.
                is_peer = isinstance(term, Name) and term.name not in self.model.parameters
                uses[owner] -= uses[owner] if is_peer else set(names(term))
            return 0.0

        rescale(
            self.model, self.term_units, self.system, lambda owner, _: partial(discard_misuses, owner), {}
        )
        used_elsewhere = (name for owner, used in uses.items() if owner not in unconfirmed for name in used)
        confirmed = reachable(used_elsewhere, lambda name: uses[name] if name in unconfirmed else ())
        for name in unconfirmed:
            if name not in confirmed:
                self.term_units[name] = unconfirmed[name]

    def _candidates(self, dimension: Dimension, peers: list[str]) -> list[str]:
        """The units that a name may be in, the likeliest first, given the like names in its equations."""
        found = [self.stated[name] for name in peers if name not in self.model.parameters]
        if not found:
            found = [self.stated[name] for name in peers]
            if not is_geometric(dimension) and self.system.exact_name(dimension):
                found += filter(
                    None, (system.exact_name(dimension) for system in (self.system, *self.alternatives))
                )
        return _distinct_sizes(found)

    def _warn_if_ambiguous(self, name: str, candidates: list[str]) -> None:
        item = self.model.parameters.get(name) or self.model.states.get(name) or self.model.derived[name]
        if isinstance(item, Parameter):
            value: Expr = Num(item.value)
        else:
            value = item.initial if isinstance(item, State) else item.expression
        if len(candidates) > 1 and is_constant(value) and value != ZERO:
            first, *others = (f"{to_text(value)} {unit}" for unit in candidates)
            cause = f"'{name}' has no unit among mixed ones: it is read as {first}, not {' or '.join(others)}"
            self.warnings.append(Problem(cause, item.where, "give it a unit"))


def _distinct_sizes(units: Iterable[str]) -> list[str]:
    by_size: dict[float, str] = {}
    for unit in units:
        by_size.setdefault(round(exponent_of(unit), 6), unit)
    return list(by_size.values())


def _term_unit(units: Iterable[str], trust: Trust = Trust.KNOWN) -> TermUnit:
    """The unit of a name that is in the first of `units`, or else in one of the others."""
    first, *others = units
    dimension = parse_unit(first).dimension
    if dimension == NONE:  # a parameter in percent is a plain fraction
        return TermUnit(exponent=exponent_of(first) if trust is Trust.VARIABLE else 0.0, trust=trust)
    return TermUnit(dimension, (first, *others), exponent_of(first), trust)
