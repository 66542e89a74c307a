"""Setting or scaling a value in part of a set: in a segment group, at a place, or for some members."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal

from nml_bridge.errors import BridgeError
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model.expr import ONE, Expr, Name, Num, Op, add, mul, names, sub, walk
from nml_bridge.model.layout import Layout, Values
from nml_bridge.model.sets import pack_column
from nml_bridge.model.units import unit_name
from nml_bridge.model.variables import Parameter, State
from nml_bridge.model.varying import ByGroup, Tabulated
from nml_bridge.morphology import ALL


def with_value_at(layout: Layout, parameter: Parameter, part: str, value: float) -> Parameter:
    """Return the parameter with a new value, in its own unit, in the `part` that the text after `@` names.

    Setting a group keeps a parameter that is by group so. Setting members or a place makes it a table.
    """
    over, values = parameter.over or "", layout.written(parameter).copy()
    if not layout.is_spatial(over) or layout.is_place(over, part):
        values[layout.select(over, part)] = value
        return _as_tabulated(parameter, values)
    morphology, part = layout.morphology(over), layout.group(over, part)
    covered, shares = morphology.cable.cover(part), _shares_in(layout, over, part)
    if isinstance(parameter, Tabulated):
        pairs = zip(shares, values.tolist(), strict=True)
        return replace(parameter, column=[share * value + (1 - share) * old for share, old in pairs])
    old = parameter.groups if isinstance(parameter, ByGroup) else ((ALL, Num(parameter.value)),)
    listed = [group for group, _ in old]
    # An entry keeps its position unless a later one would then hide it.
    position = listed.index(part) if part in listed else len(old)
    if any(not covered.keys().isdisjoint(morphology.cable.cover(later)) for later in listed[position + 1 :]):
        old, position = (*old[:position], *old[position + 1 :]), len(old) - 1
    groups = (*old[:position], (part, Num(value)), *old[position + 1 :])
    return ByGroup(unit=parameter.unit, over=over, groups=groups, info=parameter.info, where=parameter.where)


def scaled_at(layout: Layout, parameter: Parameter, part: str, factor: float) -> Parameter:
    """Return the parameter times a factor, in the `part` that the text after `@` names, or for "" everywhere.

    Groups and formulas are kept where they can say the result, and otherwise it is a table.
    """
    over = parameter.over or ""
    if not part and not isinstance(parameter, ByGroup | Tabulated):
        return replace(parameter, value=_times(factor, parameter.value))
    values = layout.written(parameter).copy()
    if not layout.is_spatial(over) or layout.is_place(over, part):
        values[layout.select(over, part)] *= factor
        return _as_tabulated(parameter, values)
    part = layout.group(over, part or ALL)
    shares = _shares_in(layout, over, part)
    if not isinstance(parameter, Tabulated) and (groups := _scaled_groups(layout, parameter, part, factor)):
        return ByGroup(
            unit=parameter.unit, over=over, groups=groups, info=parameter.info, where=parameter.where
        )
    return _as_tabulated(parameter, values * [share * factor + (1 - share) for share in shares])


def _scaled_groups(
    layout: Layout, parameter: Parameter, part: str, factor: float
) -> tuple[tuple[str, Expr], ...] | None:
    """Scale the entries that hold only within `part`, or else add one for it. Return None if neither does."""

    def scale(formula: Expr) -> Expr:
        return Num(_times(factor, formula.value)) if isinstance(formula, Num) else mul(Num(factor), formula)

    morphology = layout.morphology(parameter.over or "")
    old = parameter.groups if isinstance(parameter, ByGroup) else ((ALL, Num(parameter.value)),)
    inside, hidden = morphology.segments_in(part), set[int]()
    new: list[tuple[str, Expr]] = []
    for group, formula in reversed(old):  # where groups overlap, the last wins
        own = morphology.segments_in(group) - hidden
        hidden |= own
        if own <= inside or own.isdisjoint(inside):
            new.insert(0, (group, scale(formula) if own & inside else formula))
        # `nearest` and `farthest` would mean something else in another group.
        elif inside <= own and {"nearest", "farthest"}.isdisjoint(names(formula)):
            return (*old, (part, scale(formula)))
        else:
            return None
    return tuple(new)


def _times(factor: float, value: float) -> float:
    """Multiply in decimal, so that 0.1 times 3 is 0.3."""
    return float(Decimal(repr(factor)) * Decimal(repr(float(value))))


def _shares_in(layout: Layout, over: str, group: str) -> list[float]:
    """For each member of a set of compartments, the share of its membrane that lies in a group."""
    covered = layout.cable(over).cover(group)
    shares = [covered.get(compartment, 0.0) for compartment in layout.in_one_cell(over).tolist()]
    if not any(shares):
        raise BridgeError(f"the region '{over}' has no compartment in '{group}'")
    return shares * layout.cells(over)


def _as_tabulated(parameter: Parameter, column: Values) -> Tabulated:
    return Tabulated(
        unit=parameter.unit,
        over=parameter.over,
        column=pack_column("d", column),
        info=parameter.info,
        where=parameter.where,
    )


def start_parameters(
    name: str,
    state: State,
    parameters: Mapping[str, Parameter],
    expressions: Iterable[Expr],
    taken: Collection[str],
) -> tuple[Expr, dict[str, Parameter]]:
    """Write a state's initial value with parameters that nothing else uses, to set it for some members.

    The first of them is the value. A formula becomes `m_start + (1 - m_start_is_set)*formula`, with a second.
    """
    uses = Counter(node.name for expr in expressions for node in walk(expr) if isinstance(node, Name))
    fitting = {key: item for key, item in parameters.items() if item.over in (None, state.over)}
    unit, start = state.dimension and unit_name(state.dimension), fresh_name(f"{name}_start", taken)
    match state.initial:
        case Num(value):
            return Name(start), {start: Parameter(value, unit)}
        case Name(key) if key in fitting:
            return (
                (Name(key), {key: fitting[key]}) if uses[key] == 1 else (Name(start), {start: fitting[key]})
            )
        case Op("+", (Name(key), Op("*", (Op("-", (Num(1), Name(is_set))), _)))):
            if all(own in fitting and uses[own] == 1 for own in (key, is_set)):
                return state.initial, {key: fitting[key], is_set: fitting[is_set]}
    is_set = fresh_name(f"{name}_start_is_set", taken)
    initial = add(Name(start), mul(sub(ONE, Name(is_set)), state.initial))
    return initial, {start: Parameter(0.0, unit), is_set: Parameter(0.0, "dimensionless")}
