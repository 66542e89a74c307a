"""Bare numbers in a cell with a morphology, whose units never fit together.

Its densities are per cm2, its areas in um2 and its resistivity in ohm*cm. Solved for a current, those give
amperes, which nobody means. So only the units of totals (nA, nS, pF) may decide a bare total, and only those
of densities a bare density.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from nml_bridge.algebra.dimensions import is_constant
from nml_bridge.algebra.rescaling import ExponentRule, TermUnit
from nml_bridge.errors import Location, Problem
from nml_bridge.formats.yaml.units.converting import RuleForOwner
from nml_bridge.model import units
from nml_bridge.model.expr import ZERO, Expr
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import exponent_of, same_size, system_of
from nml_bridge.model.units import AREA, Dimension, parse_unit

# Each dimension, with the units in which people give it.
_TOTALS = {
    units.CURRENT: "nA or pA",
    units.CONDUCTANCE: "nS or uS",
    units.CAPACITANCE: "pF or nF",
    units.NONE.per(units.CONDUCTANCE): "Mohm",
}
_DENSITIES = {
    units.CURRENT.per(AREA): "uA/cm2 or mA/cm2",
    units.CONDUCTANCE.per(AREA): "mS/cm2 or S/cm2",
    units.CAPACITANCE.per(AREA): "uF/cm2",
}


class BareNumbersOnCable:
    """Checks how bare numbers are read. It finds nothing in a model without a morphology.

    `undecided` are those for which the file has no unit of their kind, and `doubtful` those for which it has
    one that does not settle them. `stated` are the file's units, with that of time first.
    """

    def __init__(self, model: FlatModel, stated: Collection[str]) -> None:
        self.model, self.stated = model, stated
        self.undecided: list[Problem] = []
        self.doubtful: list[Problem] = []

    def check_names(self, inferred: Mapping[str, str]) -> None:
        """Check each parameter, constant and initial value whose unit was inferred."""
        model = self.model
        for name, unit in inferred.items():
            if name not in model.parameters:
                value = model.states[name].initial if name in model.states else model.derived[name].expression
                if value == ZERO or not is_constant(value):
                    continue
            where = (model.parameters.get(name) or model.equations[name]).where
            self._check(f"'{name}'", where, parse_unit(unit).dimension, exponent_of(unit))

    def watching(self, rule_for: RuleForOwner) -> RuleForOwner:
        """Return the same rule, which also checks each number that it finds to have a hidden unit."""

        def watched_rule(owner: str, where: Location | None) -> ExponentRule:
            def choose_exponent(term: Expr, own: TermUnit, wanted: TermUnit) -> float:
                exponent = rule_for(owner, where)(term, own, wanted)
                if term != ZERO:
                    what = f"the number in '{to_text(term)[:70]}', in the equation of '{owner}',"
                    self._check(what, where, wanted.dimension.per(own.dimension), exponent)
                return exponent

            return choose_exponent

        return watched_rule if self.model.morphologies else rule_for

    def _check(self, what: str, where: Location | None, dimension: Dimension, exponent: float) -> None:
        kind = next((kind for kind in (_TOTALS, _DENSITIES) if dimension in kind), None)
        if kind is None or not self.model.morphologies:
            return
        is_in_volts = any(parse_unit(unit) == parse_unit("V") for unit in self.stated)
        if is_in_volts and same_size(exponent, -dimension.si_exponent):
            return
        hint = f"make it a parameter with a unit, such as {kind[dimension]}"
        peers = [unit for unit in self.stated if parse_unit(unit).dimension in kind]
        if not peers:
            cause = f"{what} has no unit, and in a cell with a morphology the others do not imply one"
            self.undecided.append(Problem(cause, where, hint))
            return
        sizes = [exponent_of(unit) for unit in peers if parse_unit(unit).dimension == dimension]
        if kind is _DENSITIES:  # these fit together, as in a paper; nA beside nS is as common as pA
            scales = [u for u in self.stated if parse_unit(u).dimension in (units.TIME, units.VOLTAGE)]
            sizes.append(system_of([*scales, *peers]).exponent(dimension))
        if not any(same_size(exponent, size) for size in sizes):
            factor = "" if same_size(exponent, 0) else f"units of {10**exponent:g} "
            cause = f"{what} has no unit, and is read in {factor}{units.unit_name(dimension)}"
            self.doubtful.append(Problem(cause, where, hint))


def bare_resistivity_notices(model: FlatModel) -> list[str]:
    """Warn of each resistivity without a unit. No equation implies one, so it is in the coherent system."""
    found = {cable.resistivity: model.parameters.get(cable.resistivity) for cable in model.cables.values()}
    cause = "the resistivity '{}' has no unit, and is read in Gohm*um, which is 100,000 ohm*cm"
    hint = "give it a unit, such as ohm*cm, and the membrane's densities theirs"
    return [str(Problem(cause.format(n), p.where, hint)) for n, p in found.items() if p and not p.unit]
