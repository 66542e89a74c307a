"""A model with nothing left in it that would act on a clamped cell from outside, or reset it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nml_bridge.biophysics.membrane_equation import MembraneEquation, MembraneTerm
from nml_bridge.biophysics.stimuli import is_clamp_input, remove_stimuli
from nml_bridge.errors import listed
from nml_bridge.graphs import along, reachable
from nml_bridge.model.expr import FALSE, ZERO, Expr, Name, Num, Op, substitute, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.variables import Event


def without_stimuli(model: FlatModel, potentials: Collection[str]) -> FlatModel:
    """`potentials` are states. Its notices say what was switched off that is not plainly a stimulus."""
    quiet, off = remove_stimuli(model, potentials)
    told = [n for n in off if n in model.parameters and np.any(model.layout.values(model.parameters[n]))]
    responsive = _following(quiet, potentials)
    for potential in potentials:
        membrane = MembraneEquation(quiet, potential)
        inputs = [term for term in membrane.terms if is_clamp_input(membrane, term, potentials, responsive)]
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
    edges = (
        (read, name) for name, state in model.states.items() for read in model.varying_in(state.derivative)
    )
    return frozenset(reachable(potentials, along(edges)))


def _without(model: FlatModel, terms: list[MembraneTerm]) -> FlatModel:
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
