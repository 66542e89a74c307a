"""Explaining a difference in its authors' own terms: the smallest parts that differ, with files and lines."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from pathlib import PurePath

from nml_bridge.equivalence.comparison import Comparison
from nml_bridge.equivalence.formulas.draws import as_written
from nml_bridge.equivalence.formulas.outcome import Subexpression
from nml_bridge.errors import Location
from nml_bridge.model.expr import ZERO, Expr, Name, names
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Described, Event, Parameter
from nml_bridge.verify.equations.pairing import same_names
from nml_bridge.verify.equations.renaming import have_one_unit, with_leaders

_LONGEST_TEXT, _SHOWN_PARAMETERS = 140, 2
Places = tuple[Described, Described]  # the two equations or events in which the search began


def _where(*places: Location | None) -> str:
    known = dict.fromkeys(str(Location(PurePath(place.file).name, place.line)) for place in places if place)
    return f" ({' and '.join(known)})" if known else ""


def _code(expr: Expr) -> str:
    text = to_text(as_written(expr))
    return f"`{text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + '...'}`"


def _value(parameter: Parameter) -> str:
    return f"{parameter.value:.9g} {parameter.unit or ''}".removesuffix("dimensionless").strip()


def parameter_text(a: FlatModel, name: str, b: FlatModel, other: str) -> str:
    ours, theirs = a.parameters[name], b.parameters[other]
    label = f"{other} = " if other != name else ""
    return f"{name} is {_value(ours)} against {label}{_value(theirs)}{_where(ours.where, theirs.where)}"


def differing_parameters(
    a: FlatModel, b: FlatModel, tolerance: float, among: Collection[str] | None = None
) -> list[str]:
    """Describe the parameters that have one name and two values.

    They explain a difference, but never make one, since a name may mean two things.
    """
    return [
        parameter_text(a, name, b, other)
        for name, other in same_names(a.parameters, b.parameters).items()
        if (among is None or name in among)
        and have_one_unit(a, name, b, other)
        and not math.isclose(a.parameters[name].coherent, b.parameters[other].coherent, rel_tol=tolerance)
    ]


def parts_text(comparison: Comparison, parts: tuple[Subexpression, Subexpression], places: Places) -> str:
    """Describe the two parts that differ, with the parameters in them whose values do."""
    a, b = comparison.a, comparison.b
    x, y = (part.expr for part in parts)
    if isinstance(x, Name) and isinstance(y, Name) and x.name in a.parameters and y.name in b.parameters:
        return parameter_text(a, x.name, b, y.name)
    used = names(x, *(a.definitions[name] for name in dependency_order(a.definitions, names(x))))
    values = differing_parameters(a, b, comparison.tolerance, used)[:_SHOWN_PARAMETERS]
    if values and x == y:
        return ", and ".join(values)
    first, second = (_part_text(*each) for each in zip((a, b), parts, places, strict=True))
    return f"{first} against {second}" + "".join(f"; {text}" for text in values)


def _part_text(model: FlatModel, part: Subexpression, top: Described) -> str:
    owner = model.derived.get(part.owner) or model.states.get(part.owner) or top
    if isinstance(part.expr, Name) and part.expr.name in model.parameters:
        parameter = model.parameters[part.expr.name]
        return f"{part.expr.name} = {_value(parameter)}{_where(parameter.where)}"
    whole = _code(part.around)
    if part.owner in model.derived:
        whole = f"{part.owner} = {whole}"
    if part.expr != part.around:
        whole = f"{'nothing' if part.expr == ZERO else _code(part.expr)} in {whole}"
    return whole + _where(owner.where)


def event_text(comparison: Comparison, name: str) -> str:
    """Describe the first part that differs among the events that bear on a state or an event, if any."""
    ours, theirs = _bearing_on(comparison.a, name), _bearing_on(comparison.b, comparison.names.get(name, ""))
    for own, other, model in ((ours, theirs, comparison.a), (theirs, ours, comparison.b)):
        if len(own) > len(other) and (extra := [event for event in own if event not in other]):
            return f"only one has the event '{extra[0]}'{_where(model.events[extra[0]].where)}"
    pairs = [(n, n) for n in ours] if set(ours) == set(theirs) else zip(ours, theirs, strict=False)
    for own_name, other_name in pairs:
        events = comparison.a.events[own_name], comparison.b.events[other_name]
        for role, x, y in _corresponding_parts(comparison, *events):
            if comparison.outcome(x, y).verdict == "different":
                parts = comparison.smallest_parts(x, y)
                return f"in {role} of '{own_name}', {parts_text(comparison, parts, events)}"
    return ""


def _bearing_on(model: FlatModel, name: str) -> list[str]:
    return with_leaders(model, [n for n, e in model.events.items() if n == name or name in dict(e.affect)])


def _corresponding_parts(comparison: Comparison, a: Event, b: Event) -> Iterator[tuple[str, Expr, Expr]]:
    theirs = dict(b.affect)
    for state, value in dict(a.affect).items():
        if (other := comparison.states.get(state)) is not None:
            yield "the effect", value, theirs.get(other, Name(other))
    yield "the delay", a.delay or ZERO, b.delay or ZERO
    if a.condition and b.condition:
        yield "the condition", a.condition, b.condition
