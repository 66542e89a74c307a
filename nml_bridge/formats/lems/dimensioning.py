"""Making an expression strictly consistent in dimension, by multiplying with constants of one unit.

jLEMS computes in SI and takes every number as dimensionless. Each constant is exactly 1 in the coherent
system, so whichever are put in, the expression keeps the value that it has there.
"""

from __future__ import annotations

from collections.abc import Callable

from nml_bridge.algebra.signatures import SIGNATURES, Kind
from nml_bridge.model import units
from nml_bridge.model.expr import COMPARISONS, FUNCTIONS, ZERO, Expr, Name, Num, Op, op, power
from nml_bridge.model.units import NONE, Dimension

UNIT_CONSTANTS = {
    "AMOL": Dimension(n=1),
    "MV": units.VOLTAGE,
    "PA": units.CURRENT,
    "UM": units.LENGTH,
    "MS": units.TIME,
    "KELVIN": units.TEMPERATURE,
    "NS": units.CONDUCTANCE,
    "PF": units.CAPACITANCE,
    "MM": units.CONCENTRATION,
}
# NEURON's exporter scales numbers of these dimensions wrongly. Their ratio to one of these constants is
# right, and so is the quotient of the constants that it is named after.
CALIBRATIONS = {"PF_PER_UM2": ("PF", "UM", 2), "PA_PER_UM2": ("PA", "UM", 2), "UM_PER_NS": ("UM", "NS", 1)}
CONSTANTS = UNIT_CONSTANTS | {
    name: UNIT_CONSTANTS[top].times(UNIT_CONSTANTS[bottom], -exponent)
    for name, (top, bottom, exponent) in CALIBRATIONS.items()
}
CALIBRATED = {CONSTANTS[name]: name for name in CALIBRATIONS}
_HIGHEST_POWER = 8


def _powers(dimension: Dimension) -> dict[str, int]:
    """Express a dimension as a product of powers of the UNIT_CONSTANTS."""
    for name, unit in UNIT_CONSTANTS.items():
        for exponent in (1, -1):
            if dimension == NONE.times(unit, exponent):
                return {name: exponent}
    if dimension.n:
        return {"MM": dimension.n, **_powers(dimension.times(units.CONCENTRATION, -dimension.n))}
    rest = dimension.times(units.VOLTAGE, -dimension.m)
    return {"MV": dimension.m, "PA": rest.i, "UM": rest.l, "MS": rest.t, "KELVIN": rest.k}


class Dimensioner:
    """Inserts unit constants into expressions that have been lowered to jLEMS's functions.

    `dimensions` holds what each name is declared as, and `constants` the unit constants used so far.
    `numbers` are the names whose values are worked out before a run.
    """

    def __init__(self, new_name: Callable[[str], str]) -> None:
        self.dimensions: dict[str, Dimension] = {"t": units.TIME}
        self.constants: dict[str, str] = {}
        self.numbers: set[str] = set()
        self._new_name = new_name

    def value(self, expr: Expr, wanted: Dimension) -> Expr:
        """Make an expression consistent, and give it the dimension `wanted`."""
        return self._convert(*self.typed(expr), wanted)

    def condition(self, expr: Expr) -> Expr:
        """Give both sides of each comparison the same dimension. Zero fits any."""
        assert isinstance(expr, Op)
        if expr.op not in COMPARISONS:
            return Op(expr.op, tuple(map(self.condition, expr.args)))
        sides = zip(expr.args, self._unify_arguments(expr)[0], strict=True)
        return Op(expr.op, tuple(ZERO if given == ZERO else side for given, side in sides))

    def typed(self, expr: Expr) -> tuple[Expr, Dimension]:
        """Return the consistent expression, and the dimension that it then has."""
        if isinstance(expr, Num):
            return expr, NONE
        if isinstance(expr, Name):
            return self._calibrate(expr), self.dimensions[expr.name]
        signature = SIGNATURES[expr.op]
        if signature.kind is Kind.SUM and expr.op not in FUNCTIONS:
            args, dimension = self._unify_arguments(expr)
            return Op(expr.op, args), dimension
        first, dimension = self.typed(expr.args[0])
        if signature.kind is Kind.PRODUCT:
            second, other = self.typed(expr.args[1])
            return op(expr.op, first, second), dimension.times(other, signature.power)
        last = expr.args[-1]
        # jLEMS works out a power's dimension only from a plain positive exponent.
        if expr.op == "^" and isinstance(last, Num) and last.value in range(1, _HIGHEST_POWER + 1):
            return op("^", first, last), NONE.times(dimension, int(last.value))
        # Any other function is given pure numbers. One such as `abs` gets its unit back afterwards.
        others = [self.value(arg, NONE) for arg in expr.args[1:]]
        result = op(expr.op, self._convert(first, dimension, NONE), *others)
        if signature.kind is Kind.SUM:
            return self._convert(result, NONE, dimension), dimension
        return result, NONE

    def _calibrate(self, name: Name) -> Expr:
        """Spell a number that NEURON's exporter would scale wrongly through one of the CALIBRATIONS."""
        unit = CALIBRATED.get(self.dimensions[name.name])
        if unit is None or name.name not in self.numbers:
            return name
        top, bottom, exponent = CALIBRATIONS[unit]
        ratio = op("/", name, self._constant(unit))
        return op(
            "/", op("*", ratio, self._constant(top)), power(self._constant(bottom), Num(float(exponent)))
        )

    def _unify_arguments(self, expr: Op) -> tuple[tuple[Expr, ...], Dimension]:
        """Convert all arguments to the dimension of the first that has one."""
        parts = [self.typed(arg) for arg in expr.args]
        common = next((dimension for _, dimension in parts if dimension != NONE), NONE)
        return tuple(self._convert(*part, common) for part in parts), common

    def _convert(self, expr: Expr, found: Dimension, wanted: Dimension) -> Expr:
        if found == wanted:
            return expr
        for unit, exponent in _powers(wanted.per(found)).items():
            if exponent:
                factor = power(self._constant(unit), Num(float(abs(exponent))))
                expr = op("*" if exponent > 0 else "/", expr, factor)
        return expr

    def _constant(self, unit: str) -> Name:
        if unit not in self.constants:
            self.constants[unit] = self._new_name(unit)
        return Name(self.constants[unit])
