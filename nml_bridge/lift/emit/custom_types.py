"""Writing cells, synapses, inputs and whole models as custom ComponentTypes, where nothing standard fits."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from nml_bridge.algebra.linear import linear_form
from nml_bridge.biophysics.roles import TEMPERATURE, V
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import reciprocal
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.write.component_type import Interface, Selection
from nml_bridge.formats.lems.write.flat_lems import write_lems
from nml_bridge.formats.lems.write.membrane import ANY_CAPACITANCE, with_membrane
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.lift.emit.draft import Draft, Placed
from nml_bridge.lift.restore.source_info import descriptive_children
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import FALSE, ZERO, Expr, Name, Op, add, names, sub, substitute, transform
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.variables import Derived, Event, State, Symbol

_CURRENT, _SILENCE, _SYNAPTIC = "the current", "the silence", "synaptic current"  # no model has such names
_PEER = "vpeer"


def _submodel_with_events(
    scope: Scope, roots: Iterable[str], own_events: Collection[str], given: Collection[str]
) -> FlatModel:
    """Cut out what the roots need, with their own events and any others that change the same states."""
    model, wanted, events = scope.model, list(roots), dict.fromkeys(own_events)
    while True:
        used = names(*(expr for name in events for expr in model.events[name].expressions()))
        changed = [state for name in events for state, _ in model.events[name].affect]
        piece = submodel(model, [*wanted, *used, *changed], given)
        more = [
            n
            for n, e in model.events.items()
            if n not in events and any(s in piece.states for s, _ in e.affect)
        ]
        if not more:
            return replace(
                piece, events={name: event for name, event in model.events.items() if name in events}
            )
        events |= dict.fromkeys(more)


def _refuse_foreign(draft: Draft, piece: FlatModel, origins: Mapping[str, str]) -> None:
    """Raise NotApplicable if the equations use another component's state, or have a delay."""
    foreign = [name for name in piece.states if name in draft.source_info.origins and name not in origins]
    if foreign:
        raise NotApplicable(f"it depends directly on '{foreign[0]}', which belongs to another part")
    if any(event.delay for event in piece.events.values()):
        raise NotApplicable("it has a delay that no connection carries")


def _local_names(draft: Draft, original: Element, origins: Mapping[str, str]) -> dict[str, str]:
    shared = (name for name, item in draft.source_info.model.derived.items() if item.is_parameter)
    return {
        **{name: name.removesuffix(f"_{original.id}") for name in shared},
        **{name: origin for name, origin in origins.items() if origin.isidentifier()},
    }


def _variables(piece: FlatModel) -> list[str]:
    return [*piece.states, *(name for name, item in piece.derived.items() if not item.is_parameter)]


def _component(original: Element, kind: str, attributes: Mapping[str, str], identifier: str = "") -> Element:
    return Element(
        kind, {"id": identifier or original.id, **attributes}, tuple(descriptive_children(original))
    )


def custom_cell(
    draft: Draft,
    scope: Scope,
    original: Element,
    origins: Mapping[str, str],
    more: Collection[str],
    senders: list[str],
) -> Placed:
    """Write a cell and its type. The scope's opaque names are the currents of its synapses and inputs.

    `more` are states that belong to no component, and go in this one. `senders` are the events that others
    receive, in any instance of the cell.
    """
    model, currents = scope.model, list(scope.opaque)
    own = [name for name in origins if name in model.states or name in model.derived]
    piece = _submodel_with_events(
        scope,
        [*own, *more],
        origins.keys() & model.events.keys(),
        {*currents, *scope.roles} - {scope.voltage},
    )
    _refuse_foreign(draft, piece, origins)
    if any(scheme.states[0] in piece.states for scheme in scope.schemes):
        raise NotApplicable("it holds a kinetic scheme")
    if any(leader not in piece.events for event in piece.events.values() for leader in event.after):
        raise NotApplicable("it receives events other than through a synapse")
    used = names(*piece.expressions())
    currents = [name for name in currents if name in used]
    resets = [
        name
        for name, event in piece.events.items()
        if any(state == scope.voltage for state, _ in event.affect)
    ]
    senders = senders or [name for name in piece.events if name.startswith("spike")] or resets
    selections, extra = {}, (element("Attachments", name="synapses", type="basePointCurrent"),)
    if currents:
        is_plain = model.dimension_of(currents[0]) == units.NONE
        selections = {
            _SYNAPTIC: Selection(
                f"synapses[*]/{'I' if is_plain else 'i'}", units.NONE if is_plain else units.CURRENT, "add"
            )
        }
        total: dict[str, Expr] = {**dict.fromkeys(currents, ZERO), currents[0]: Name(_SYNAPTIC)}
        piece = piece.mapped(lambda expr: _without_zeros(substitute(expr, total)))
        attached_type = "basePointCurrentDL" if is_plain else "basePointCurrent"
        extra = (element("Attachments", name="synapses", type=attached_type),)
    if not senders:  # jLEMS connects inputs only to a cell that can send
        piece, senders = replace(piece, events={**piece.events, _SILENCE: Event(FALSE)}), [_SILENCE]
    has_voltage = scope.voltage in {*piece.states, *piece.derived}
    interface = Interface(
        _type_name(draft, original),
        "baseCellMembPot" if has_voltage else "baseSpikingCell",
        selections=selections,
        exposures={scope.voltage: V} if has_voltage else {},
        exposed=_variables(piece),
        out_ports=dict.fromkeys(senders, "spike"),
    )
    if scope.voltage in piece.states:
        capacitance = _capacitance(piece, scope.voltage) if currents else ANY_CAPACITANCE
        interface = with_membrane(interface, model, scope.voltage, capacitance, senders)
    given = {name: symbol for name, symbol in scope.roles.items() if name in used and name != scope.voltage}
    given |= interface.inherited
    kind, emitted = draft.add_type(
        piece, interface, given, original, _local_names(draft, original, origins), extra
    )
    return _component(original, kind, emitted.attributes), dict(emitted.exposures)


def _capacitance(piece: FlatModel, potential: str) -> Expr | None:
    """Find the constant that divides the synaptic current, if that enters only the potential's equation."""
    model = replace(piece, states={**piece.states, _SYNAPTIC: State()})
    others = [state.derivative for name, state in piece.states.items() if name != potential]
    others += [expr for event in piece.events.values() for expr in event.expressions()]
    gain = (linear_form(model, piece.states[potential].derivative, {_SYNAPTIC}) or {}).get(_SYNAPTIC)
    if gain is None or model.varying_in(gain) or any(_SYNAPTIC in model.varying_in(e) for e in others):
        return None
    return reciprocal(gain)


def _without_zeros(expr: Expr) -> Expr:
    builders = {"+": add, "-": sub}
    return transform(expr, lambda n: builders[n.op](*n.args) if isinstance(n, Op) and n.op in builders else n)


def custom_current(
    draft: Draft,
    scope: Scope,
    current: Expr,
    original: Element,
    origins: Mapping[str, str],
    more: Collection[str] = (),
    peer: str = "",
) -> Placed:
    """Write a synapse or an input, and its type.

    The scope's roles come from its cell. `more` are further states that go in it, and `peer` is the potential
    of the cell at the other end.
    """
    model = scope.model
    weights = draft.source_info.weights
    own = [name for name in origins if name in model.states]
    outside = {*scope.roles, *weights, peer} - {""}
    piece = _submodel_with_events(
        scope, [*names(current), *own, *more], origins.keys() & model.events.keys(), outside
    )
    arrivals = [
        name
        for name, event in piece.events.items()
        if set(event.after) - piece.events.keys() or not (event.after or event.condition)
    ]
    if len(arrivals) > 1 or (arrivals and not origins):
        raise NotApplicable("it receives events by more than one way, or by none that NeuroML has")
    delays = names(*(piece.events[name].delay or ZERO for name in arrivals))  # the connections hold these
    piece = replace(
        piece,
        events={n: replace(e, after=(), delay=None) if n in arrivals else e for n, e in piece.events.items()},
    )
    unused = set(delays) - set(names(current, *piece.expressions()))
    piece = replace(piece, parameters={n: item for n, item in piece.parameters.items() if n not in unused})
    _refuse_foreign(draft, piece, origins)
    used = names(current, *piece.expressions())
    is_plain = draft.source_info.is_a(original, "basePointCurrentDL")
    symbol = Symbol("I", units.NONE) if is_plain else Symbol("i", units.CURRENT)
    is_synapse = not is_plain and bool(arrivals or peer or draft.source_info.is_a(original, "baseSynapse"))
    given = {name: role for name, role in scope.roles.items() if name in used}
    given |= {name: Symbol("weight", units.NONE) for name in used if name in weights}
    extra = [element("Property", name="weight", dimension="none", defaultValue="1")]
    if peer in used:
        extra.append(element("InstanceRequirement", name="peer", type="baseSynapse"))
    if not is_synapse and not arrivals:
        extra.append(element("EventPort", name="in", direction="in"))
    if not is_synapse:
        base = "basePointCurrentDL" if is_plain else "basePointCurrent"
    else:
        base = "baseGradedSynapse" if draft.source_info.is_a(original, "baseGradedSynapse") else "baseSynapse"
    if peer in used:  # the exporter knows the peer by this name, and a weight between spikes in this base
        base, rename = "baseGradedSynapse", {peer: Name(_PEER)}
        piece, current = piece.mapped(lambda expr: substitute(expr, rename)), substitute(current, rename)
    interface = Interface(
        _type_name(draft, original),
        base,
        selections={_PEER: Selection("peer/v", units.VOLTAGE)} if peer in used else {},
        exposures={_CURRENT: symbol},
        exposed=_variables(piece),
        in_ports=dict.fromkeys(arrivals, "in"),
    )
    piece = replace(piece, derived={**piece.derived, _CURRENT: Derived(current, symbol.dimension)})
    kind, emitted = draft.add_type(
        piece, interface, given, original, _local_names(draft, original, origins), tuple(extra)
    )
    paths = {name: exposure for name, exposure in emitted.exposures.items() if name != _CURRENT}
    return _component(original, kind, emitted.attributes), paths


def _type_name(draft: Draft, original: Element) -> str:
    return draft.type_name_for(original, f"{draft.shared_sets.get(original.id, original.id)}_type")


def custom_tissue(draft: Draft, scope: Scope, original: Element, network: Element) -> Placed:
    """Write a component that holds a network and gives it a temperature."""
    if not scope.temperature:
        raise NotApplicable(f"'{original.id}' gives its network something other than a temperature")
    origins = {name: origin for name, origin in draft.source_info.origins.items() if "/" not in origin}
    piece = _submodel_with_events(scope, [scope.temperature], origins.keys() & scope.model.events.keys(), ())
    _refuse_foreign(draft, piece, origins)
    interface = Interface(
        type_name(original), exposures={scope.temperature: TEMPERATURE}, exposed=list(piece.states)
    )
    extra = (
        element("Exposure", name="temperature", dimension="temperature"),
        element("Child", name="network", type="network"),
    )
    kind, emitted = draft.add_type(
        piece, interface, {}, original, _local_names(draft, original, origins), extra
    )
    component = _component(original, kind, emitted.attributes)
    return component.with_children([*component.children, network]), dict(emitted.exposures)


def write_whole_model(draft: Draft) -> None:
    """Write everything as one type, as flat LEMS has it. This can hold any model that LEMS can."""
    model = draft.source_info.model
    used = set(names(*model.expressions()))
    variables = [*model.states, *(name for name in model.derived if name not in used)]
    outputs = (*model.outputs, OutputFile("all", "all.dat", tuple(Column(name, name) for name in variables)))
    *parts, simulation = parse_xml(write_lems(replace(model, outputs=outputs)), "flat LEMS").children
    for file, written in zip(outputs, simulation.children, strict=True):
        for column, item in zip(file.columns, written.children, strict=True):
            if file.event_format:
                draft.ports[column.name] = (item.get("select"), item.get("eventPort"))
            else:
                draft.paths[column.name] = item.get("quantity")
    for part in parts:
        if part.tag not in ("Target", "Include"):
            draft.add(part)
    draft.target = simulation.get("target")
