"""The stage of flattening that puts the variables in a paper's order, and gives them their final names."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from nml_bridge.flatten.equations.parameters import ParameterOrigin
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.interpretation import Interpretation
from nml_bridge.flatten.naming import choose_names, identifier, propose_name
from nml_bridge.flatten.outline import References, reference_to
from nml_bridge.flatten.short_names import shorten_names
from nml_bridge.fresh_names import numbered_name
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import CircularDefinitionError, dependency_order

# By id() of an element and the name of its attribute: the provisional name of the number, and its unit.
Attributes = Mapping[tuple[int, str], tuple[str, str]]


class Renamed(NamedTuple):
    """A model with its final names, which are also in `final_names`, by the provisional ones.

    `former_names` has the final name for each that would have been longer.
    """

    model: FlatModel
    final_names: dict[str, str]
    former_names: dict[str, str]


def shorten_by_role(interpretation: Interpretation, names: Mapping[str, str]) -> dict[str, str]:
    """Shorten the names that are too long, but keep the part of each that says what it is."""
    patterns = {}
    for name in names:
        source = interpretation.sources[name]
        pattern, family, owner = propose_name(source, interpretation.events.handlers.get(name))
        is_id = pattern != "$" and not owner.type.is_a("baseGate", "subGate", "KSState", "KSTransition")
        patterns[name] = pattern, "" if is_id else identifier(family)
    return shorten_names(names, patterns)


def rename(
    interpretation: Interpretation,
    model: FlatModel,
    shorten: Callable[[dict[str, str]], dict[str, str]],
    suffixes: Mapping[str, str] | None = None,
) -> Renamed:
    """Order and name the variables. Some need `suffixes`, and `shorten` has the last word on the names."""
    sources, events = interpretation.sources, interpretation.events
    parameters = sorted(model.parameters, key=lambda n: _position(sources[n]) if n in sources else (-1, 0))
    currents_last = sorted(model.derived, key=lambda name: _last_serial(sources[name].instance))
    derived = dependency_order({name: model.derived[name].expression for name in currents_last})
    model = replace(
        model,
        parameters={name: model.parameters[name] for name in parameters},
        derived={name: model.derived[name] for name in derived},
    )
    as_read = [name for name in events.events if name in model.events]
    everything = [*model.states, *model.parameters, *model.derived, *as_read, *model.events]
    full_names = choose_names(
        {name: sources[name] for name in everything if name in sources},
        events.handlers,
        interpretation.equations.external_inputs.parameters,
    )
    for name, suffix in (suffixes or {}).items():
        if name in full_names and f"_{suffix}" not in full_names[name]:
            full_names[name] = numbered_name(f"{full_names[name]}_{suffix}", set(full_names.values()))
    final_names = shorten(full_names)
    model = model.renamed(final_names)
    try:
        model.start_definitions  # noqa: B018  (raises here, so that a circle is reported by final names)
    except CircularDefinitionError as error:
        where = (model.states.get(error.cycle[0]) or model.derived[error.cycle[0]]).where
        raise error.located(where, "the initial values have a ") from None
    former = {full_names[name]: final for name, final in final_names.items() if final != full_names[name]}
    return Renamed(model, final_names, former)


def outline_references(
    model: FlatModel, attributes: Attributes, final_names: Mapping[str, str], starts: Mapping[str, str]
) -> References:
    """Say what the outline has in place of each number, such as `=g_na mS_per_cm2`.

    `starts` gives the state for each parameter that has become that state's initial value.
    """
    references = {}
    for key, (name, unit) in attributes.items():
        if final := final_names.get(starts.get(name, name)):
            references[key] = reference_to(final, model.dimension_of(final), unit)
    return references


def _last_serial(instance: Instance) -> tuple[int, int]:
    """Return a key that sorts an instance just after the parts that it was made with."""
    parts = (part for slot in instance.slots.values() for part in slot if not part.is_attached)
    return max((_last_serial(part)[0] for part in parts), default=instance.serial), -instance.serial


def _position(source: ParameterOrigin) -> tuple[int, int]:
    """Return a key for the order of the document, except that a cell's capacitance comes first."""
    instance = source.instance
    if instance.type.is_a("specificCapacitance"):
        instance = instance.within("baseCell") or instance
    declared = list(instance.type.declared("Parameter", "Constant"))
    return instance.serial, declared.index(source.name) if source.name in declared else len(declared)
