"""From NeuroML and LEMS to a FlatModel, by interpreting the LEMS definition of every type.

Start at `pipeline.py`, which calls the stages in order: interpret, assemble, follow jLEMS, simplify and
rename. jLEMS is the interpreter in jNeuroML, and LEMS means what it makes of it. `on_sets/` reduces a cable
or a large network to a small stand-in, and calls the same stages on that.

These words are used throughout:

- The *target* is the cell, network or other component that is flattened.
- A target is *bare* if no simulation or network gives it what it needs. It gets that as parameters.
- A *core* type is one of NeuroML's own. Any other is *custom*.
- A model is *spelled out* if each cell and synapse has variables of its own, and otherwise *on sets*.
- A *provisional* name, such as `12:v`, identifies a variable until all are given their final names.
- The *outline* is the source's elements, which the model keeps so that they can be written back.

>>> from nml_bridge.model.element import element
>>> synapse = element("expOneSynapse", id="fast", gbase="1nS", erev="0mV", tauDecay="0.005s")
>>> model = flatten_document(Document(synapse, [synapse]))
>>> list(model.states), model.parameters["tauDecay"].value, model.parameters["tauDecay"].unit
(['g'], 5.0, 'ms')
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.interpretation import interpret
from nml_bridge.flatten.on_sets.choosing import can_be_spelled_out, has_cables, is_large
from nml_bridge.flatten.on_sets.grouping import Grouping
from nml_bridge.flatten.pipeline import flatten_instances
from nml_bridge.flatten.target import Target, choose_target
from nml_bridge.formats.lems.connection_tables.row_blocks import unpack_rows
from nml_bridge.formats.lems.read.document import Document, load_document
from nml_bridge.memory import collector_paused
from nml_bridge.model import units
from nml_bridge.model.flat import FlatModel


def flatten_file(
    path: Path,
    *,
    component: str | None = None,
    segment: str | None = None,
    temperature: str | float | None = None,
) -> FlatModel:
    """Load and flatten a NeuroML or LEMS file. `temperature` is text with a unit, or a number in K."""
    kelvin = (
        None
        if temperature is None
        else units.coherent_value(temperature, units.TEMPERATURE, "the temperature")
    )
    return flatten_document(load_document(path, packed=True), component, segment, kelvin)


@collector_paused()
def flatten_document(
    document: Document,
    component: str | None = None,
    segment: str | None = None,
    temperature: float | None = None,
    *,
    on_sets: bool | None = None,
    grouping: Grouping | None = None,
) -> FlatModel:
    """Flatten the component with this id, or else the one that the document is about.

    `segment` takes one segment of a cell, and `temperature` is in K. Cables are always on sets. A network of
    point cells is if `on_sets`, or by default if it is large. A `grouping` dictates what shares a set.
    """
    target = choose_target(document, component, one_cell=segment is not None)
    try:
        return _flatten_target(document, target, segment, temperature, on_sets, grouping)
    except RecursionError:
        raise BridgeError(
            "definitions build on each other in too long a chain", target.element.where
        ) from None
    except BridgeError as error:
        raise error.located(target.element.where) from None


def _flatten_target(
    document: Document,
    target: Target,
    segment: str | None,
    temperature: float | None,
    on_sets: bool | None,
    grouping: Grouping | None,
) -> FlatModel:
    if segment is not None:
        return _flatten_spelled_out(document, target, segment, temperature)
    if on_sets or has_cables(document, target.element):
        return _flatten_on_sets(document, target, temperature, grouping)
    if on_sets is None and is_large(document, target.element):
        try:
            return _flatten_on_sets(document, target, temperature, grouping)
        except BridgeError as refusal:
            # Either the source is faulty, which the second try says again, or it has what only instances can
            # follow, such as its own types of connection.
            if not can_be_spelled_out(target.element):
                raise
            notice = (
                f"the network is spelled out cell by cell, since sets cannot hold it: {refusal.problems[0]}"
            )
        model = _flatten_spelled_out(document, target, None, temperature)
        return replace(model, notices=(*model.notices, notice))
    return _flatten_spelled_out(document, target, None, temperature)


def _flatten_on_sets(
    document: Document, target: Target, temperature: float | None, grouping: Grouping | None
) -> FlatModel:
    from nml_bridge.flatten.on_sets.interpretation import interpret_on_sets
    from nml_bridge.flatten.on_sets.kept import FlatSource, keep_source
    from nml_bridge.flatten.on_sets.pipeline import flatten_on_sets

    interpretation = interpret_on_sets(document, target, temperature, grouping=grouping)
    model, final_names = flatten_on_sets(interpretation, (), temperature)
    keep_source(FlatSource(interpretation, model, final_names))
    return model


def _flatten_spelled_out(
    document: Document, target: Target, segment: str | None, temperature: float | None
) -> FlatModel:
    document, packed = unpack_connections(document), target.element
    copies = (item for item in document.elements if item.where is packed.where and item.id == packed.id)
    target = replace(target, element=next(copies, packed))
    return flatten_instances(interpret(document, target, segment, temperature), (), temperature)


def unpack_connections(document: Document) -> Document:
    """Give each connection an element of its own, even if it was loaded as a row of a table."""
    unpacked = ((item, unpack_rows(item)) for item in document.elements)
    changed = {id(item): new for item, new in unpacked if new is not item}
    return document.with_replaced(changed) if changed else document
