"""Notices of settings that have no effect, and of core types that do other than their names suggest."""

from __future__ import annotations

from collections import defaultdict

from nml_bridge.errors import did_you_mean, listed
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import Connection, InstanceTree
from nml_bridge.flatten.lint.ions import note_ions, note_scheme_start
from nml_bridge.flatten.naming import is_part_of_gate
from nml_bridge.flatten.target import Target
from nml_bridge.formats.lems.read.document import Document, type_name
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.formats.lems.read.vocabulary import note_unread
from nml_bridge.formats.lems.types import definition_name
from nml_bridge.model.element import Element
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel

_FACTORS = (
    "baseQ10Settings",
    "baseConductanceScaling",
    "baseGate",
    "baseBlockMechanism",
    "basePlasticityMechanism",
)
_SIMULATION_ATTRIBUTES = ("id", "type", "target", "step", "length", "seed", "description", "name")


def lint_settings(
    document: Document, target: Target, tree: InstanceTree, equations: InstanceEquations, model: FlatModel
) -> Notices:
    """Return the notices about a flattened source. Those about its parts apply only if jLEMS can run it."""
    notices = Notices()
    _note_units(document, notices)
    if target.simulation and target.is_simulated:
        _note_simulation(document, target.simulation, notices)
    if not tree.runs_in_jlems:
        return notices
    for instance in tree.instances:
        _note_unread_part(instance, equations, notices)
        _note_unused_attributes(instance, equations, notices)
        _note_placement(instance, notices)
        note_ions(instance, equations, notices)
    for link in tree.connections:
        _note_segments(link, notices)
    note_scheme_start(tree, equations, model, notices)
    _note_unused_assignments(tree, equations, notices)
    return notices


def _note_units(document: Document, notices: Notices) -> None:
    for item in (item for item in document.elements if item.tag in ("Unit", "Dimension")):
        found, name = Notices(), definition_name(item)
        note_unread(item, found)
        users = (part for other in document.elements if other is not item for part in other.walk())
        if found and any(text.endswith(name) for part in users for text in part.attributes.values()):
            notices += found


def _note_simulation(document: Document, simulation: Element, notices: Notices) -> None:
    first, *others = document.targets or [simulation]
    for other in (item for item in others if item.get("component") != first.get("component")):
        text = (
            f"this <Target> has no effect: as in jNeuroML, the first one, '{first.get('component')}', is run"
        )
        notices.add(other.where, text, f"choose it with --component {other.get('component')}")
    for name in (name for name in simulation.attributes if name not in _SIMULATION_ATTRIBUTES):
        text = f"the attribute '{name}' of {simulation.label} has no effect, here or in jNeuroML"
        notices.add(simulation.where, text, did_you_mean(name, _SIMULATION_ATTRIBUTES, 0.75) or "remove it")
    for item in (item for item in simulation.children if type_name(item) == "Meta" and item.get("method")):
        text = f"the method '{item.get('method')}' in <Meta> has no effect, here or in jNeuroML's own runs"
        notices.add(item.where, text, "choose one with --method")


def _note_unread_part(part: Instance, equations: InstanceEquations, notices: Notices) -> None:
    """Note a part that nothing reads, such as the Q10 settings of a gateKS or a passive channel's gates."""
    holder = part.parent
    if (
        holder is None
        or part in equations.consulted
        or not (part.type.is_a(*_FACTORS) or is_part_of_gate(part))
    ):
        return
    if holder in equations.consulted or holder.parent is None or holder.type.is_a("KSTransition"):
        text = (
            f"{part.element.label} has no effect, here or in jNeuroML: the type '{holder.type.name}' of"
            f" {holder.element.label} does not use it"
        )
        notices.add(
            part.element.where,
            text,
            "use a type that does, or build it into the rates"
            if part.type.is_a("baseQ10Settings")
            else "use a type that does, or remove it",
        )


def _note_unused_attributes(instance: Instance, equations: InstanceEquations, notices: Notices) -> None:
    element, kind, values = instance.element, instance.type, instance.component.values

    def note_no_effect(name: str, reason: str, advice: str) -> None:
        text = f"{name} of {element.label} has no effect, here or in jNeuroML: {reason}"
        notices.add(element.where, text, advice)

    shifts = kind.is_a("baseIonChannel", "baseChannelDensity", "baseChannelPopulation") and "vShift" in values
    if shifts and values["vShift"].value and (id(element), "vShift") not in equations.parameters.attributes:
        note_no_effect(
            "vShift",
            "no rate reads it",
            'shift the midpoints, or use rates with <Requirement name="vShift"/>',
        )
    if kind.is_core and kind.is_a("pinskyRinzelCA3Cell"):
        for shut in (name for name in ("gNmda", "gAmpa") if name in values and values[name].value):
            note_no_effect(shut, "nothing opens that conductance", "set it to 0")
    if kind.is_core and kind.is_a("stdpSynapse"):
        notices.add(
            element.where,
            f"{element.label} has no plasticity, here or in jNeuroML: it acts as an expTwoSynapse",
            "define a type of your own",
        )
    if kind.is_core and kind.is_a("basePynnSynapse") and instance.parent:
        cell = instance.parent
        for name in (name for name in ("tau_syn", "e_rev") if name in values):
            stated = [cell.component.values.get(f"{name}_{sign}") for sign in "EI"]
            if all(stated) and values[name] not in stated:
                text = (
                    f"{name}_E and {name}_I of {cell.element.label} have no effect, here or in jNeuroML:"
                    f" {element.label} uses its own {name} of {element.get(name)}"
                )
                notices.add(cell.element.where, text, "set it on the synapse")
    if instance.peers and any(h.port and h.assignments for h in equations.dynamics(instance).handlers):
        text = (
            f"{element.label} gets no spikes, here or in jNeuroML, where a continuous or electrical"
            " connection places it"
        )
        notices.add(element.where, text, "connect it by a <projection>")
    if kind.is_a("populationList") and element.get("size") not in ("", str(count := len(instance.members))):
        note_no_effect(
            "size", f"it has the {count} <instance>s that it lists", "list each cell, or leave out the type"
        )
    if kind.block("Dynamics").get("simultaneous") == "true" and any(
        equations.dynamics(part).handlers for part in (instance, *instance.in_stepping_order())
    ):
        text = (
            f"jNeuroML may drop the events of {element.label}, whose dynamics are marked as simultaneous;"
            " here they are kept"
        )
        notices.add(element.where, text, "remove that attribute")


def _note_placement(link: Instance, notices: Notices) -> None:
    """Note a stated population that differs from the path of an input or connection. Only the path counts."""
    element, holder = link.element, link.parent
    if holder is None or not link.type.is_core or not link.type.is_a("input", "connection"):
        return
    for stated, path in (
        ("population", "target"),
        ("presynapticPopulation", "preCellId"),
        ("postsynapticPopulation", "postCellId"),
    ):
        steps = [
            step.partition("[")[0] for step in element.get(path).split("/") if step not in ("", ".", "..")
        ]
        if steps and holder.element.get(stated, steps[0]) != steps[0]:
            text = (
                f"{stated} of {holder.element.label} has no effect, here or in jNeuroML: {path} leads to"
                f" '{steps[0]}'"
            )
            notices.add(element.where, text, "make them agree", topic=(holder, stated))


def _note_segments(link: Connection, notices: Notices) -> None:
    element, host = link.owner.element, link.target.parent or link.target
    for attribute, cell in (("segmentId", host), ("postSegmentId", host), ("preSegmentId", link.source)):
        if element.get(attribute, "0") == "0":
            continue
        if element.get(attribute) not in (item.id for item in cell.element.walk() if item.tag == "segment"):
            text = (
                f"{attribute} has no effect, here or in jNeuroML: {cell.element.label} is one compartment,"
                f" and has no segment {element.get(attribute)}"
            )
            notices.add(element.where, text, "correct or remove it", topic=(cell.component, attribute))


def _note_unused_assignments(tree: InstanceTree, equations: InstanceEquations, notices: Notices) -> None:
    """Note an <Assign> that nothing reads, such as a weight for a synapse whose type does not use one."""
    given: dict[tuple[Instance, int], list[tuple[Instance, str]]] = defaultdict(list)
    for instance in tree.instances:
        for name, (owner, rule) in instance.assigned.items():
            given[owner, id(rule)].append((instance, name))
    read = {
        kind: set(names(*equations.dynamics(item).expressions))
        for kind, item in {i.type: i for i in tree.instances if i.assigned}.items()
    }
    for (owner, _), targets in given.items():
        is_used = any(
            name not in i.type.values and (name in read[i.type] or equations.was_read(i, name))
            for i, name in targets
        )
        name, weight = targets[0][1], owner.component.values.get("weight")
        if not is_used and not (name == "weight" and weight and weight.value == 1):
            kinds = list(dict.fromkeys(f"'{item.type.name}'" for item, _ in targets))
            text = (
                f"the {name} that {owner.element.label} gives has no effect, here or in jNeuroML:"
                f" {listed(kinds)} uses no <Property> of that name"
            )
            notices.add(owner.element.where, text, "declare one, and use it", topic=(name, *kinds))
