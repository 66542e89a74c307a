"""One unit for each kind of quantity, where a source has densities in S/m2 beside others in mS/cm2.

Only the YAML is written so. A model that is loaded from XML keeps its source's units, since programs give it
bare numbers in those.

>>> given = {"g_na": Parameter(120.0, "mS_per_cm2"), "g_h": Parameter(2.0, "S_per_m2")}
>>> common_units(given), in_unit(given["g_h"], "mS_per_cm2").value
({'g_h': 'mS_per_cm2'}, 0.2)
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.algebra.unit_factors import times_power_of_ten
from nml_bridge.model import units
from nml_bridge.model.expr import Expr, Num, add, mul
from nml_bridge.model.flat import FlatModel, is_factor
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import ByGroup, Tabulated

_COLDEST = 200.0  # K; a smaller number is a difference of temperatures, which degC would misstate


def common_units(parameters: Mapping[str, Parameter]) -> dict[str, str]:
    """Give the unit that most parameters of its kind have, for each parameter that has another.

    SI and our own coherent units are chosen last, since authors rarely chose them.
    """
    kinds = defaultdict[units.Dimension, dict[str, str]](dict)
    for name, item in parameters.items():
        is_difference = (
            item.dimension == units.TEMPERATURE and item.unit != "degC" and not item.value > _COLDEST
        )
        if item.unit and item.dimension and item.dimension != units.NONE and not is_difference:
            kinds[item.dimension][name] = item.unit
    found: dict[str, str] = {}
    for dimension, own in kinds.items():
        counts = Counter(own.values())
        coherent, si = units.unit_name(dimension), units.Unit(dimension)
        usual = max(counts, key=lambda unit: (units.parse_unit(unit) != si, unit != coherent, counts[unit]))
        found |= {name: usual for name, unit in own.items() if unit != usual}
    return found


def in_unit(item: Parameter, unit: str) -> Parameter:
    """Return the same quantity in another unit."""
    old, new = units.parse_unit(item.unit or "1"), units.parse_unit(unit)

    def convert(value: float) -> float:
        return new.from_coherent(old.to_coherent(value))

    if isinstance(item, Tabulated):
        values = {value: convert(value) for value in set(item.column)}
        return replace(item, unit=unit, column=[values[value] for value in item.column])
    if not isinstance(item, ByGroup):
        return replace(item, unit=unit, value=convert(item.value))
    groups = (
        (
            group,
            Num(convert(formula.value)) if isinstance(formula, Num) else converted_formula(formula, old, new),
        )
        for group, formula in item.groups
    )
    return replace(item, unit=unit, groups=tuple(groups))


def converted_formula(formula: Expr, old: units.Unit, new: units.Unit) -> Expr:
    """Convert a formula to another unit. A power of ten goes into its own numbers, if they can take it."""
    factor = (old.scale / new.scale).normalize()
    is_power_of_ten = factor.as_tuple().digits == (1,)
    scaled = (
        times_power_of_ten(formula, factor.adjusted())
        if is_power_of_ten
        else mul(Num(float(factor)), formula)
    )
    return add(scaled, Num(float((old.offset - new.offset) / new.scale)))


def with_former_units(model: FlatModel) -> FlatModel:
    """Note in the outline of a model that was just flattened which parameters the YAML will convert."""
    if model.outline is None:
        return model
    former = {name: model.parameters[name].unit or "" for name in common_units(model.parameters)}
    return replace(model, outline=replace(model.outline, former_units=former))


def with_common_units(model: FlatModel) -> FlatModel:
    """Convert those parameters, if they still have their source's unit."""
    former = model.outline.former_units if model.outline else {}
    changed = {
        name: in_unit(model.parameters[name], unit)
        for name, unit in (common_units(model.parameters) if former else {}).items()
        if model.parameters[name].unit == former.get(name)
    }
    return replace(model, parameters={**model.parameters, **changed}) if changed else model


def two_units_notice(model: FlatModel, name: str, value: float | str) -> str:
    """Warn of a bare number for a parameter that has one unit in its source and another in its YAML."""
    former = model.outline.former_units.get(name) if model.outline else None
    if former is None or name not in model.parameters or units.carries_unit(value):
        return ""
    if isinstance(value, str) and (is_factor(value) or units.split_quantity(value)[1]):
        return ""
    own = model.parameters[name].unit
    other, place = (former, "source") if own != former else (common_units(model.parameters).get(name), "YAML")
    if other is None or model.in_own_unit(name, value) == 0:
        return ""
    return f"a bare number for '{name}' is read in {own}, and not in {other} as in its {place} (add the unit)"
