"""Writing the inputs and synapses of a set as components, where their equations were typed or edited."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nml_bridge.biophysics.calcium import pools_by_origin
from nml_bridge.biophysics.generators import find_generators
from nml_bridge.biophysics.potentials import membrane_potentials
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import INSIDE, V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.emit.custom_types import custom_current
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.emit.network import generator_element
from nml_bridge.lift.emit.synapses import standard_synapse
from nml_bridge.lift.networks.rows import group_alike
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.restore.source_info import SourceInfo
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Expr, Name, Op, names, neg, total, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.layout import Indices, Values
from nml_bridge.model.sets import SUM, SUM_PRE, operand
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying
from nml_bridge.sets.representative import representative


@dataclass
class Attachment:
    """A component, and the rows of a set that it stands for. `paths` lead from it to the model's states."""

    component: str
    rows: Indices
    paths: dict[str, str] = field(default_factory=dict)


def current_of(model: FlatModel, over: str, is_pre: bool = False) -> Expr | None:
    """Return what each member of a set adds to the currents of the cell at one of its ends."""
    operator, host = SUM_PRE if is_pre else SUM, model.layout.link(over, is_pre).to
    if model.layout.compartments_of(host):
        terms = [
            Name(operand(term)) if sign > 0 else neg(Name(operand(term)))
            for cable in model.cables.values()
            for sign, term in cable.point_currents
            if term.op == operator and model.set_of(operand(term)) == over
        ]
    else:
        used = dependencies(model, [name for name, state in model.states.items() if state.over == host])
        nodes = (node for name in used if name in model.equations for node in _sums_in(model, name, operator))
        terms = [
            Name(name) for name in sorted({operand(node) for node in nodes}) if model.set_of(name) == over
        ]
    return total(terms) if terms else None


def _sums_in(model: FlatModel, name: str, operator: str) -> Iterator[Op]:
    nodes = (node for expr in model.equations[name].expressions() for node in walk(expr))
    return (node for node in nodes if isinstance(node, Op) and node.op == operator)


class AttachmentWriter:
    """Writes the components for the set of inputs or connections `over`."""

    def __init__(self, draft: Draft, model: FlatModel, source: Source | None, over: str) -> None:
        self.draft, self.model, self.source, self.over = draft, model, source, over
        self.varying = [n for n, p in model.parameters.items() if isinstance(p, Varying) and p.over == over]
        self.potentials = membrane_potentials(model)

    def scope_of_row(self, row: int) -> Scope:
        """Show one member of the set, to which the states of all others are parameters."""
        model, draft, one = self.model, self.draft, representative(self.model, self.over, row)
        values = one.start_values()
        foreign = [name for name in one.states if model.set_of(name) != self.over]
        given = {name: Parameter(values[name], "mV" if name in self.potentials else None) for name in foreign}
        alone = replace(
            one,
            parameters={**one.parameters, **given},
            states={name: state for name, state in one.states.items() if name not in given},
            events={name: event for name, event in one.events.items() if model.set_of(name) == self.over},
        )
        scope = prepare(alone)
        draft.source_info = SourceInfo.of(scope, self.source, draft.source_info.standardizes)
        roles = dict.fromkeys(self.potentials, V) | {
            n: INSIDE[ion] for n, ion in pools_by_origin(model).items()
        }
        return scope.with_roles({name: role for name, role in roles.items() if name in given})

    def write_inputs(
        self, current_at: Callable[[int], Expr], original: Element, populations: Indices
    ) -> list[Attachment]:
        """Write the inputs, with other components for each population and each combination of values."""
        layout = self.model.layout
        columns: list[Indices | Values] = [
            populations,
            *(layout.written(self.model.parameters[name]) for name in self.varying),
        ]
        groups = group_alike(columns, layout.size(self.over), f"the inputs of '{self.over}'")
        return [
            found
            for rows in groups
            for found in self._write_alike_inputs(current_at(rows[0]), original, rows)
        ]

    def _write_alike_inputs(self, current: Expr, original: Element, rows: Indices) -> list[Attachment]:
        draft, scope = self.draft, self.scope_of_row(int(rows[0]))
        is_new = not original.tag
        if is_new:
            original = element("input", id=f"{self.over}_input")
        generators = None if scope.model.states else find_generators(scope, current)
        if generators is None:
            draft.source_info.weights = set()
            written, paths = custom_current(draft, scope, current, original, {}, list(scope.model.states))
            draft.notices.append(
                f"the input of '{self.over}' is no pulse, ramp or sine, so it gets a custom ComponentType"
            )
            return [Attachment(draft.add(written, is_new), rows, paths)]
        is_plain = draft.source_info.is_a(original, "basePointCurrentDL") or (
            isinstance(current, Name)
            and self.model.dimension_of(current.name) == NONE
            and self.source is not None
        )
        like = Element("", {"id": original.id}) if is_new else original
        return [Attachment(draft.add(generator_element(g, is_plain, like), is_new), rows) for g in generators]

    def write_synapse(
        self, current: Expr, original: Element, weights: set[str], timing: set[str], level: Level
    ) -> Attachment:
        """Write a synapse in place of `original`.

        Its connections give the `weights`, and the delays in `timing`.
        """
        draft, scope, model = self.draft, self.scope_of_row(0), self.model
        if others := set(self.varying) - weights - timing:
            raise NotApplicable(
                f"'{min(others)}' differs between connections, to which NeuroML gives only weights and delays"
            )
        origins = {
            name: item.origin or name for name, item in model.equations.items() if item.over == self.over
        }
        peers = [
            n
            for n in names(*scope.model.expressions())
            if n.removesuffix("_pre") in self.potentials and n not in model.states
        ]
        draft.source_info.weights = weights
        standard = level <= Level.PATCH and standard_synapse(
            draft, scope, current, scope.model.states, original
        )
        written, paths = standard or custom_current(
            draft, scope, current, original, origins, peer=next(iter(peers), "")
        )
        if draft.add(written) != original.id:
            raise NotApplicable(f"{original.label} serves several projections, which were not edited alike")
        if not standard:
            subject = f"each synapse of '{self.over}'" if original.id in draft.shared_sets else original.label
            draft.notices.append(
                f"{subject} is written as a custom ComponentType, since its equations were edited"
            )
        return Attachment(original.id, np.arange(model.layout.size(self.over)), paths)
