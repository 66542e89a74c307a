"""Writing the component for a population of point cells whose equations were edited."""

from __future__ import annotations

from dataclasses import replace

from nml_bridge.biophysics.preparation import prepare
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.networks.components import ComponentWriter
from nml_bridge.lift.restore.instances import Instances
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.restore.source_info import SourceInfo
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ZERO, Expr, Name, Op, transform, walk
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.sets import SUM, SUM_PRE, operand, variable_of
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Derived
from nml_bridge.model.varying import Varying
from nml_bridge.sets.representative import representative

_INPUT = "the input"  # no model has such a name


def write_point_cell(
    draft: Draft, model: FlatModel, source: Source, over: str, original: Element, level: Level
) -> tuple[str, dict[str, str]]:
    """Write the cell of a population. Return its id, and where the states are in it."""
    for name, item in model.parameters.items():
        if isinstance(item, Varying) and item.over == over:
            raise NotApplicable(f"'{name}' differs between the cells of '{over}', which NeuroML makes alike")
    scope = prepare(_one_cell(model, over))
    draft.source_info = SourceInfo.of(scope, source, draft.source_info.standardizes)
    instances, key = Instances(draft.source_info, scope, {original.id: [""]}), (False, original.id)
    others, owners, draft.paths = draft.elements.pop(key, None), dict(draft.owners), {}

    def add_cell(level: Level) -> None:
        with draft.undone_on(NotApplicable):
            ComponentWriter(draft, instances, {original.id: level}).add_cell(
                original, instances.cells[original.id]
            )
            if draft.new_inputs:
                raise NotApplicable(f"a current was added to the equations of '{over}'")

    try:
        add_cell(level)
    except NotApplicable:  # a custom type can hold a current that would else be an input to each cell
        add_cell(Level.CUSTOM)
    draft.owners = owners
    written = draft.elements.pop(key)
    if others:
        draft.elements[key] = others
    return draft.add(written), dict(draft.paths)


def _one_cell(model: FlatModel, over: str) -> FlatModel:
    """Return one cell of a set as a model, which records the events that others follow.

    One input stands for all that is summed into the cell.
    """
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
    received = {
        n for event in model.events.values() if event.over != over for n in (*event.after, *event.after_pre)
    }
    received |= set(map(variable_of, model.recorded))
    columns = tuple(
        Column(name, name) for name, event in model.events.items() if name in received and event.over == over
    )
    return replace(representative(model, over), outputs=(OutputFile("heard", "heard", columns, "TIME_ID"),))
