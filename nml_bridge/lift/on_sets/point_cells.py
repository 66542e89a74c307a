"""A population of point cells whose equations were edited, as a component."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.scope import UnliftableError
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.restore.layout import Layout
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.components import ComponentWriter
from nml_bridge.lift.write.draft import Draft
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ZERO, Expr, Name, Op, transform, walk
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.sets import SUM, SUM_PRE, operand, variable_of
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Derived
from nml_bridge.model.varying import Varying
from nml_bridge.sets.representative import representative

_INPUT = "the input"  # no model has such a name


def point_cell(
    draft: Draft, model: FlatModel, source: Source, over: str, hint: Element, doubts: int
) -> tuple[str, dict[str, str]]:
    """Its id, and where the states are in it. `doubts` counts how often the result has failed the check."""
    for name, item in model.parameters.items():
        if isinstance(item, Varying) and item.over == over:
            raise UnliftableError(
                f"'{name}' differs between the cells of '{over}', which NeuroML makes alike"
            )
    draft.hints, scope = scope_of(_one_cell(model, over), None, source, draft.hints.standardizes)
    layout, key = Layout(draft.hints, scope, {hint.id: [""]}), (False, hint.id)
    others, draft.paths = draft.elements.pop(key, None), {}
    ComponentWriter(draft, layout, {hint.id: doubts}).add_cell(hint, layout.cells[hint.id])
    if draft.new_inputs:
        raise UnliftableError(f"a current was added to the equations of '{over}'")
    written = draft.elements.pop(key)
    if others:
        draft.elements[key] = others
    return draft.add(written), dict(draft.paths)


def _one_cell(model: FlatModel, over: str) -> FlatModel:
    """With one input in place of all that is summed into it, and recording the events that others follow."""
    own = [d.expression for d in model.derived.values() if d.over == over]
    own += [state.derivative for state in model.states.values() if state.over == over]
    sums = [node for expr in own for node in walk(expr) if isinstance(node, Op) and node.op in (SUM, SUM_PRE)]
    if first := min(sums, key=lambda node: node.op != SUM, default=None):

        def as_input(node: Expr) -> Expr:
            return Name(_INPUT) if node == first else node

        dimension = model.dimension_of(operand(first))
        current = Derived(ZERO, dimension, f"synapses:input:0/{'I' if dimension == NONE else 'i'}", over=over)
        model = model.mapped(lambda expr: transform(expr, as_input))
        model = replace(model, derived={**model.derived, _INPUT: current})
    heard = {
        n for event in model.events.values() if event.over != over for n in (*event.after, *event.after_pre)
    }
    heard |= set(map(variable_of, model.recorded))
    columns = tuple(
        Column(name, name) for name, event in model.events.items() if name in heard and event.over == over
    )
    return replace(representative(model, over), outputs=(OutputFile("heard", "heard", columns, "TIME_ID"),))
