"""A model of one channel under voltage clamp, as a channel file."""

from __future__ import annotations

from contextlib import suppress

from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.external_inputs import find_clamp
from nml_bridge.biophysics.scope import Scope, UnliftableError, V
from nml_bridge.biophysics.terms import Term, factorised
from nml_bridge.flatten.equations.external_inputs import DEFAULTS
from nml_bridge.formats.lems.identifiers import plain_identifier
from nml_bridge.formats.lems.write.component_type import Slot
from nml_bridge.lift.restore.hints import NOTHING, Hints
from nml_bridge.lift.write.channel import ChannelWriter
from nml_bridge.lift.write.draft import Draft
from nml_bridge.lift.write.mending import ChannelMender
from nml_bridge.model import units
from nml_bridge.model.element import Element, reference
from nml_bridge.model.expr import Name, names


def clamp_scope(hints: Hints, scope: Scope) -> Scope | None:
    """The scope of the channel, if the model is one."""
    is_channel = hints.target is not None and hints.is_a(hints.target, "baseIonChannel")
    if hints.target is not None and not is_channel:
        return None
    voltage = "v" if is_channel and "v" in scope.model.parameters else find_clamp(scope)
    if not voltage:
        return None
    roles = {
        name: Slot(name, given.dimension or units.NONE)
        for name, given in DEFAULTS.items()
        if name != scope.temperature
    }
    supplied = {
        name: slot
        for name, slot in roles.items()
        if name in scope.model.parameters and name not in ("v", "temperature")
    }
    return scope.with_roles({**supplied, voltage: V})


def open_fraction(hints: Hints, splitter: Splitter) -> tuple[str, Term]:
    """The variable that says how open the channel is, or else its conductance or current, and its factors."""
    scope, model = splitter.scope, splitter.scope.model
    used = set(names(*model.expressions()))
    ends = [name for name in model.derived if name not in used and scope.inputs(Name(name)) >= _reach(scope)]
    name = hints.named.get("fopen") or next(iter(ends), "")
    if not name:
        if scope.schemes or not model.states:
            raise UnliftableError("no variable says how open the channel is")
        return "", Term(1, tuple((Name(state), 1) for state in model.states))
    return name, factorised(scope, model.definitions.get(name, Name(name)), splitter.opens)


def _reach(scope: Scope) -> frozenset[str]:
    in_schemes = {state for scheme in scope.schemes for state in scheme.states}
    return frozenset(scope.model.states.keys() - in_schemes)


def channel_draft(hints: Hints, scope: Scope, refills: bool) -> Draft:
    draft, splitter, model = Draft(hints), Splitter(scope), scope.model
    hint = hints.target or NOTHING
    if hints.source and refills:
        with suppress(UnliftableError), draft.undone_on(UnliftableError):
            mender = ChannelMender(draft, hints.source, splitter, hint, hints.origins)
            draft.target = draft.add(mender.mended())
            draft.paths = mender.paths | {name: "fopen" for name, o in hints.origins.items() if o == "fopen"}
            return _with_surroundings(draft, scope, hint)
    name, factors = open_fraction(hints, splitter)
    outer = factors.only(lambda base: not scope.inputs(base) or splitter.drive(base) is not None)
    is_fraction = hints.origins.get(name) == "fopen" or not (outer.factors or factors.sign < 0)
    if not is_fraction:
        factors = Term(1, factors.without(base for base, _ in outer.factors).factors)
        draft.notices.append(
            f"a channel file holds only the gating of '{name}', not its conductance or reversal"
        )
    elif not name:
        draft.notices.append("no variable says how open the channel is, so each gate has the power 1")
    label = plain_identifier(model.name)
    writer = ChannelWriter(draft, splitter, hint, hints.origins, label, refills)
    draft.target = draft.add(writer.write(factors, "non_specific"))
    draft.paths = {**writer.paths, **({name: "fopen"} if name and is_fraction else {})}
    return _with_surroundings(draft, scope, hint)


def _with_surroundings(draft: Draft, scope: Scope, hint: Element) -> Draft:
    draft.owners = dict.fromkeys([*scope.model.states, *draft.paths], hint.id)
    draft.supplied = {
        name: slot.name for name, slot in scope.roles.items() if name != reference(hint, "vShift")
    }
    return draft
