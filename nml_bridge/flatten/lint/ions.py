"""Notices about channels and ions. The core types know one ion, calcium, whatever a file calls it."""

from __future__ import annotations

from collections.abc import Iterator

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.equations.variables import InstanceEquations
from nml_bridge.flatten.instantiate.instance import Instance
from nml_bridge.flatten.instantiate.instances import InstanceTree
from nml_bridge.flatten.naming import CURRENTS
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.flat import FlatModel

_ION_OF = {"caConc": "ca", "caConcExt": "ca", "caConc2": "ca2", "caConcExt2": "ca2"}
_NERNST_OR_GHK = (
    *("channelDensityNernst", "channelDensityNernstCa2", "channelPopulationNernst"),
    *("channelDensityGHK", "channelDensityGHK2"),
)
_NEAR_STEADY = 0.999


def _walk(instance: Instance) -> Iterator[Instance]:
    yield instance
    for slot in instance.slots.values():
        for part in slot:
            yield from _walk(part)


def note_ions(cell: Instance, equations: InstanceEquations, notices: Notices) -> None:
    """Add notices for a cell whose currents and pools are not linked as the file suggests."""
    if not cell.type.is_a("cell", "pointCellCondBasedCa") or not cell.type.author("Dynamics").is_core:
        return
    parts = list(_walk(cell))
    currents = [part for part in parts if part.type.is_a(*CURRENTS)]
    pools = [part for part in parts if part.type.is_a("concentrationModel")]
    is_point = not cell.type.is_a("cell")
    ions = [pool.element.get("species") if is_point else _ion_of_pool(pool) for pool in pools]
    _note_repeated_channels([part for part in currents if part.type.is_a("baseChannelDensity")], notices)
    _note_pools(pools, currents, equations, notices)
    for part in parts:
        element = part.element
        needed = [
            name
            for name in _ION_OF
            if name in part.type.declared("Requirement") and equations.was_read(part, name)
        ]
        if not needed:
            continue
        ion = _ION_OF[needed[0]]
        is_driven = part.type.is_a(*_NERNST_OR_GHK) and part.type.author("Dynamics").is_core
        missing = (
            f"{cell.element.label} has no {'pool with species' if is_point else 'species with ion'}='{ion}'"
        )
        if is_driven and element.get("ion", ion) != ion:
            outcome = (
                f"it carries no current, since {missing}"
                if ion not in ions
                else f"it takes the concentrations of '{ion}' and a valence of 2"
            )
            text = (
                f"{element.label} has ion='{element.get('ion')}', but its type knows only calcium: as in"
                f" jNeuroML, {outcome}"
            )
            notices.add(element.where, text, "use a channelDensity with a fixed erev, or a type of your own")
        elif ion not in ions:
            outcome = "carries no current" if is_driven else f"reads {needed[0]} as 0"
            text = f"{element.label} {outcome}, as in jNeuroML, since {missing}"
            notices.add(element.where, text, "add one", topic=(cell.component, ion, is_driven))
        elif is_driven and not is_point:
            _note_concentrations(part, pools[ions.index(ion)], equations, notices)


def _ion_of_pool(pool: Instance) -> str:
    species = pool.within("species")
    return species.element.get("ion") if species else pool.element.get("species") or pool.element.get("ion")


def _note_concentrations(
    current: Instance, pool: Instance, equations: InstanceEquations, notices: Notices
) -> None:
    species = pool.parent or pool
    inside, outside = (
        species.component.values.get(name) if equations.was_read(pool, name) else None
        for name in ("initialConcentration", "initialExtConcentration")
    )
    if outside and outside.value <= 0:
        text = (
            f"{current.element.label} carries no current, as in jNeuroML, since initialExtConcentration is"
            " not above 0"
        )
        notices.add(species.element.where, text, "give the concentration outside")
    elif inside and inside.value <= 0 and "Nernst" in current.type.author("Dynamics").name:
        cause = (
            f"the Nernst potential of {current.element.label} is infinite, since initialConcentration is"
            " not above 0"
        )
        raise BridgeError(cause, species.element.where)


def _note_repeated_channels(densities: list[Instance], notices: Notices) -> None:
    first: dict[str, Instance] = {}
    for density in densities:
        channel = density.element.get("ionChannel")
        strengths = (density.component.values.get(name) for name in ("condDensity", "permeability"))
        if (
            any(s and s.value for s in strengths)
            and (earlier := first.setdefault(channel, density)) is not density
        ):
            text = (
                f"{density.element.label} and '{earlier.element.id}' both place '{channel}' on the segment:"
                " here and in jNeuroML they add, whereas its export to NEURON keeps only one"
            )
            notices.add(density.element.where, text, "merge them, or give each a channel of its own")


def _note_pools(
    pools: list[Instance], currents: list[Instance], equations: InstanceEquations, notices: Notices
) -> None:
    first: dict[str, Instance] = {}
    for pool in pools:
        ion, place = _ion_of_pool(pool), (pool.within("species") or pool).element
        is_filled = "iCa" in pool.type.declared("Requirement") and equations.was_read(pool, "iCa")
        if is_filled and ion != "ca":
            text = (
                f"the pool '{pool.element.id}' of {place.label} has ion='{ion}', but as in jNeuroML its type"
                f" '{pool.type.name}' is filled by the currents with ion='ca'"
            )
            notices.add(
                place.where,
                text,
                "use a type of your own that requires iCa2"
                if ion == "ca2"
                else "write ion='ca', or use a type of your own",
            )
        elif (species := pool.within("species")) and ion != "ca" and species not in equations.consulted:
            text = (
                f"{place.label} with ion='{ion}' has no effect on its cell, here or in jNeuroML: nothing"
                " reads its concentrations"
            )
            notices.add(place.where, text, "the core types read only 'ca', and a cell2CaPools also 'ca2'")
        if ion in _ION_OF.values() and first.setdefault(ion, pool) is not pool:
            text = (
                f"{place.label} is a second species with ion='{ion}', so their concentrations are added, as"
                " in jNeuroML"
            )
            notices.add(place.where, text, "keep one")
        if not (is_filled and ion == "ca"):
            continue
        for current in currents:
            channel, stated = current.component.references.get("ionChannel"), current.element.get("ion")
            is_calcium = current.type.is_a(*_NERNST_OR_GHK) or (
                channel and channel.element.get("species") == "ca"
            )
            if stated in ("Ca", "CA", "calcium") or (not stated and is_calcium):
                text = (
                    f"{current.element.label} does not fill the calcium pool, here or in jNeuroML, since it"
                    " lacks ion='ca'"
                )
                notices.add(current.element.where, text, "add that, if it should")


def note_scheme_start(
    tree: InstanceTree, equations: InstanceEquations, model: FlatModel, notices: Notices
) -> None:
    """Add a notice for each kinetic scheme that starts away from its steady state.

    Gates start at their steady state, as schemes do in NEURON. In jLEMS a scheme does not.
    """
    seen, values = set(), None
    flat_names = {state.origin: name for name, state in model.states.items()}
    for gate in tree.instances:
        if gate.component in seen:
            continue
        seen.add(gate.component)
        for scheme in equations.dynamics(gate).schemes:
            nodes = gate.slots.get(scheme.get("nodes"), [])
            states = [flat_names.get(node.path_to(scheme.get("stateVariable")), "") for node in nodes]
            if (
                not states
                or not all(states)
                or any(equations.dynamics(node).initial_assignments for node in nodes)
            ):
                continue
            values = values or model.start_values()
            steady = _steady_occupancy(model, states, values)
            if steady is not None and steady < _NEAR_STEADY:
                text = (
                    f"the kinetic scheme of {gate.element.label} starts wholly in its first state"
                    f" '{nodes[0].element.id}', as in jNeuroML; at the steady state, where NEURON starts,"
                    f" that state has {steady:.3g}"
                )
                notices.add(
                    gate.element.where,
                    text,
                    "let it settle before the stimulus, or start its states with --set",
                )


def _steady_occupancy(model: FlatModel, states: list[str], values: dict[str, float]) -> float | None:
    """Return the first state's occupancy at the steady state, or None if the rates are undefined at first."""
    import numpy as np

    pure = [values | {name: float(name == one) for name in states} for one in states]
    rates = np.array([[evaluate(model.states[name].derivative, point) for point in pure] for name in states])
    if not np.isfinite(rates).all():
        return None
    # One very long backward Euler step, which is also right where parts of the scheme are not connected.
    start, step = np.eye(len(states)), 1e12 / max(abs(rates).max(), 1e-12)
    return max(0.0, float(np.linalg.lstsq(start - step * rates, start[0], rcond=1e-15)[0][0]))
