"""Writing a flat model as one LEMS file, which plain jNeuroML runs.

The file has one ComponentType with all the equations, a network of one such component, and a simulation.

>>> from nml_bridge.formats.lems.xml import parse_xml
>>> from nml_bridge.model.parsing import parse
>>> from nml_bridge.model.variables import State
>>> text = write_lems(FlatModel("decay", states={"x": State(parse("-x"), parse("1"))}))
>>> [item.tag for item in parse_xml(text, "decay.xml").children if item.tag != "Include"]
['Target', 'ComponentType', 'decay_flat', 'network', 'Simulation']
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from nml_bridge import limits
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.identifiers import Identifiers, plain_identifier
from nml_bridge.formats.lems.portability.names import HOC_NAMES
from nml_bridge.formats.lems.portability.notices import portability_notices
from nml_bridge.formats.lems.portability.spellings import FLAT_TYPE
from nml_bridge.formats.lems.write.component_type import EmittedType, Interface, emit_type
from nml_bridge.formats.lems.write.fresh_events import with_fresh_events
from nml_bridge.formats.lems.write.kinetic_schemes import (
    OCCUPANCY,
    SchemeLayout,
    scheme_layouts,
    scheme_parts,
)
from nml_bridge.formats.lems.write.membrane import ANY_CAPACITANCE, with_membrane
from nml_bridge.formats.lems.write.quantities import Quantities
from nml_bridge.formats.lems.write.simulation import core_includes, simulation
from nml_bridge.formats.lems.write.unroll_for_jlems import TooLargeError, unroll
from nml_bridge.formats.lems.xml import to_xml
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import FALSE, Name
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.units import CAPACITANCE, TIME, VOLTAGE

_POPULATION = "model"
_INSTANCE = f"{_POPULATION}[0]"
_DELAY_TYPE = element(
    "ComponentType",
    element("Parameter", name="delay", dimension="time"),
    *(element("Path", name=end) for end in ("from", "to")),
    *(element("Text", name=port) for port in ("sourcePort", "targetPort")),
    element(
        "Structure",
        element("With", instance="from", **{"as": "a"}),
        element("With", instance="to", **{"as": "b"}),
        element(
            "EventConnection",
            **{"from": "a", "to": "b"},
            sourcePort="sourcePort",
            targetPort="targetPort",
            delay="delay",
        ),
    ),
    name="delayedEvent",
    extends="explicitConnection",
)


def flat_lems(model: FlatModel) -> tuple[str, tuple[str, ...]]:
    """Return the file for a user, at a step at which its cables are stable, and notices about running it.

    Flat LEMS is not applicable to a model that would be too large in it.
    """
    try:
        given = unroll(model, _file_name(model))
        stable = given.with_stable_step()
        stable.check()
        text, step = write_lems(stable.model), stable.model.settings.step
    except TooLargeError as error:
        raise NotApplicable(error.problems[0].message) from None
    if not model.morphologies:
        return text, tuple(portability_notices(text))
    changed = f", in place of {model.settings.step:g} ms" if step != model.settings.step else ""
    return text, (f"{given.step_requirement}; the file has {step:g} ms{changed}",)


def write_lems(model: FlatModel) -> str:
    """Return the file at the model's own step. A step at which its cables are unstable is refused."""
    unrolled = unroll(model, _file_name(model))
    unrolled.check()
    model = unrolled.model
    outputs = model.outputs or default_outputs(model)
    columns = [(column.name, file.event_format) for file in outputs for column in file.columns]
    ports = Identifiers().for_all(dict.fromkeys(name for name, is_event in columns if is_event))
    quantities = Quantities(extensible=True)
    layouts = scheme_layouts(model, quantities)
    in_schemes = {state: label for layout in layouts for state, label in layout.ids.items()}
    recorded = [*model.states, *(name for name, is_event in columns if not is_event)]
    name = plain_identifier(model.name, before_digit="x")
    interface = Interface(
        name + FLAT_TYPE,
        extends="baseCell",
        selections={state: path for layout in layouts for state, path in layout.selections.items()},
        exposed=[name for name in dict.fromkeys(recorded) if name not in in_schemes],
        out_ports=ports,
        reserved=[item.get("name") for layout in layouts for item in layout.lists],
    )
    if "v" in model.states.keys() - in_schemes and model.dimension_of("v") == VOLTAGE:
        is_capacitance = "C" in model.parameters and model.dimension_of("C") == CAPACITANCE
        capacitance = Name("C") if is_capacitance and model.parameters["C"].coherent > 0 else ANY_CAPACITANCE
        interface = with_membrane(interface, model, "v", capacitance, ports)
    emitted = emit_type(with_fresh_events(_with_every_port_in_use(model)), interface, quantities)
    schemes = [scheme_parts(model, layout, emitted, quantities) for layout in layouts]

    def quantity(column: Column) -> str:
        if column.name in in_schemes:
            return f"{_INSTANCE}/{in_schemes[column.name]}/{OCCUPANCY}"
        return f"{_INSTANCE}/{emitted.exposures[column.name]}"

    ids = Identifiers([*HOC_NAMES, *emitted.names.values()])
    component_id, network_id, simulation_id = ids.new(name), ids.new("network"), ids.new("simulation")
    children = tuple(child for _, components in schemes for child in components)
    body = [
        *(item for types, _ in schemes for item in types),
        *([_DELAY_TYPE] if emitted.links else []),
        _with_schemes(emitted.element, layouts),
        Element(interface.name, {"id": component_id, **emitted.attributes}, children),
        _network(network_id, component_id, emitted, quantities),
        simulation(
            simulation_id, network_id, model.settings, outputs, quantity, lambda c: (_INSTANCE, ports[c.name])
        ),
    ]
    head = [element("Target", component=simulation_id), *core_includes("Cells", "Networks", "Simulation")]
    return readable(to_xml(element("Lems", *head, *quantities.definitions(), *body)))


def readable(text: str) -> str:
    """Return XML text as it is, or refuse it if it is larger than our own reader accepts."""
    sizes = (
        (len(text.encode()), limits.FILE_BYTES, "bytes"),
        (text.count("<") - text.count("</"), limits.XML_ELEMENTS, "elements"),
    )
    for size, limit, what in sizes:
        if size > limit:
            raise TooLargeError(f"as XML the model has {size:,} {what}, and the limit is {limit:,}")
    return text


def default_outputs(model: FlatModel) -> tuple[OutputFile, ...]:
    """Record every state, with those of interest first; or the derived variables, if there is no state."""
    chosen = sorted(model.states, key=lambda name: not model.states[name].of_interest) or list(model.derived)
    columns = tuple(Column(name, name) for name in chosen)
    return (OutputFile("output", _file_name(model), columns),)


def _file_name(model: FlatModel) -> str:
    return f"{plain_identifier(model.name)}.dat"


def _with_every_port_in_use(model: FlatModel) -> FlatModel:
    """Give a false condition to each event without a cause. jLEMS makes a port only if something sends."""
    events = {
        name: replace(event, condition=FALSE) if event.condition is None and not event.after else event
        for name, event in model.events.items()
    }
    return replace(model, events=events)


def _with_schemes(component_type: Element, layouts: Sequence[SchemeLayout]) -> Element:
    *head, dynamics = component_type.children
    lists = [item for layout in layouts for item in layout.lists]
    dynamics = dynamics.with_children([*dynamics.children, *(layout.declaration for layout in layouts)])
    return component_type.with_children([*head, *lists, dynamics])


def _network(identifier: str, component: str, emitted: EmittedType, quantities: Quantities) -> Element:
    delays = [
        element(
            _DELAY_TYPE.get("name"),
            **{"from": _INSTANCE, "to": _INSTANCE},
            sourcePort=link.source_port,
            targetPort=link.target_port,
            delay=quantities.text(link.delay, TIME),
        )
        for link in emitted.links
    ]
    population = element("population", id=_POPULATION, component=component, size="1")
    return element("network", population, *delays, id=identifier)
