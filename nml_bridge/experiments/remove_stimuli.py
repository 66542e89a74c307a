"""Removing all that would act on a clamped cell from outside, or reset it.

This goes further than `biophysics.stimuli`: it also removes the model's own electrodes and noise, switches
off events, and stops the time. A state is called responsive if the potentials move it.
"""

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
    """Return a model in which only the potentials, which are states, drive anything.

    Its notices say what was switched off that is not plainly a stimulus.
    """
    quiet, off = remove_stimuli(model, potentials)
    removed = [n for n in off if n in model.parameters and np.any(model.layout.values(model.parameters[n]))]
    responsive = _responsive_states(quiet, potentials)
    for potential in potentials:
        membrane = MembraneEquation(quiet, potential)
        inputs = [term for term in membrane.terms if is_clamp_input(membrane, term, potentials, responsive)]
        removed += [
            f"the constant {to_text(term.node)}" for term in inputs if not quiet.varying_in(term.node)
        ]
        removed += [
            term.label or to_text(term.node) for term in inputs if quiet.varying_in(term.node) & responsive
        ]
        quiet = _without_terms(quiet, inputs)
    notices = [f"the clamp is without {listed(list(dict.fromkeys(removed)))}"] if removed else []

    running = [quiet.states[name].derivative for name in responsive]
    if any("t" in quiet.varying_in(expr) for expr in running):
        notices.append("what still depends on the time is held as it is after the first step")
    if any(_resets(event, potentials) for event in model.events.values()):
        notices.append("the events that reset the potential are off under the clamp")

    def is_kept(event: Event) -> bool:
        """Whether an event is part of the response, as one that keeps a concentration above zero is."""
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


def _responsive_states(model: FlatModel, potentials: Collection[str]) -> frozenset[str]:
    """Return the potentials, and the states that they move, however indirectly."""
    edges = (
        (read, name) for name, state in model.states.items() for read in model.varying_in(state.derivative)
    )
    return frozenset(reachable(potentials, along(edges)))


def _without_terms(model: FlatModel, terms: list[MembraneTerm]) -> FlatModel:
    """Replace these terms by zero."""

    def zero_terms(expr: Expr) -> Expr:
        """Find the terms by identity, since an equal number may stand elsewhere."""
        if any(expr is term.node for term in terms):
            return ZERO
        return Op(expr.op, tuple(map(zero_terms, expr.args))) if isinstance(expr, Op) else expr

    derived, states = dict(model.derived), dict(model.states)
    for owner in {term.owner for term in terms}:
        if owner in derived:
            derived[owner] = replace(derived[owner], expression=zero_terms(derived[owner].expression))
        else:
            states[owner] = replace(states[owner], derivative=zero_terms(states[owner].derivative))
    return replace(model, derived=derived, states=states)
