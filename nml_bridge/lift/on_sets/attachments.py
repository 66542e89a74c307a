"""Inputs and synapses whose equations were typed or edited, as components and their places."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from nml_bridge.biophysics.scope import INSIDE, Scope, UnliftableError, V
from nml_bridge.biophysics.stimuli import find_generators
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.on_sets.membrane import traced
from nml_bridge.lift.restore.source import Source
from nml_bridge.lift.write.custom_types import custom_current
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.networks import generator_element
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import Expr, Name, Op, names, neg, total, walk
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import SUM, operand
from nml_bridge.model.units import NONE
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying
from nml_bridge.sets.representative import representative

_MOST_DIFFERENT = 1000


@dataclass
class Attachment:
    """A component, and the rows of a set that it stands for. `paths` lead from it to the model's states."""

    component: str
    rows: list[int]
    paths: dict[str, str] = field(default_factory=dict)
    times: list[float] = field(default_factory=list)


def alone(model: FlatModel, over: str, row: int) -> FlatModel:
    """One member of a set, to which the states of all others are parameters."""
    one = representative(model, over, row)
    values = one.start_values()
    foreign = [name for name in one.states if model.set_of(name) != over]
    given = {n: Parameter(values[n], "mV" if n in _potentials(model) else None) for n in foreign}
    return replace(
        one,
        parameters={**one.parameters, **given},
        states={name: state for name, state in one.states.items() if name not in given},
        events={name: event for name, event in one.events.items() if model.set_of(name) == over},
    )


def _potentials(model: FlatModel) -> list[str]:
    return [
        *(cable.potential for cable in model.cables.values()),
        *(n for n, s in model.states.items() if s.origin == "v"),
    ]


def current_of(model: FlatModel, over: str) -> Expr | None:
    """What each member of a set adds to the currents of its cell."""
    terms = [
        Name(operand(term)) if sign > 0 else neg(Name(operand(term)))
        for cable in model.cables.values()
        for sign, term in cable.point_currents
        if term.op == SUM and model.set_of(operand(term)) == over
    ]
    if not model.layout.compartments_of(over):
        sums = (
            node
            for expr in model.expressions()
            for node in walk(expr)
            if isinstance(node, Op) and node.op == SUM
        )
        terms = list(
            dict.fromkeys(Name(operand(node)) for node in sums if model.set_of(operand(node)) == over)
        )
    return total(terms) if terms else None


class AttachmentWriter:
    def __init__(self, draft: Draft, model: FlatModel, source: Source | None, over: str) -> None:
        self.draft, self.model, self.source, self.over = draft, model, source, over
        self.varying = [n for n, p in model.parameters.items() if isinstance(p, Varying) and p.over == over]

    def _scope(self, row: int) -> Scope:
        draft = self.draft
        draft.hints, scope = scope_of(
            alone(self.model, self.over, row), None, self.source, draft.hints.standardizes
        )
        states = self.model.states
        roles = {name: V for name in _potentials(self.model) if name in scope.model.parameters}
        pools = (
            n for n in scope.model.parameters if n in states and states[n].origin.endswith("/concentration")
        )
        return scope.with_roles({**roles, **dict.fromkeys(pools, INSIDE["ca"])})

    def inputs(self, current: Expr, hint: Element) -> list[Attachment]:
        """Rows with other values get another component."""
        columns = [self.model.layout.written(self.model.parameters[name]).tolist() for name in self.varying]
        alike: dict[tuple[float, ...], list[int]] = {}
        for row in range(self.model.layout.size(self.over)):
            alike.setdefault(tuple(column[row] for column in columns), []).append(row)
        if len(alike) > _MOST_DIFFERENT:
            raise UnliftableError(
                f"each of {len(alike)} members of '{self.over}' would need an input of its own"
            )
        return [found for rows in alike.values() for found in self._inputs(current, hint, rows)]

    def _inputs(self, current: Expr, hint: Element, rows: list[int]) -> list[Attachment]:
        draft, scope = self.draft, self._scope(rows[0])
        hint, is_new = hint if hint.tag else element("input", id=f"{self.over}_input"), not hint.tag
        generators = None if scope.model.states else find_generators(scope, current)
        if generators is None:
            draft.hints.weights = set()
            written, paths = custom_current(draft, scope, current, hint, {}, list(scope.model.states))
            draft.notices.append(
                f"the input of '{self.over}' is no pulse, ramp or sine, so it gets a custom ComponentType"
            )
            return [Attachment(draft.add(written, is_new), rows, paths)]
        is_plain = self.model.dimension_of(names(current)[0]) == NONE
        like = Element("", {"id": hint.id}) if is_new else hint
        return [
            Attachment(
                draft.add(generator_element(g, is_plain, like), is_new),
                rows,
                times=[g.times["delay"] + g.times["duration"] / 3],
            )
            for g in generators
        ]

    def synapse(self, current: Expr, hint: Element, weights: set[str], timing: set[str]) -> Attachment:
        """It takes the place of `hint`. Its connections give the `weights`, and the delays in `timing`."""
        draft, scope, model = self.draft, self._scope(0), self.model
        for name in set(self.varying) - weights - timing:
            raise UnliftableError(
                f"'{name}' differs between connections, to which NeuroML gives only weights and delays"
            )
        origins = {
            name: item.origin or name for name, item in traced(model).items() if item.over == self.over
        }
        peers = [
            n
            for n in names(*scope.model.expressions())
            if n.removesuffix("_pre") in _potentials(model) and n not in model.states
        ]
        draft.hints.weights = weights
        written, paths = custom_current(draft, scope, current, hint, origins, peer=next(iter(peers), ""))
        if draft.add(written) != hint.id:
            raise UnliftableError(f"{hint.label} serves several projections, which were not edited alike")
        draft.notices.append(
            f"{hint.label} is written as a custom ComponentType, since its equations were edited"
        )
        return Attachment(hint.id, list(range(model.layout.size(self.over))), paths)
