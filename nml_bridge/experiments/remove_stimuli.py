"""A model with nothing left in it that would act on a clamped cell from outside, or reset it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nml_bridge.algebra.stimuli import unstimulated
from nml_bridge.errors import listed
from nml_bridge.experiments.membrane import Membrane, Term
from nml_bridge.model.expr import FALSE, ZERO, Expr, Name, Num, Op, names, substitute, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Event


def silenced(model: FlatModel, potentials: Collection[str]) -> FlatModel:
    """`potentials` are states. Its notices say what was switched off that is not plainly a stimulus."""
    quiet, off = unstimulated(model)
    told = [n for n in off if n in model.parameters and np.any(model.layout.values(model.parameters[n]))]
    responsive = _following(quiet, potentials)
    for potential in potentials:
        membrane = Membrane(quiet, potential)
        inputs = [term for term in membrane.terms if _is_input(membrane, term, potentials, responsive)]
        told += [f"the constant {to_text(term.node)}" for term in inputs if not quiet.varying_in(term.node)]
        told += [
            term.label or to_text(term.node) for term in inputs if quiet.varying_in(term.node) & responsive
        ]
        quiet = _without(quiet, inputs)
    notices = [f"the clamp is without {listed(list(dict.fromkeys(told)))}"] * bool(told)

    running = [quiet.states[name].derivative for name in responsive]
    if any("t" in quiet.varying_in(expr) for expr in running):
        notices.append("what still depends on the time is held as it is after the first step")
    if any(_resets(event, potentials) for event in model.events.values()):
        notices.append("the events that reset the potential are off under the clamp")

    def is_kept(event: Event) -> bool:
        """As one that keeps a concentration from falling below zero."""
        test = event.condition
        watches = test is None or (quiet.varying_in(test) & responsive and not uses(test, "random"))
        return bool(watches) and not _resets(event, potentials)

    events = {
        name: event if is_kept(event) else replace(event, condition=FALSE, after=(), after_pre=(), delay=None)
        for name, event in quiet.events.items()
    }
    states = {
        name: state if quiet.varying_in(state.derivative) - {"t"} else replace(state, derivative=ZERO)
        for name, state in quiet.states.items()
    }
    moment = {"t": Num(model.settings.step)}
    quiet = replace(quiet, states=states, events=events, notices=(*model.notices, *notices))
    return quiet.mapped(lambda expr: substitute(expr, moment))


def _resets(event: Event, potentials: Collection[str]) -> bool:
    return any(state in potentials and value != Name(state) for state, value in event.affect)


def _following(model: FlatModel, potentials: Collection[str]) -> frozenset[str]:
    """The potentials, and the states that they move, however indirectly."""
    found, reads = frozenset(potentials), {n: model.varying_in(s.derivative) for n, s in model.states.items()}
    while more := {name for name in reads if name not in found and reads[name] & found}:
        found |= more
    return found


def _is_input(
    membrane: Membrane, term: Term, potentials: Collection[str], responsive: frozenset[str]
) -> bool:
    """An electrode of the model's own, or a current that pays no heed to the cell, such as noise.

    A constant is one only among whole currents: in `0.04*v**2 + 5*v + 140` it is a part of one.
    """
    model = membrane.model
    read = model.varying_in(term.node)
    if read:
        return not read & responsive or ("t" in read and read <= {"t", *potentials})
    moving = [other for other in membrane.terms if membrane.potential in model.varying_in(other.node)]
    return all(
        other.label and (other.label in names(other.node) or membrane.has_driving_force(other.node))
        for other in moving
        if not uses(other.node, "axial")
    )


def _without(model: FlatModel, terms: list[Term]) -> FlatModel:
    def rest(expr: Expr) -> Expr:
        """By identity, since an equal number may stand elsewhere."""
        if any(expr is term.node for term in terms):
            return ZERO
        return Op(expr.op, tuple(map(rest, expr.args))) if isinstance(expr, Op) else expr

    derived, states = dict(model.derived), dict(model.states)
    for owner in {term.owner for term in terms}:
        if owner in derived:
            derived[owner] = replace(derived[owner], expression=rest(derived[owner].expression))
        else:
            states[owner] = replace(states[owner], derivative=rest(states[owner].derivative))
    return replace(model, derived=derived, states=states)
