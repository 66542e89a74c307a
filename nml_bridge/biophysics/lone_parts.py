"""A model without a membrane: an ion channel, a calcium pool or a synapse, alone.

Its potential and concentrations are parameters. What kind of part it is follows from the origins of its
variables if it came from XML, from what a .mod file writes, and else from its equations.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from nml_bridge.biophysics.calcium_ions import (
    OF_SECOND_POOL,
    SECOND,
    ion_notices,
    is_named_like_calcium,
    neuroml_ion,
)
from nml_bridge.biophysics.channel_current import ChannelCurrent, factors_of, split_current
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import is_gate
from nml_bridge.biophysics.potentials import command_potential, membrane_potentials
from nml_bridge.biophysics.preparation import prepare
from nml_bridge.biophysics.roles import CURRENTS, INSIDE, OUTSIDE, V_SHIFT, V, is_voltage
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.singularity_guards import remove_singularity_guards
from nml_bridge.biophysics.terms import Term, factorise
from nml_bridge.errors import BridgeError, NotApplicable, listed
from nml_bridge.fresh_names import fresh_name
from nml_bridge.model import units
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, names, neg, product, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived

# What NeuroML calls the result of a channel, of a pool and of a synapse.
OPEN, CONCENTRATION, CURRENT = "fopen", "concentration", "i"
_MOST_CANDIDATES = 12


@dataclass(frozen=True)
class LonePart:
    """One part, as a model of only what it needs. `result` is the variable that NeuroML knows as `exposure`.

    `sources` are the whole model's variables that the result was taken from, and `voltage` is its potential.
    A channel that was taken from a current has the rest of that in `current`.
    """

    model: FlatModel
    exposure: str
    result: str
    sources: tuple[str, ...]
    voltage: str = "v"
    ion: str = ""
    current: ChannelCurrent | None = None
    notices: tuple[str, ...] = ()

    def scope(self, *, keeps_branches: bool = False) -> Scope:
        return with_external_inputs(prepare(self.model, keeps_branches=keeps_branches), self.voltage)


def is_mechanism(model: FlatModel) -> bool:
    """Whether a model came from a .mod file, whose outline names its currents or its concentration."""
    return model.outline is not None and model.outline.document.tag == "nmodl"


def with_external_inputs(scope: Scope, voltage: str) -> Scope:
    """Give their roles to the parameters that stand for the cell around a part."""
    symbols = (*INSIDE.values(), *OUTSIDE.values(), V_SHIFT)
    roles = {symbol.name: symbol for symbol in symbols if symbol.name in scope.model.parameters}
    return scope.with_roles({**roles, voltage: V} if voltage in scope.model.parameters else roles)


@np.errstate(all="ignore")
def find_lone_parts(model: FlatModel) -> list[LonePart]:
    """List the parts of a model that has no membrane: one for each current of a channel, or else one.

    A cell or a network has none. If it is a part that NeuroML has no form for, this raises NotApplicable.
    """
    if model.outline and is_mechanism(model):
        return _parts_of_mechanism(model, model.outline.document)
    if model.sets or membrane_potentials(model):
        return []
    by_origin = {item.origin: name for name, item in model.equations.items()}
    if OPEN in by_origin and "v" in model.parameters:
        return [LonePart(model, OPEN, by_origin[OPEN], (by_origin[OPEN],))]
    if by_origin.get(CONCENTRATION) in model.states:
        return [LonePart(model, CONCENTRATION, by_origin[CONCENTRATION], (by_origin[CONCENTRATION],))]
    return [] if model.outline and model.outline.target else _parts_by_structure(model)


def channels_of(model: FlatModel) -> list[LonePart]:
    """As `find_lone_parts`, but only its channels, and none where a current is not a channel's."""
    try:
        return [part for part in find_lone_parts(model) if part.exposure == OPEN]
    except NotApplicable:
        return []


def written_currents(model: FlatModel) -> list[str]:
    """List the membrane currents that a .mod file writes. They flow outward."""
    items = model.outline.document.all("channel") if model.outline and is_mechanism(model) else []
    return [_variable_named_by(model, item, "current") for item in items]


def _parts_of_mechanism(model: FlatModel, outline: Element) -> list[LonePart]:
    calcium = next((item.get("ion") for item in outline.all("calcium")), "ca")
    if calcium == SECOND:
        model = model.renamed({old: new for old, new in OF_SECOND_POOL.items() if old in model.parameters})
    borrowed = {reference(item, "variable") for item in outline.all("reads")}
    fixed = [reference(item, "variable") for item in outline.all("geometry", "pointer")]
    parts = []
    for part in _written_parts(model, outline, borrowed):
        used = {
            *part.model.parameters,
            *dependencies(model, names(part.current.scale) if part.current else ()),
        }
        if missing := sorted(used & borrowed):
            raise NotApplicable(
                f"it depends on {listed(missing)}, which NeuroML does not supply to it (to fix that at one"
                " value, remove its 'reads' from the outline in the YAML)"
            )
        notices = [*part.notices, *ion_notices(calcium, "2")]
        for name in (name for name in fixed if name in used and name in model.parameters):
            value = f"{model.parameters[name].value:g} {model.parameters[name].unit or ''}".strip()
            notices.append(
                f"NeuroML does not supply '{name}', so it is fixed at {value} (change it with --set)"
            )
        parts.append(replace(part, notices=tuple(dict.fromkeys(notices))))
    return parts


def _written_parts(model: FlatModel, outline: Element, borrowed: Collection[str]) -> list[LonePart]:
    """Make a part of each current or concentration that a .mod file writes."""
    channels, pools, synapses = (outline.all(tag) for tag in ("channel", "pool", "synapse"))
    if outline.first("reversal"):
        raise NotApplicable("it sets a reversal potential, which no part of NeuroML does")
    if channels and pools:
        raise NotApplicable("it writes both a current and a concentration, which no one part of NeuroML does")
    if channels:
        ions = {_variable_named_by(model, c, "current"): (c.get("ion"), c.get("valence")) for c in channels}
        found = _channels(model, "v", {name: ion for name, (ion, _) in ions.items()}, borrowed)
        return [_with_neuroml_ion(part, *ions[part.sources[0]]) for part in found]
    if pools:
        if len(pools) > 1 or not pools[0].get("inside") or not is_named_like_calcium(pools[0].get("ion")):
            raise NotApplicable("a concentration model holds the calcium inside a cell, and nothing else")
        ion = pools[0].get("ion")
        # The YAML of an earlier release does not say which ion iCa stands for.
        own = model.renamed({"iCa": "iCa2"}) if ion == SECOND and "iCa" in model.parameters else model
        return [_with_neuroml_ion(_pool(own, _variable_named_by(own, pools[0], "inside"), ion), ion, "2")]
    if not synapses:
        raise NotApplicable("it writes no current and no concentration, so a cell needs nothing of it")
    if not model.events and (pointer := outline.first("pointer")):
        raise NotApplicable(f"only the POINTER '{reference(pointer, 'variable')}' drives it, and no spike")
    currents = {_variable_named_by(model, item, "current"): item.get("ion") for item in synapses}
    return [_synapse(model, "v", currents, is_outward=True)]


def _with_neuroml_ion(part: LonePart, ion: str, valence: str) -> LonePart:
    return replace(part, ion=neuroml_ion(ion, valence), notices=(*part.notices, *ion_notices(ion, valence)))


def _variable_named_by(model: FlatModel, item: Element, attribute: str) -> str:
    """Return the variable that an attribute of the outline refers to, which the model must still have."""
    name = reference(item, attribute)
    if name not in model.derived and name not in model.states:
        cause = f"the outline has the {attribute} '{name}', which is not a variable of the model"
        raise BridgeError(cause, item.where or model.where, "if you renamed it, do so there too")
    return name


def _parts_by_structure(model: FlatModel) -> list[LonePart]:
    """Tell the kind of part from its results, which are the variables that nothing in it reads."""
    read = set(names(*model.expressions()))
    results = [name for name, item in model.derived.items() if name not in read and not item.is_parameter]
    currents = dict.fromkeys((name for name in results if model.dimension_of(name) in CURRENTS), "")
    has_port = any(not (event.condition or event.after) for event in model.events.values())
    for feed, ion in (("iCa", "ca"), ("iCa2", SECOND)):
        if feed in model.parameters and (source := _filled_concentration(model, results, feed)):
            return [_pool(model, source, ion)]
    scope = prepare(model)
    named = command_potential(model) or ""
    voltage = (
        named
        if named in model.parameters and (currents or OPEN in model.derived)
        else _find_clamped_voltage(scope)
    )
    if has_port and currents:
        return [
            _synapse(
                model,
                voltage or "v",
                currents,
                _flows_outward(scope, voltage, total(list(map(Name, currents)))),
            )
        ]
    if not voltage or has_port or (model.events and not currents):
        return []
    if OPEN in model.derived:
        return [LonePart(model, OPEN, OPEN, (OPEN,), voltage)]
    if currents:
        return _channels(model, voltage, currents, ())
    return [_channel_without_units(with_external_inputs(scope, voltage), model, results)]


def _filled_concentration(model: FlatModel, results: list[str], feed: str) -> str:
    """Find the concentration that `feed` fills: the one that is given out, or else the only one."""
    filled = [
        name
        for name in (*results, *model.states)
        if model.dimension_of(name) == units.CONCENTRATION
        if feed in dependencies(replace(model, events={}), [name])
    ]
    given_out = [name for name in filled if name in results]
    return next((found[0] for found in (given_out, filled) if len(found) == 1), "")


def _find_clamped_voltage(scope: Scope) -> str:
    """Find the parameter that holds the voltage of a channel: with it, every state is a gate."""
    model = scope.model
    candidates = [name for name in model.parameters if is_voltage(model, name, scope.values[name])]
    if (named := command_potential(model) or "") in model.parameters:
        candidates = [named]
    gates = model.states.keys() - {state for scheme in scope.schemes for state in scheme.states}
    for name in candidates[:_MOST_CANDIDATES]:
        view = scope.with_roles({name: V})
        driven = {state for state, item in model.states.items() if name in view.inputs(item.derivative)}
        if driven and gates <= driven and all(is_gate(view, state) for state in gates):
            return name
    return ""


def _channels(
    model: FlatModel, voltage: str, currents: dict[str, str], borrowed: Collection[str]
) -> list[LonePart]:
    """Make a channel of each of the `currents`, which are given with their ions.

    `borrowed` are the parameters that NEURON takes from an ion.
    """
    scope = with_external_inputs(prepare(model), voltage)
    scope = replace(scope, model=remove_singularity_guards(scope))
    silent = [name for name in currents if (ZERO, 1) in factorise(scope, Name(name), lambda _: True).factors]
    if len(silent) == len(currents):
        raise NotApplicable("its current is always zero")
    notices = [f"'{name}' is always zero with these parameters, so it is left out" for name in silent]
    flowing, parts = [name for name in currents if name not in silent], list[LonePart]()
    for name in flowing:
        fraction, current = split_current(scope, name, borrowed)
        alone, result = _isolate(
            scope.model, voltage, OPEN, fraction, units.NONE, keeps_outputs=len(flowing) == 1
        )
        if len(flowing) > 1:
            label = fresh_name(f"{model.name}_{currents[name] or name}", [part.model.name for part in parts])
            alone = replace(alone, name=label)
        all_notices = (*notices, *current.notices)
        parts.append(LonePart(alone, OPEN, result, (name,), voltage, currents[name], current, all_notices))
    return parts


def _channel_without_units(scope: Scope, model: FlatModel, results: list[str]) -> LonePart:
    """Make a channel of a model whose one result may be an open fraction, a conductance or a current."""
    voltage, gates = scope.voltage, scope.model.states.keys() - {s for k in scope.schemes for s in k.states}
    name = next((name for name in results if scope.inputs(Name(name)) >= gates), "")
    if not name:
        if scope.schemes or not model.states:
            raise NotApplicable("no variable says how open the channel is")
        alone, result = _isolate(model, voltage, OPEN, product(map(Name, model.states)), units.NONE)
        notice = "no variable says how open the channel is, so each gate has the power 1"
        return LonePart(alone, OPEN, result, (), voltage, notices=(notice,))
    factors = factors_of(scope, scope.model.definitions[name])
    if any(Splitter(scope).drive(base) for base, _ in factors.factors):
        return _channels(model, voltage, {name: ""}, ())[0]
    gating = Term(1, factors.only(lambda base: bool(scope.inputs(base))).factors)
    if gating == factors:
        return LonePart(model, OPEN, name, (name,), voltage)
    alone, result = _isolate(model, voltage, OPEN, gating.expr, units.NONE)
    return LonePart(alone, OPEN, result, (name,), voltage)


def _pool(model: FlatModel, source: str, ion: str) -> LonePart:
    state = source
    while state in model.definitions and isinstance(alias := model.definitions[state], Name):
        state = alias.name
    if state not in model.states:
        raise NotApplicable(f"'{source}' is not simply one of its states")
    states = {**model.states, state: replace(model.states[state], origin=CONCENTRATION)}
    alone = _prune(replace(model, states=states), [state, "v"], keeps_outputs=True)
    return LonePart(alone, CONCENTRATION, state, (source,), ion=ion)


def _synapse(model: FlatModel, voltage: str, currents: dict[str, str], is_outward: bool) -> LonePart:
    whole = total(list(map(Name, currents)))
    alone, result = _isolate(model, voltage, CURRENT, neg(whole) if is_outward else whole, units.CURRENT)
    notices = [
        f"a NeuroML synapse has one current of no ion, so '{name}' flows but fills no pool of {ion}"
        for name, ion in currents.items()
        if ion
    ]
    return LonePart(alone, CURRENT, result, tuple(currents), voltage, notices=tuple(notices))


def _flows_outward(scope: Scope, voltage: str, current: Expr) -> bool:
    """Whether a synaptic current grows with the potential, just after a spike, as it does in NEURON.

    One that does not depend on the potential is taken to flow inward, as in NeuroML.
    """
    if not voltage:
        return False
    ends = {voltage: np.array([-150.0, 100.0])}
    return bool(
        next((high > low for low, high in _after_a_spike(scope, current, ends) if high != low), False)
    )


def _after_a_spike(scope: Scope, current: Expr, given: dict[str, np.ndarray]) -> Iterator[np.ndarray]:
    """Evaluate a current at a few very short Euler steps, since a double exponential starts at zero."""
    model = scope.model
    values = {**given, **{name: np.asarray(scope.values[name]) for name in model.states}}
    for event in model.events.values():
        for state, value in () if event.condition else event.affect:
            values[state] = scope.at(value, values)
    for _ in range(len(model.states) + 1):
        values |= {
            n: values[n] + 1e-3 * scope.at(state.derivative, values) for n, state in model.states.items()
        }
        yield scope.at(current, values)


def _isolate(
    model: FlatModel,
    voltage: str,
    exposure: str,
    formula: Expr,
    dimension: units.Dimension,
    keeps_outputs: bool = True,
) -> tuple[FlatModel, str]:
    """Add a variable for the result, and keep only what that needs. Return the model and its name."""
    result = fresh_name(exposure, model.parameters, model.equations)
    model = replace(model, derived={**model.derived, result: Derived(formula, dimension, exposure)})
    return _prune(model, [result, voltage], keeps_outputs), result


def _prune(model: FlatModel, roots: list[str], keeps_outputs: bool) -> FlatModel:
    kept = dependencies(model, [*roots, *model.events, *(model.recorded if keeps_outputs else ())])
    return replace(
        model,
        parameters={name: item for name, item in model.parameters.items() if name in kept},
        derived={name: item for name, item in model.derived.items() if name in kept},
        states={name: item for name, item in model.states.items() if name in kept},
        outputs=model.outputs if keeps_outputs else (),
        notices=(),
    )
