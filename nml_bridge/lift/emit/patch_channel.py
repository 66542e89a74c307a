"""Patching an edited channel, so that only the smallest parts around its edits are written anew."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.biophysics.channel import GateFactor
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, find_gate
from nml_bridge.errors import NotApplicable
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, type_name
from nml_bridge.lift.emit import gate_parts
from nml_bridge.lift.emit.channel import ChannelWriter, as_plain_gate
from nml_bridge.lift.emit.draft import Draft
from nml_bridge.lift.restore.source import Source
from nml_bridge.model.element import Element
from nml_bridge.model.expr import Name

_PARTS = ("forwardRate", "reverseRate", "rate", "steadyState", "timeCourse")


class ChannelPatcher:
    """Patches the source's channel `original`.

    `origins` lead from one use of the channel to the model's variables, and afterwards `paths` lead from the
    new channel to its states.
    """

    def __init__(
        self, draft: Draft, source: Source, splitter: Splitter, original: Element, origins: Mapping[str, str]
    ) -> None:
        self.draft, self.info, self.source, self.scope = draft, draft.source_info, source, splitter.scope
        self.original, self.origins = original, origins
        self.writer = ChannelWriter(draft, splitter, original, origins, original.id, reuses_parts=False)
        self.paths = {name: origin for name, origin in origins.items() if name in self.info.model.states}

    def patch(self) -> Element:
        """Return the patched channel. Raise NotApplicable if an edit reaches beyond single gates."""
        if self._is_outdated(self.original) or self.source.is_edited(self.original, self.origins):
            raise NotApplicable(f"the equations of {self.original.label} were edited")
        channel = self._with_patched_children(self.original)
        gates = [child for child in channel.children if child.tag.startswith("gate")]
        tags = {gate.tag for gate in gates}
        if len(tags) > 1 and not tags <= {child.tag for child in self.original.children}:
            # The schema lets a channel hold gates of one tag only.
            return channel.with_children(as_plain_gate(c) if c in gates else c for c in channel.children)
        return channel

    def _is_outdated(self, item: Element) -> bool:
        """Whether it is of a custom type that is to give way to a standard one."""
        return self.info.standardizes and self.info.is_custom(item)

    def _needs_work(self, item: Element) -> bool:
        return self.source.holds_edit(item, self.origins) or any(map(self._is_outdated, item.walk()))

    def _with_patched_children(self, item: Element) -> Element:
        return self.source.filled_copy(item).with_children(
            self._patch_child(child, item) for child in item.children
        )

    def _patch_child(self, item: Element, holder: Element) -> Element:
        if item.tag in DESCRIPTIVE_TAGS or not self._needs_work(item):
            return self.source.filled_copy(item)
        if item.tag in _PARTS:
            return self._rewrite_part(item, holder)
        if (
            holder is self.original
            and self.info.is_a(item, "baseGate")
            and not self.info.is_a(item, "gateKS")
        ):
            # A Q10 inside custom rates, or an edited Q10 setting, can only be seen in the whole gate.
            others = [child for child in item.children if child.tag not in _PARTS]
            is_whole = self.info.standardizes or any(map(self._needs_work, others))
            if (is_whole or self.source.is_edited(item, self.origins)) and (gate := self._rewrite_gate(item)):
                return gate
        if self.source.is_edited(item, self.origins):
            raise NotApplicable(f"the equations of {item.label} were edited")
        return self._with_patched_children(item)

    def _name_of(self, item: Element, *local: str) -> str:
        """Find the model's variable that the element's type calls by one of these names."""
        variables = self.source.variables(item, self.origins)
        return next((v.name for v in variables if v.local in local and v.name in self.origins), "")

    def _rewrite_part(self, item: Element, gate: Element) -> Element:
        name = self._name_of(item, "r", "x", "t")
        if not name:
            if kept := self.info.unedited_copy(item, self.origins):
                return kept
            raise NotApplicable(f"no variable stands for {item.label} of {gate.label} any more")
        scope = self.scope
        if item.tag in ("steadyState", "timeCourse") and self.info.is_a(gate, "baseGate"):
            rates = (self._name_of(part, "r") for part in gate.all("forwardRate", "reverseRate"))
            scope = scope.with_roles(
                {n: symbol for n, symbol in zip(rates, gate_parts.RATES, strict=False) if n}
            )
        if scope.own_inputs(Name(name)) - {"t"}:
            raise NotApplicable(f"'{name}' depends on more than its cell supplies")
        return gate_parts.write_gate_part(
            self.draft, scope, Name(name), item.tag, gate, f"{self.original.id}_{gate.id}"
        )

    def _rewrite_gate(self, item: Element) -> Element | None:
        """Write a whole gate from its equation, or return None if that is not a plain gate's."""
        name, power = self._name_of(item, "q"), item.get("instances")
        if not (name and power.isdecimal()) or self.info.is_a(item, "gateFractional"):
            return None
        if name in self.scope.model.states:
            gate = find_gate(self.scope, name, type_name(item))
        else:
            gate = (
                None if self.scope.own_inputs(Name(name)) else Gate(Name(name), own_steady_state=Name(name))
            )
        if gate is None:
            return None
        written = self.writer.write_gate(GateFactor(name, int(power), gate), gate, item)
        self.paths |= self.writer.paths
        return as_plain_gate(written) if item.tag == "gate" else written
