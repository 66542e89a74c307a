"""Candidates for an ion channel alone, from the most standard to the least."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

from nml_bridge.biophysics.calcium import GHK
from nml_bridge.biophysics.calcium_ions import SECOND
from nml_bridge.biophysics.channel_current import ChannelCurrent, factors_of
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.lone_parts import OPEN
from nml_bridge.errors import NotApplicable
from nml_bridge.lift.candidates import Candidate
from nml_bridge.lift.emit.channel import USUAL_CONDUCTANCE, ChannelWriter
from nml_bridge.lift.emit.densities import amount_attribute
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.emit.patch_channel import ChannelPatcher
from nml_bridge.lift.parts.context import PartContext
from nml_bridge.lift.restore.source_info import quantity
from nml_bridge.model import units
from nml_bridge.model.expr import Name


def channel_candidates(context: PartContext) -> Iterator[Candidate]:
    """Yield the source's channel with the edits patched in, and then channels that keep ever less of it."""
    part, scope, info = context.part, context.scope, context.info
    usage = _usage(context)
    original = context.original(
        "ionChannelHH", usage, conductance=USUAL_CONDUCTANCE, species=part.ion or None
    )
    if info.source:
        with suppress(NotApplicable):
            draft = context.new_draft()
            patcher = ChannelPatcher(draft, info.source, Splitter(scope), original, info.origins)
            patched = patcher.patch()
            yield context.candidate(draft, patched, {**patcher.paths, part.result: OPEN})
    factors = factors_of(scope, scope.model.definitions.get(part.result, Name(part.result)))

    def rewrite(*, reuses_parts: bool = False, is_literal: bool = False, has_gates: bool = True) -> Candidate:
        """Write the whole channel from its factors."""
        draft = Draft(info, frozenset(scope.model.states if is_literal else ()))
        if not usage and part.sources not in ((), (part.result,)):
            draft.notices.append(
                f"a channel file holds only the gating of '{part.sources[0]}',"
                " not its conductance or reversal"
            )
        writer = ChannelWriter(draft, Splitter(scope), original, info.origins, context.label, reuses_parts)
        channel = writer.write(factors, part.ion, recognises_gates=has_gates)
        return context.candidate(draft, channel, {**writer.paths, part.result: OPEN})

    if info.target:
        yield rewrite(reuses_parts=True)
    yield rewrite()
    yield rewrite(is_literal=True)
    yield rewrite(has_gates=False)


def density_attributes(current: ChannelCurrent) -> dict[str, str]:
    """Give the numbers of the density that puts the channel in a cell, in NEURON's units."""
    attribute, dimension = amount_attribute(current.kind)
    numbers = {attribute: (current.amount, dimension, "cm_per_s" if current.kind == GHK else "S_per_cm2")}
    if current.reversal is not None:
        numbers["erev"] = (current.reversal, units.VOLTAGE, "mV")
    return {
        name: quantity(float(f"{value:.10g}"), dimension, usual=unit)
        for name, (value, dimension, unit) in numbers.items()
    }


def _usage(context: PartContext) -> str:
    """Show the density that gives the model's current, if that is a current per area."""
    part, channel, current = context.part, context.label, context.part.current
    if current is None or not current.is_per_area:
        return ""
    # A typed current has no ion, whereas a .mod file says so if it has none.
    ion = part.ion or (current.calcium.ion if current.calcium and not context.notes else "non_specific")
    ending = "Ca2" if current.calcium and current.calcium.ion == SECOND else ""
    attributes = {"id": f"{channel}_all", "ionChannel": channel, "ion": ion, **density_attributes(current)}
    text = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    sentences = (f"{text[0].upper()}{text[1:]}." for text in (*current.remarks, *current.notices))
    return "\n".join([f"<channelDensity{current.kind}{ending} {text}/>", *sentences])
