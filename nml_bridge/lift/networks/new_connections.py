"""The projections for a set of connections that the source does not have, or cannot hold.

NeuroML gives each connection a weight and a delay, and nothing else. So one table becomes the weights, and
rows that differ in anything else, or that join other populations, get a projection of their own.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nml_bridge import limits
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.synapses import find_exponential_synapse
from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.outline import TABLE
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.fresh_names import fresh_name
from nml_bridge.lift.emit.custom_types import custom_current
from nml_bridge.lift.emit.draft import Draft, Level
from nml_bridge.lift.emit.synapses import synapse_element
from nml_bridge.lift.networks.attachments import AttachmentWriter
from nml_bridge.lift.networks.earlier_components import add_earlier_component, find_in_network
from nml_bridge.lift.networks.rows import CellDirectory, group_alike, holder_element
from nml_bridge.lift.request import Request
from nml_bridge.lift.restore.same_members import resolve_link
from nml_bridge.lift.restore.source_info import quantity
from nml_bridge.model import units
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, Op, mul, substitute, walk
from nml_bridge.model.flat import Outline
from nml_bridge.model.layout import Indices, Values
from nml_bridge.model.sets import PRE, Attached, operand, variable_of
from nml_bridge.model.variables import Parameter
from nml_bridge.model.varying import Varying
from nml_bridge.sets.evaluation import Evaluation
from nml_bridge.sets.representative import representative

# Given a row, and whether at its `pre` end: the current that it adds to the cell there, or None.
CurrentAt = Callable[[int, bool], Expr | None]
# The tag of a projection, its attributes, and those of each of its rows.
_Form = tuple[str, dict[str, str], dict[str, str]]


class ConnectionWriter:
    """Writes the synapses and projections of the set `over`. Afterwards `paths` lead to its states."""

    def __init__(
        self, draft: Draft, request: Request, over: str, current_at: CurrentAt, level: Level
    ) -> None:
        self.draft, self.model, self.earlier = draft, request.model, request.earlier
        self.over, self.current_at, self.level = over, current_at, level
        self.name = plain_identifier(f"{over}_synapse")
        self.arrivals = [e for e in self.model.events.values() if e.over == over and e.after_pre]
        self.holder = find_in_network(self.earlier, self.model.sets[over].origin)
        self.tables = self._tables_in_use()
        self.weight = self._choose_weight(request.given.outline)
        self.paths: dict[tuple[str, str], None] = {}

    def _tables_in_use(self) -> list[str]:
        """List the parameters that differ between members, and that a synapse needs besides its delay."""
        model = self.model
        own = {name: item for name, item in model.equations.items() if item.over == self.over}
        undelayed = {
            name: replace(e, delay=None, after_pre=()) for name, e in model.events.items() if name in own
        }
        synapse = replace(model, states={n: s for n, s in model.states.items() if n in own}, events=undelayed)
        needed = dependencies(synapse, own)
        return [
            name for name, item in model.parameters.items() if name in needed and isinstance(item, Varying)
        ]

    def _choose_weight(self, outline: Outline | None) -> str:
        """Take the source's weight, or else the connections' own table that has the most values.

        A time or a potential is no weight, unless it has too many values for a synapse each.
        """
        model = self.model
        networks = outline.document.all("network") if outline else []
        in_table = (row for network in networks for row in network.walk() if row.get(TABLE) == self.over)
        stated = (reference(row, "weight") for row in (*self.holder.children, *in_table))
        counts = {
            name: len(np.unique(model.layout.written(model.parameters[name])))
            for name in self.tables
            if model.set_of(name) == self.over
        }
        own = [
            name
            for name in sorted(counts, key=lambda name: -counts[name])
            if model.dimension_of(name) not in (units.TIME, units.VOLTAGE) or counts[name] > limits.VARIANTS
        ]
        return next((name for name in (*stated, *own) if name in model.parameters), "")

    def _column(self, name: str) -> Values:
        """Give a parameter's value for each row, in its own unit."""
        layout, item = self.model.layout, self.model.parameters[name]
        return layout.written(item)[layout.index(self.over, item.over)]

    def write(self, cells: CellDirectory) -> Iterator[tuple[Element, Indices]]:
        """Yield each projection, without an id, and the rows that it has."""
        model, item = self.model, self.model.sets[self.over]
        assert isinstance(item, Attached) and item.pre
        links = item.at, resolve_link(model, item.pre)
        columns: list[Values | Indices] = [cells.population_numbers(link) for link in links]
        columns += [self._column(name) for name in self.tables if name != self.weight]
        numbers = {"weight": self._column(self.weight)} if self.weight else {}
        if self.arrivals and (delay := self.arrivals[0].delay):
            numbers["delay"] = np.broadcast_to(Evaluation(model).of(delay, self.over), item.size)
        for rows in group_alike(columns, item.size, f"the connections of '{self.over}'"):
            tag, attributes, same = self._write_synapse(int(rows[0]))
            own = {name: column[rows] for name, column in numbers.items()}
            yield holder_element(tag, attributes, [cells.ends(link, rows) for link in links], own, same), rows

    def _write_synapse(self, row: int) -> _Form:
        options = [self._earlier_synapse, self._standard_synapse]
        failed = int(self.level)
        for option in options:
            try:
                with self.draft.undone_on(NotApplicable):
                    form, paths = option(row)
                    if failed:
                        failed -= 1
                        raise NotApplicable("this has already failed the check")
                    break
            except NotApplicable:
                continue
        else:
            form, paths = self._custom_synapse(row)
        self.paths |= dict.fromkeys(paths.items())
        return form

    def _earlier_synapse(self, row: int) -> tuple[_Form, dict[str, str]]:
        one, holder = representative(self.model, self.over, row), self.holder
        if not holder.children:
            raise NotApplicable("the source has no such projection")

        def components(item: Element) -> dict[str, str]:
            named = (name for name in ("synapse", "preComponent", "postComponent") if item.get(name))
            return {
                n: add_earlier_component(self.draft, self.earlier, item.get(n), one, self.over) for n in named
            }

        paths = {name: state.origin for name, state in self.model.states.items() if state.over == self.over}
        return (holder.tag, components(holder), components(holder.children[-1])), paths

    def _scope(self, row: int) -> tuple[Scope, Callable[[Expr], Expr]]:
        """Show one connection with a pure number for its weight. The function puts that into a formula."""
        model, weight = self.model, fresh_name("weight", self.model.parameters, self.model.equations)
        weighted: dict[str, Expr] = {}
        parameters = {**model.parameters, weight: Parameter(1.0, "dimensionless")}
        if self.weight:
            given = model.parameters[self.weight]
            parameters[self.weight] = Parameter(1.0, given.unit)
            is_pure = given.dimension in (None, units.NONE)
            weighted[self.weight] = Name(weight) if is_pure else mul(Name(weight), Name(self.weight))
        model = replace(model, parameters=parameters).mapped(lambda expr: substitute(expr, weighted))
        scope = AttachmentWriter(self.draft, replace(model, outline=None), None, self.over).scope_of_row(row)
        self.draft.source_info.weights = {weight}
        return scope, lambda expr: substitute(expr, weighted)

    def _peer(self, scope: Scope) -> str:
        """Name the parameter that stands for the potential at the `pre` end, if the synapse reads that."""
        own = (
            e for item in self.model.equations.values() if item.over == self.over for e in item.expressions()
        )
        read = {operand(n) for expr in own for n in walk(expr) if isinstance(n, Op) and n.op == PRE}
        peers = [name for name in scope.model.parameters if name not in self.model.parameters]
        return next((name for name in peers if name.rstrip("_").removesuffix("_pre") in read), "")

    def _standard_synapse(self, row: int) -> tuple[_Form, dict[str, str]]:
        (scope, weigh), draft = self._scope(row), self.draft
        current, weights = weigh(self.current_at(row, False) or ZERO), draft.source_info.weights
        if not self.arrivals:
            return self._gap_junction(scope, current, row), {}
        synapse = find_exponential_synapse(scope, current, scope.model.states, weights)
        if synapse is None:
            raise NotApplicable("it is no exponential synapse")
        for name, size in synapse.sizes.items():
            is_scaled = not math.isclose(size, 1)
            if is_scaled and name in map(variable_of, self.model.recorded):
                raise NotApplicable(f"'{name}' is recorded, and NeuroML would count it in another unit")
            if not math.isclose(size, draft.rescaled.get(name, 1.0 if self.paths else size)):
                raise NotApplicable(f"'{name}' would be counted in several units")
            if is_scaled:
                draft.rescaled[name] = size
        identifier = draft.add(synapse_element(synapse, element("synapse", id=self.name)), is_new=True)
        return ("projection", {"synapse": identifier}, {}), dict(synapse.states)

    def _gap_junction(self, scope: Scope, current: Expr, row: int) -> _Form:
        peer = self._peer(scope)
        if scope.model.states or not peer or self.current_at(row, True) is None:
            raise NotApplicable("it is no gap junction")
        start = {peer: 0.0, scope.voltage: 0.0}
        conductance = float(scope.at(current, start | {peer: 1.0}) - scope.at(current, start))
        junction = element(
            "gapJunction", id=self.name, conductance=quantity(float(f"{conductance:.13g}"), units.CONDUCTANCE)
        )
        return "electricalProjection", {}, {"synapse": self.draft.add(junction, is_new=True)}

    def _custom_synapse(self, row: int) -> tuple[_Form, dict[str, str]]:
        (scope, weigh), draft = self._scope(row), self.draft
        at_post, at_pre, peer = self.current_at(row, False), self.current_at(row, True), self._peer(scope)
        own = {name: name for name, item in self.model.equations.items() if item.over == self.over}
        if self.arrivals and (at_pre or peer):
            raise NotApplicable(f"the connections of '{self.over}' carry both spikes and a potential")
        original = element("baseSynapse" if self.arrivals else "baseGradedSynapse", id=self.name)
        written, paths = custom_current(draft, scope, weigh(at_post or ZERO), original, own, peer=peer)
        post = draft.add(written, is_new=True)
        draft.notices.append(
            f"the synapses of '{self.over}' are none of NeuroML's own, so they get a custom ComponentType"
        )
        if self.arrivals:
            return ("projection", {"synapse": post}, {}), paths
        back = element("silentSynapse", id="silent")
        if at_pre:
            if scope.model.states or not peer:
                raise NotApplicable(
                    f"the connections of '{self.over}' have states, and act on both their ends"
                )
            # Seen from the other cell, the two potentials change places.
            swapped = substitute(
                scope.inline(weigh(at_pre)), {peer: Name(scope.voltage), scope.voltage: Name(peer)}
            )
            back = custom_current(
                draft, scope, swapped, original.with_attributes(id=f"{self.name}_back"), own, peer=peer
            )[0]
        return (
            "continuousProjection",
            {},
            {"preComponent": draft.add(back, is_new=True), "postComponent": post},
        ), paths
