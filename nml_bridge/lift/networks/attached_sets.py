"""Writing the input lists and projections of a model with sets, where they are not the source's own."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import partial

from nml_bridge.errors import NotApplicable
from nml_bridge.flatten.on_sets.grouping import component_of
from nml_bridge.flatten.on_sets.source_groups import rows_of
from nml_bridge.lift.emit.draft import Level
from nml_bridge.lift.networks.attachments import Attachment, AttachmentWriter, current_of
from nml_bridge.lift.networks.new_connections import ConnectionWriter
from nml_bridge.lift.networks.rows import CellDirectory, holder_element
from nml_bridge.lift.networks.writing import INTO_SYNAPSES, NetworkWriting, insert_in_order
from nml_bridge.lift.restore.own_components import USES
from nml_bridge.lift.restore.same_members import is_spike_source
from nml_bridge.lift.restore.source_info import NOTHING
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, Num, mul, neg, total
from nml_bridge.model.layout import Indices
from nml_bridge.model.sets import Attached


def with_attached(writing: NetworkWriting, network: Element, name: str, item: Attached) -> Element:
    """Write a set of inputs or synapses unless it is the source's own. Return the network with it."""
    model, source = writing.model, writing.source
    found = writing.restored.patterns.get(name, []) if writing.restored else []
    users = [user for pair in found[:1] for user in pair]
    original = next(
        (
            writing.info.components[u.get(k)]
            for u in users
            for k in USES
            if u.get(k) in writing.info.components
        ),
        NOTHING,
    )
    gone = {user.key for pair in found for user in pair if user.tag != "network"}
    without = network.with_children(
        c for c in network.children if c.key not in gone and not _is_row_of(c, found)
    )
    current = current_of(model, name)
    if is_spike_source(model, name) or (not source and (name, "spiking") in writing.places.names):
        return network
    if current is None and not (item.pre and current_of(model, name, is_pre=True)):
        return _leave_out(writing, name, network, without)
    if writing.is_unedited(name, original):
        return network
    writing.ids.update(child.id for child in without.children)
    directory, level = CellDirectory(model, without, writing.places), writing.level(name)
    if item.pre is None:
        inputs = AttachmentWriter(writing.draft, model, source, name).write_inputs(
            lambda row: _current_at(writing, name, row, False) or ZERO,
            original,
            directory.population_numbers(item.at),
        )
        return insert_in_order(without, [_input_list(writing, directory, name, each) for each in inputs])
    if original.tag and current and level < Level.REWRITE:
        with suppress(NotApplicable), writing.draft.undone_on(NotApplicable):
            _rewrite_synapses(writing, name, current, found, level)
            return network
    connections = ConnectionWriter(
        writing.draft, writing.request, name, partial(_current_at, writing, name), level
    )
    projections = [_with_id(writing, holder, name, rows) for holder, rows in connections.write(directory)]
    writing.places.names |= {(name, path): state for state, path in connections.paths}
    return insert_in_order(without, projections)


def _rewrite_synapses(
    writing: NetworkWriting, over: str, current: Expr, patterns: list[tuple[Element, Element]], level: Level
) -> None:
    """Write each synapse of a table anew under its own id, so that its projections can stay as they are."""
    weights, delays = (
        {reference(pattern, key) for _, pattern in patterns} - {""} for key in ("weight", "delay")
    )
    rows, size = defaultdict[str, list[int]](list), writing.model.layout.size(over)
    for holder, pattern in patterns:
        span = rows_of(pattern, size) or range(0)
        rows[component_of(holder, pattern)] += range(span.start, min(span.stop, size))
    if not rows.keys() <= writing.info.components.keys():
        raise NotApplicable(f"the source lacks a synapse of '{over}'")
    for name, model in writing.edited_components(over, rows).items():
        writer = AttachmentWriter(writing.draft, model, writing.source, over)
        synapse = writer.write_synapse(current, writing.info.components[name], weights, delays, level)
        writing.places.names |= {(over, path): state for state, path in synapse.paths.items()}


def _current_at(writing: NetworkWriting, over: str, row: int, is_pre: bool) -> Expr | None:
    """Return the current that a row adds to the cell at one of its ends, as NeuroML's cell takes it."""
    link = writing.model.layout.link(over, is_pre)
    if link.to not in writing.new_cells:
        current = current_of(writing.model, over, is_pre)
        is_opposed = is_pre and not writing.model.layout.compartments_of(link.to)  # as in sum(i) - sum_pre(i)
        return neg(current) if current and is_opposed else current
    cells = next(cells for cells in writing.new_cells[link.to] if link.members[row] in cells.members)
    own = {
        s: x
        for s, x in cells.currents.items()
        if s.is_pre == is_pre and writing.model.set_of(s.operand) == over
    }
    if is_pre and not all(isinstance(factor, Num) for factor in own.values()):
        raise NotApplicable(f"what '{over}' adds at its `pre` end is no plain current")
    return total([mul(factor, Name(s.operand)) for s, factor in own.items()]) if own else None


def _leave_out(writing: NetworkWriting, name: str, network: Element, without: Element) -> Element:
    """Drop a set that gives its cells no current. Raise if it acts on them in another way."""
    model, own = writing.model, writing.names_over(name)
    if not dependencies(model, [n for n in model.states if n not in own]).isdisjoint(own):
        raise NotApplicable(f"'{name}' acts on its cell other than by a current that is simply added")
    if writing.source and own and all(n in writing.source.names for n in own):
        before = writing.source.flattened
        there = before.set_of(writing.source.names[own[0]])
        if there and not current_of(before, there):  # such as a spike detector that only a file records
            return network
    states = [n for n in own if n in model.states]
    with_states = f" with {', '.join(states)}" if states else ""
    writing.draft.notices.append(f"'{name}' acts on no cell, so it is left out{with_states}")
    writing.draft.reported |= {("missing", state) for state in states}
    return without


def _input_list(
    writing: NetworkWriting, directory: CellDirectory, name: str, attachment: Attachment
) -> Element:
    ends = [directory.ends(writing.model.layout.link(name), attachment.rows)]
    writing.places.names |= {(name, path): state for state, path in attachment.paths.items()}
    holder = holder_element("inputList", {"component": attachment.component}, ends, {}, INTO_SYNAPSES)
    return _with_id(writing, holder, name, attachment.rows)


def _with_id(writing: NetworkWriting, holder: Element, over: str, rows: Indices) -> Element:
    identifier = writing.ids.new(over)
    writing.places.holders[identifier] = over, rows.tolist()
    return replace(holder, attributes={"id": identifier, **holder.attributes})


def _is_row_of(item: Element, patterns: list[tuple[Element, Element]]) -> bool:
    """Whether an element is an <explicitInput> that one of the patterns stood for."""
    return any(
        (item.tag, item.get("input"), str(item.where))
        == (pattern.tag, pattern.get("input"), str(pattern.where))
        for _, pattern in patterns
    )
