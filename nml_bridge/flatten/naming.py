"""Choosing the shortest unambiguous names, in the style of a paper: m, alpha_m, g_na, v_pop_0.

Each variable proposes a pattern, such as `alpha_$`, and a family to fill it, such as the gate's name `m`.
Where several owners have the same family, qualifiers are added until they differ: first the current, then the
population, the cell and so on.

>>> requests = [
...     NameRequest("$", "m", False, owner="sodium gate", qualifiers=["na"]),
...     NameRequest("alpha_$", "m", False, owner="sodium gate", qualifiers=["na"]),
...     NameRequest("$", "m", False, owner="calcium gate", qualifiers=["cal"]),
...     NameRequest("$", "h", False, owner="other sodium gate", qualifiers=["na"]),
... ]
>>> assign_names(requests, fixed=())
['m_na', 'alpha_m_na', 'm_cal', 'h']
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from nml_bridge.flatten.dynamics.definition import Handler
from nml_bridge.flatten.equations.parameters import ParameterOrigin
from nml_bridge.flatten.instantiate.components import Component
from nml_bridge.flatten.instantiate.instance import MEMBERS, Instance
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.formats.lems.portability.spellings import name_as_meant
from nml_bridge.model.parsing import RESERVED_NAMES

# In these patterns $ stands for the name of the gate, current or ion that the value belongs to.
_PARTS_OF_GATES = {
    **{"forwardRate": "alpha_$", "reverseRate": "beta_$", "steadyState": "$_inf", "timeCourse": "tau_$"},
    **{"q10Settings": "phi_$", "rate": "$"},
}
_OF_GATES = {
    **{"q": "$", "occupancy": "$", "alpha": "alpha_$", "beta": "beta_$", "inf": "$_inf", "tau": "tau_$"},
    **{"rateScale": "phi_$", "rf": "$", "rr": "$_back"},
}
_OF_Q10 = {"q10Factor": "q10_$", "fixedQ10": "q10_$", "experimentalTemp": "T_ref_$"}
_OF_CURRENTS = {
    "condDensity": "g_$",
    "number": "g_$",
    "permeability": "P_$",
    "erev": "E_$",
    "iDensity": "i_$",
}
_OF_CHANNELS = {**_OF_Q10, "fopen0": "fopen_$", "g": "g_single_$"}
_OF_POOLS = {"concentration": "$Conc", "extConcentration": "$ConcExt"}
_OF_SPECIES = {"initialConcentration": "$Conc_init", "initialExtConcentration": "$ConcExt"}
_OF_MEMBRANES = {"specificCapacitance": "C", "spikeThresh": "v_thresh", "initMembPotential": "v_init"}
# What a rate, a steady state, a time course and a Q10 setting expose.
_RESULTS = ("r", "x", "t", "q10")
CURRENTS = ("baseChannelDensity", "baseChannelPopulation")


class Proposal(NamedTuple):
    """The name that a variable would have if there were no others: `pattern`, with `family` for its $.

    Names of one family take the same qualifiers, so that m_na goes with alpha_m_na.
    """

    pattern: str
    family: str
    owner: Instance


class NameRequest(NamedTuple):
    """What a name is made from: `pattern`, with `family` and a suffix in place of its $.

    The suffix is made of as many of the `qualifiers` as it takes to tell the family's owners apart.
    """

    pattern: str
    family: str
    is_shared: bool
    owner: Hashable
    qualifiers: Sequence[str]
    is_recording: bool = False


def choose_names(
    sources: Mapping[str, ParameterOrigin], handlers: Mapping[str, Handler], fixed: Collection[str]
) -> dict[str, str]:
    """Choose a final name for each provisional one. Those in `fixed` are final already."""
    requests = []
    for name, source in sources.items():
        pattern, family, owner = propose_name(source, handlers.get(name))
        key = owner.component if source.is_shared else owner
        qualifiers = shared_qualifiers(owner) if source.is_shared else _instance_qualifiers(owner)
        requests.append(NameRequest(pattern, family, source.is_shared, key, qualifiers, source.is_recording))
    return dict(zip(sources, assign_names(requests, fixed), strict=True))


def assign_names(requests: Sequence[NameRequest], fixed: Collection[str]) -> list[str]:
    """Return a name for each request. Where two would be equal, the later one gets a number."""
    families: dict[tuple[str, bool], dict[Hashable, Sequence[str]]] = defaultdict(dict)
    for request in requests:
        families[request.family, request.is_shared].setdefault(request.owner, request.qualifiers)
    suffixes = {key: _choose_suffixes(owners) for key, owners in families.items()}
    taken, chosen = {*RESERVED_NAMES, *fixed}, [""] * len(requests)
    last_number: dict[str, int] = defaultdict(lambda: 1)
    for position in sorted(range(len(requests)), key=lambda position: requests[position].is_recording):
        pattern, family, is_shared, owner, _, _ = requests[position]
        wanted = final = identifier(pattern.replace("$", family + suffixes[family, is_shared][owner]))
        while final in taken:  # counts on from the last number, since a network may repeat a name often
            last_number[wanted] += 1
            final = f"{wanted}_{last_number[wanted]}"
        taken.add(final)
        chosen[position] = final
    return chosen


def identifier(text: str) -> str:
    """Make text a valid name, with an underscore for each character outside ASCII.

    Names in released models are made so. The LEMS that this package writes spells such letters out instead.
    """
    if text.isascii() and text.isidentifier():
        return text
    return plain_identifier(re.sub(r"\W", "_", text, flags=re.ASCII), before_digit="x")


def current_label(current: Instance) -> str:
    """Shorten the id of a density or population of channels, for use in names.

    That is `na` for naChans, and `KA` for Gran_KA_98_all where most of the cell's currents share the rest.
    """
    return _short_labels((current.parent or current).component).get(current.element.id, current.element.id)


@lru_cache(maxsize=16)
def _short_labels(holder: Component) -> dict[str, str]:
    ids = [part.element.id for _, part in holder.children if part.type.is_a(*CURRENTS)]
    words = {name: re.sub(r"(?<=.)(_all|_?[cC]han(nel)?s?)$", "", name).split("_") for name in ids}
    counts = Counter(word for parts in words.values() for word in set(parts))
    common = {word for word, count in counts.items() if count > max(3, 0.7 * len(ids))}
    return {name: "_".join([w for w in parts if w not in common] or parts) for name, parts in words.items()}


def is_part_of_gate(instance: Instance) -> bool:
    """Whether it is a rate, steady state, time course or Q10 setting."""
    parent = instance.parent
    return bool(
        parent
        and instance.slot in _PARTS_OF_GATES
        and parent.type.is_a("baseGate", "subGate", "KSTransition")
    )


def is_result(source: ParameterOrigin) -> bool:
    """Whether it is the value that a part of a gate computes, such as the `r` of a rate."""
    return is_part_of_gate(source.instance) and source.name in _RESULTS


def _gate_name(gate: Instance) -> str:
    if not gate.type.is_a("KSTransition"):
        return gate.element.id or gate.slot
    ends = [gate.element.get("from"), gate.element.get("to")]
    return "_".join(["k", *(ends[::-1] if gate.type.is_a("reverseTransition") else ends)])


def propose_name(source: ParameterOrigin, handler: Handler | None) -> Proposal:
    """Propose a name by the role of a variable. An event also needs its `handler`."""
    instance, name = source.instance, source.name
    if handler is not None:
        name = _event_name(handler)
    if instance.parent and is_part_of_gate(instance):
        role = _PARTS_OF_GATES[instance.slot]
        is_main = name in _RESULTS or (name == "tau" and instance.type.is_a("fixedTimeCourse"))
        pattern = role if is_main else _OF_Q10.get(name, f"{role}_{name}")
        return Proposal(pattern, _gate_name(instance.parent), instance.parent)
    if instance.type.is_a("baseGate", "subGate", "KSState", "KSTransition") or name == "occupancy":
        return Proposal(_OF_GATES.get(name, f"{name}_$"), _gate_name(instance), instance)
    if instance.type.is_a(*CURRENTS):
        is_total = (
            instance.within("cell", "pointCellCondBased", "pointCellCondBasedCa") and not source.is_recording
        )
        pattern = _OF_CURRENTS.get(name, f"{name}_$") if is_total or name == "erev" else f"{name}_$"
        return Proposal(pattern, current_label(instance), instance)
    if species := instance.within("species", "concentrationModel"):
        species = instance.within("species") or species
        pattern = {**_OF_POOLS, **_OF_SPECIES}.get(name, f"{name}_$")
        if species.alias and name in (*_OF_POOLS, *_OF_SPECIES):
            pattern += f"_{species.alias}"
        return Proposal("$", pattern.replace("$", species.element.get("ion") or species.element.id), species)
    is_standard_channel = instance.type.is_a("baseIonChannel") and instance.type.is_core
    is_scaling = instance.type.is_a("baseConductanceScaling")
    if (is_standard_channel or is_scaling) and (current := instance.within(*CURRENTS)):
        return Proposal(_OF_CHANNELS.get(name, f"{name}_$"), current_label(current), current)
    if attached := next((item for item in instance.lineage() if item.is_attached), None):
        holder = instance if instance.element.id and not instance.element.id.isdigit() else attached
        return Proposal(f"{name}_$", holder.alias or holder.element.id, instance)
    if name == "value" and instance.type.name in _OF_MEMBRANES:
        name = _OF_MEMBRANES[instance.type.name]
    return Proposal("$", name_as_meant(instance.type.name, name), instance)


def _event_name(handler: Handler) -> str:
    """Name an event after its port, the regime that it enters, or the state that it resets.

    Generated LEMS names the ports of a delay after its events, with the endings that are taken off here.
    """
    if handler.condition is None:
        return handler.port.removesuffix("_due") if handler.port.endswith("_due") else "arrival"
    if handler.sends:
        return handler.sends[0].removesuffix("_fired")
    if handler.enters:
        return f"to_{handler.enters}"
    return f"reset_{handler.assignments[0][0]}" if handler.assignments else "event"


def part_qualifiers(owner: Instance) -> list[str]:
    """Name the current and the gate that an instance lies in. These are the first qualifiers to be tried."""
    current, gate = owner.within(*CURRENTS), owner.parent and owner.parent.within("baseGate")
    return [current_label(current) if current else "", gate.element.id if gate else ""]


def id_qualifiers(owner: Instance) -> list[str]:
    """List the ids of an instance's parent and of itself, unless top-level. These are the last qualifiers."""
    lineage = list(owner.lineage())
    return [item.element.id if item.component.top != item.element.id else "" for item in lineage[1::-1]]


def shared_qualifiers(owner: Instance) -> list[str]:
    """List the qualifiers of a value that all instances of a component share."""
    cell, (*outer, own) = owner.within("baseCell"), id_qualifiers(owner)
    components = [cell.component.top if cell else "", owner.component.top]
    return [*part_qualifiers(owner), *components, *outer, own or str(owner.index)]


def _instance_qualifiers(owner: Instance) -> list[str]:
    """List the qualifiers of a variable that each instance has for itself.

    Between the part and the ids stands the set, or else the population, the cell and which synapse it is.
    """
    lineage = list(owner.lineage())
    if label := next((item.label for item in lineage if item.label), ""):
        return [*part_qualifiers(owner), label, *id_qualifiers(owner)]
    population = owner.within("basePopulation")
    member = next((item for item in lineage if item.slot in (MEMBERS, "instances")), None)
    is_one_of_many = population and member and len(population.members) > 1
    attached = next((item for item in lineage if item.is_attached), None)
    return [
        *part_qualifiers(owner),
        population.element.id if population else "",
        str(member.index) if member and is_one_of_many else "",
        str(attached.index) if attached else "",
        *id_qualifiers(owner),
    ]


def _choose_suffixes(owners: Mapping[Hashable, Sequence[str]]) -> dict[Hashable, str]:
    """Add each level of qualifiers that tells more owners apart than the levels before it."""
    suffixes, distinct = dict.fromkeys(owners, ""), 1
    for level in range(max(map(len, owners.values()))):
        if distinct == len(owners):
            break
        longer = {
            owner: f"{suffixes[owner]}_{parts[level]}"
            if level < len(parts) and parts[level]
            else suffixes[owner]
            for owner, parts in owners.items()
        }
        if (count := len(set(longer.values()))) > distinct:
            suffixes, distinct = longer, count
    return suffixes
