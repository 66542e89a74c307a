"""Mistakes in the use of sets: what an equation cannot read, and members without a value."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from nml_bridge.algebra.dimensions import DimensionError, equations, infer
from nml_bridge.errors import BridgeError, Problem
from nml_bridge.model import units
from nml_bridge.model.expr import ONE, ZERO, Expr, Name, Num, Op, names, transform
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import (
    AXIAL,
    OPERATORS,
    PRE,
    SUM_PRE,
    Attached,
    Compartments,
    Region,
    can_read,
    operand,
    point_currents,
    variable_of,
)
from nml_bridge.model.variables import Event, Parameter
from nml_bridge.model.varying import ByGroup, Varying

_Fault = tuple[str, str]  # the rest of a sentence about an equation or event, and a hint
ADDITIVE_DIMENSIONS = {
    whole.per(part) for whole in (units.CURRENT, units.CONDUCTANCE) for part in (units.NONE, units.AREA)
}
_CAPACITANCES = (units.CAPACITANCE, units.CAPACITANCE.per(units.AREA))


def check_sets(model: FlatModel) -> FlatModel:
    """Return the model, or raise what `set_problems` finds."""
    if problems := set_problems(model):
        raise BridgeError(problems)
    return model


def set_problems(model: FlatModel) -> list[Problem]:
    """List each breach of the rules of sets. The sets must exist, and link to members that exist."""
    if not model.sets:
        return []
    checker, problems = _Checker(model), []
    for owner, role, expression, _, where in equations(model):
        faults = checker.equation_faults(expression, model.set_of(owner))
        problems += [Problem(f"the {role} of '{owner}' {cause}", where, hint) for cause, hint in faults]
    for name, event in model.events.items():
        problems += [
            Problem(f"the event '{name}' {cause}", event.where, hint)
            for cause, hint in checker.event_faults(event)
        ]
    for name, parameter in model.parameters.items():
        try:
            _check_values(model, name, parameter)
        except BridgeError as error:
            problems += error.located(parameter.where).problems
    return list(dict.fromkeys(problems))


def check_column(model: FlatModel, name: str) -> None:
    """Refuse an output column that does not name one value."""
    over, (_, at, place) = model.set_of(name), name.partition("@")
    if over and at:
        model.layout.member(over, place)
    elif at:
        raise BridgeError(f"'{variable_of(name)}' is over no set, so it has no member '{place[:80]}'")
    elif over and model.layout.size(over) != 1:
        raise BridgeError(f"'{name}' has a value for each member of '{over}'", hint=f"name one, as {name}@0")


def additive(model: FlatModel) -> set[str]:
    """The derived variables that are currents or conductances, and so are zero outside their region."""
    known = {name: model.dimension_of(name) or units.NONE for name in ("t", *model.parameters, *model.states)}
    for name, expression in model.definitions.items():
        with suppress(DimensionError):
            if dimension := model.derived[name].dimension or infer(
                transform(expression, _relax_numbers), known.get, strict=True
            ):
                known[name] = dimension
    return {name for name in model.derived if known.get(name) in ADDITIVE_DIMENSIONS}


def _relax_numbers(expr: Expr) -> Expr:
    """Rewrite a node so that a number in a sum has whatever unit fits, and a function's value has none."""
    if not isinstance(expr, Op) or expr.op in ("*", "/", "^", "neg", *OPERATORS):
        return expr
    if expr.op not in ("+", "-", "piecewise") or not names(expr):
        return ONE
    return Op(expr.op, tuple(ZERO if isinstance(arg, Num) else arg for arg in expr.args))


def _over(name: str | None) -> str:
    return "over no set" if name is None else f"over '{name}'"


class _Checker:
    """Finds the faults of one equation or event at a time. `with_cable` are the sets seen with an `axial`."""

    def __init__(self, model: FlatModel) -> None:
        self.model, self.layout, self.additive = model, model.layout, additive(model)
        self.with_cable: set[str | None] = set()

    def pre_end(self, over: str | None) -> str | None:
        """The set in which the connections of a set start, or None if it is not of connections."""
        item = self.model.sets.get(over or "")
        return item.pre.to if isinstance(item, Attached) and item.pre else None

    def is_at_an_end(self, over: str | None, pre: bool) -> bool:
        """Whether any member of a set sits at the very end of a cable, and so on a junction."""
        is_attached = over is not None and isinstance(self.model.sets[over], Attached)
        return is_attached and bool((self.layout.ends(over or "", pre) >= 0).any())

    def equation_faults(self, expr: Expr, over: str | None) -> Iterator[_Fault]:
        beside_axial, pending = Counter(term for _, term in point_currents(expr)), [expr]
        while pending:
            node = pending.pop()
            if isinstance(node, Name):
                yield from self.access_faults(node.name, over)
            elif isinstance(node, Op) and node.op not in OPERATORS:
                pending += reversed(node.args)
            elif isinstance(node, Op) and node.op == AXIAL:
                yield from self.axial_faults(node, over)
            elif isinstance(node, Op) and node.op == PRE:
                if self.pre_end(over):
                    yield from self.access_faults(operand(node), over, pre=True)
                else:
                    yield f"uses pre(), but is {_over(over)}", "only a set of connections has a 'pre'"
            elif isinstance(node, Op):
                beside_axial[node] -= 1
                yield from self.sum_faults(node, over, beside_axial[node] >= 0)

    def access_faults(
        self, name: str, over: str | None, pre: bool = False, verb: str = "reads"
    ) -> Iterator[_Fault]:
        sets, owner = self.model.sets, self.model.set_of(name)
        if not can_read(sets, self.pre_end(over) if pre else over, owner):
            hint = f"add 'over: {owner}'" if over is None else ""
            if not pre and can_read(sets, owner, over):
                hint = f"write sum({name}), or {hint}" if hint else f"write sum({name})"
            elif not pre and self.pre_end(over) and can_read(sets, self.pre_end(over), owner):
                hint = f"write pre({name})"
            yield f"is {_over(over)}, and {verb} '{name}', which is over '{owner}'", hint
        elif owner and over and isinstance(sets[owner], Region) and name not in self.additive:
            outside = self.layout.index(over, owner, pre) < 0
            if outside.any():
                place = self.layout.label(over, int(outside.argmax()))
                hint = f"widen '{owner}', or put this equation over it"
                if name in self.model.derived:
                    hint += "; a current is zero outside its region, if its unit says that it is one"
                yield f"{verb} '{name}' outside its region '{owner}', as at {over}@{place}", hint

    def sum_faults(self, node: Op, over: str | None, is_point_current: bool) -> Iterator[_Fault]:
        name, pre = operand(node), node.op == SUM_PRE
        source = self.model.set_of(name)
        start = self.pre_end(source) if pre else source
        if start is None or source == over or not can_read(self.model.sets, start, over):
            kind = "connections that start in" if pre else "a set that lies within"
            yield (
                f"has {node.op}({name}), but '{name}' is {_over(source)}",
                f"it must be over {kind} this one",
            )
        elif self.layout.is_spatial(over) and self.is_at_an_end(source, pre) and not is_point_current:
            yield (
                f"has {node.op}({name}), but one of '{source}' is at the very end of a cable",
                f"write (axial(v, r) + {node.op}({name}))/area, or move that member into a compartment",
            )

    def axial_faults(self, node: Op, over: str | None) -> Iterator[_Fault]:
        model, potential, resistivity = self.model, operand(node), operand(node, 1)
        if not isinstance(model.sets.get(over or ""), Compartments):
            yield (
                f"uses axial(), but is {_over(over)}",
                "it must be over all the compartments of a morphology",
            )
        elif potential not in model.states or model.set_of(potential) != over:
            yield f"takes the axial current of '{potential}', which is no state variable over '{over}'", ""
        elif resistivity not in model.parameters:
            yield f"takes '{resistivity}' as a resistivity, which is no parameter", ""
        elif over in self.with_cable:
            yield f"has a second axial() over '{over}'", "name the first as a derived variable, and use that"
        else:
            self.with_cable.add(over)
            yield from self.access_faults(resistivity, over)

    def event_faults(self, event: Event) -> Iterator[_Fault]:
        model, over = self.model, event.over
        for state, _ in event.affect:
            yield from self.access_faults(state, over, verb="sets")
            if self.is_at_an_end(over, False) and any(state == c.potential for c in model.cables.values()):
                yield (
                    f"sets '{state}' at the very end of a cable, where it follows from the currents",
                    "move it inwards",
                )
        for leader in event.after:
            source = model.set_of(leader)
            if not can_read(model.sets, over, source) and not can_read(model.sets, source, over):
                hint = f"write pre({leader})" if self.pre_end(over) else ""
                yield f"is {_over(over)}, and cannot follow '{leader}', which is over '{source}'", hint
        for leader in event.after_pre:
            if not self.pre_end(over) or not can_read(model.sets, self.pre_end(over), model.set_of(leader)):
                yield f"is {_over(over)}, which has no 'pre' end at which '{leader}' happens", ""


def _check_values(model: FlatModel, name: str, parameter: Parameter) -> None:
    """Refuse a missing or non-finite value of a member, and a resistivity or capacitance not above zero."""
    import numpy as np

    layout, over = model.layout, parameter.over or ""
    is_resistivity = any(name == cable.resistivity for cable in model.cables.values())
    if not isinstance(parameter, Varying):
        if is_resistivity and not parameter.coherent > 0:
            raise BridgeError(f"the resistivity '{name}' must be greater than zero, not {parameter.value:g}")
        return
    if isinstance(parameter, ByGroup):
        covered = layout.cable(over).cover(*(group for group, _ in parameter.groups))
        if bare := [n for n, index in enumerate(layout.in_one_cell(over).tolist()) if index not in covered]:
            raise BridgeError(
                f"'{name}' has no value in {len(bare)} of the compartments of '{over}', as at"
                f" {name}@{layout.label(over, bare[0])}",
                hint="start with a value for 'all', or put it over a region",
            )
    values = np.asarray(layout.values(parameter))
    is_positive = is_resistivity or parameter.dimension in _CAPACITANCES
    wrong = ~np.isfinite(values) | (is_positive & (values <= 0))
    if wrong.any():
        first, wanted = int(wrong.argmax()), "greater than zero" if is_positive else "a finite number"
        found = layout.written(parameter)[first]
        raise BridgeError(f"{name}@{layout.label(over, first)} must be {wanted}, not {found:g}")
