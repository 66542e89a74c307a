"""The parts that NeuroML makes of a mechanism, each as a model of its own.

The outline of a .mod file only names its currents or concentration. All else is read from the equations.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from nml_bridge.biophysics.scope import Scope, UnliftableError
from nml_bridge.biophysics.terms import factorised
from nml_bridge.errors import BridgeError, listed
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.flatten.simplify.rewrites import needed
from nml_bridge.formats.lems.identifiers import Identifiers, plain_identifier
from nml_bridge.formats.lems.write.component_type import Slot
from nml_bridge.lift.attempts import scope_of
from nml_bridge.lift.mechanisms.currents import Density, split_current
from nml_bridge.lift.mechanisms.nudges import without_nudges
from nml_bridge.lift.restore.hints import Hints, quantity
from nml_bridge.lift.write.channel import USUAL_CONDUCTANCE
from nml_bridge.model import units
from nml_bridge.model.element import Element, element, reference
from nml_bridge.model.expr import ZERO, Expr, Name, names, neg, total
from nml_bridge.model.flat import FlatModel, Outline
from nml_bridge.model.variables import Derived

OPEN, CONCENTRATION, CURRENT = "fopen", "concentration", "i"
_ROLES = {name: Slot(name, DEFAULTS[name].dimension or units.NONE) for name in ("v", "caConc", "caConcExt")}


@dataclass(frozen=True)
class Part:
    """`result` is the variable that NeuroML knows as `exposure`, and `sources` are the mechanism's for it.

    A channel has a `density`, whose formulas are in the mechanism's names.
    """

    model: FlatModel
    exposure: str
    result: str
    sources: tuple[str, ...]
    density: Density | None = None
    notices: tuple[str, ...] = ()


def is_mechanism(model: FlatModel) -> bool:
    return model.outline is not None and model.outline.document.tag == "nmodl"


def part_scope(model: FlatModel) -> tuple[Hints, Scope]:
    hints, scope = scope_of(model)
    return hints, scope.with_roles({name: slot for name, slot in _ROLES.items() if name in model.parameters})


def parts_of(model: FlatModel) -> list[Part]:
    assert model.outline is not None
    outline = model.outline.document
    try:
        if outline.first("channel"):
            return _channels(model, outline)
        return [_pool(model, outline) if outline.first("pool") else _synapse(model, outline)]
    except UnliftableError as reason:
        raise BridgeError(f"NeuroML has no form for '{model.name}': {reason}", model.where) from None


def channels_of(model: FlatModel) -> list[Part]:
    """None of a pool, of a synapse, or of a current that is not a channel's."""
    try:
        return [part for part in parts_of(model) if part.density]
    except BridgeError:
        return []


def _named(model: FlatModel, item: Element, attribute: str) -> str:
    name = reference(item, attribute)
    if name not in model.derived and name not in model.states:
        cause = f"the outline has the {attribute} '{name}', which is not a variable of the model"
        raise BridgeError(cause, item.where or model.where, "if you renamed it, do so there too")
    return name


def _borrowed(outline: Element) -> set[str]:
    """The parameters that NEURON takes from an ion, and that NeuroML does not give to a part."""
    return {reference(item, "variable") for item in outline.all("reads")}


def _refuse_borrowed(used: set[str], outline: Element) -> None:
    if frozen := sorted(used & _borrowed(outline)):
        raise UnliftableError(
            f"it depends on {listed(frozen)}, which NeuroML does not supply to it (to fix that at one value,"
            " remove its 'reads' from the outline in the YAML)"
        )


def _channels(model: FlatModel, outline: Element) -> list[Part]:
    _, scope = part_scope(replace(model, outline=None))
    scope = replace(scope, model=without_nudges(scope))
    currents = {_named(model, item, "current"): item.get("ion") for item in outline.all("channel")}
    silent = [name for name in currents if (ZERO, 1) in factorised(scope, Name(name), lambda _: True).factors]
    if len(silent) == len(currents):
        raise UnliftableError("its current is always zero")
    notices = [f"'{name}' is always zero with these parameters, so it is left out" for name in silent]
    parts, ids = [], Identifiers()
    for name, ion in ((name, ion) for name, ion in currents.items() if name not in silent):
        is_only = len(currents) - len(silent) == 1
        label = plain_identifier(model.name) if is_only else ids.new(f"{model.name}_{ion or name}")
        fraction, density = split_current(scope, name, _borrowed(outline))
        _refuse_borrowed(needed(scope.model, names(density.scale)), outline)
        hint = element("ionChannelHH", id=label, conductance=USUAL_CONDUCTANCE, species=ion or None)
        alone, result = _alone(
            scope.model, outline, hint, density.usage(label, ion), {OPEN: fraction}, units.NONE
        )
        parts.append(Part(alone, OPEN, result, (name,), density, (*notices, *density.notices)))
    return parts


def _pool(model: FlatModel, outline: Element) -> Part:
    item, *others = outline.all("pool")
    ion = item.get("ion")
    if others or not item.get("inside") or "ca" not in ion.lower():
        raise UnliftableError("a concentration model holds the calcium inside a cell, and nothing else")
    state = source = _named(model, item, "inside")
    while state in model.definitions and isinstance(alias := model.definitions[state], Name):
        state = alias.name
    if state not in model.states:
        raise UnliftableError(f"'{source}' is not simply one of its states")
    values = model.start_values()
    start, outside = (
        quantity(x, units.CONCENTRATION)
        for x in (values[state], values.get("caConcExt", DEFAULTS["caConcExt"].value))
    )
    label = plain_identifier(model.name)
    usage = (
        f'<species id="ca" ion="ca" concentrationModel="{label}" initialConcentration="{start}"'
        f' initialExtConcentration="{outside}"/>'
    )
    states = {**model.states, state: replace(model.states[state], origin=CONCENTRATION)}
    hint = element("concentrationModel", id=label, ion="ca")
    alone, _ = _alone(replace(model, states=states), outline, hint, usage, {state: Name(state)}, None)
    notices = [f"the ion '{ion}' is taken for NeuroML's calcium"] * (ion != "ca")
    return Part(alone, CONCENTRATION, state, (source,), notices=tuple(notices))


def _synapse(model: FlatModel, outline: Element) -> Part:
    currents = {_named(model, item, "current"): item.get("ion") for item in outline.all("synapse")}
    if not currents:
        raise UnliftableError("its outline names no current or concentration")
    usage = (
        "a connection's weight is the number that a NetCon has, and each connection has a synapse of its own."
    )
    hint = element("baseSynapse", id=plain_identifier(model.name))
    inward = neg(total(list(map(Name, currents))))
    alone, result = _alone(model, outline, hint, usage, {CURRENT: inward}, units.CURRENT)
    notices = [
        f"a NeuroML synapse has one current of no ion, so '{name}' flows but fills no pool of {ion}"
        for name, ion in currents.items()
        if ion
    ]
    return Part(alone, CURRENT, result, tuple(currents), notices=tuple(notices))


def _alone(
    model: FlatModel,
    outline: Element,
    hint: Element,
    usage: str,
    exposed: Mapping[str, Expr],
    dimension: units.Dimension | None,
) -> tuple[FlatModel, str]:
    """What one result needs of the model, and that result's name. Without a dimension it is a state."""
    ((result, formula),) = exposed.items()
    if dimension is not None:
        exposure, result = result, Identifiers([*model.parameters, *model.derived, *model.states]).new(result)
        model = replace(model, derived={**model.derived, result: Derived(formula, dimension, exposure)})
    kept = {"v", *needed(model, [result, *model.events])}
    _refuse_borrowed(kept, outline)
    texts = [item.text for item in outline.all("notes")]
    texts.append(f"From the NMODL mechanism {outline.id or model.name}. In a cell:\n{usage}")
    hint = hint.with_children([Element("notes", text="\n\n".join(texts))])
    return replace(
        model,
        name=hint.id,
        parameters={name: item for name, item in model.parameters.items() if name in kept},
        derived={name: item for name, item in model.derived.items() if name in kept},
        states={name: item for name, item in model.states.items() if name in kept},
        outline=Outline(element("neuroml", hint, id=plain_identifier(model.name)), hint.id, abridged=True),
        notices=(),
    ), result
