"""Writing the gating of one current as an ion channel.

Its kinetic schemes are left to `kinetic_scheme.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.channel import GateFactor, Gating, find_gating
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, temperature_factor, with_one_q10, with_q10_outside
from nml_bridge.biophysics.roles import INSIDE
from nml_bridge.biophysics.terms import Factor, Term
from nml_bridge.errors import NotApplicable, listed
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.write.component_type import Interface
from nml_bridge.lift.emit import gate_parts
from nml_bridge.lift.emit.draft import COPY, Draft, origins_below
from nml_bridge.lift.emit.kinetic_scheme import SchemeWriter
from nml_bridge.lift.emit.start_guards import finite_at_start
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.source_info import NOTHING, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ONE, Expr, Name, Num, mul, names, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.variables import Derived, Symbol

USUAL_CONDUCTANCE = "10pS"
_ALWAYS_OPEN = Gate(ONE, ONE, own_steady_state=ONE, time_course=ONE)
_HH_TYPES = ("ionChannel", "ionChannelHH", "ionChannelVShift")
_TYPES_IN_COLLECTIONS = {"conductanceScaling": "baseConductanceScaling", "transitions": "KSTransition"}
# No model has such names.
_OPEN, _CONDUCTANCE, _SINGLE = "the open fraction", "the conductance", "one channel"


def as_plain_gate(gate: Element) -> Element:
    """Rewrite a gate such as <gateHHrates> as <gate type="gateHHrates">."""
    return replace(gate, tag="gate").with_attributes(type=type_name(gate))


class ChannelWriter:
    """Writes one channel, in place of the source's `original` if there was one.

    `origins` lead from the original to the model's variables, and afterwards `paths` lead from the new
    channel to its states. A channel without an original is named `label`.
    """

    def __init__(
        self,
        draft: Draft,
        splitter: Splitter,
        original: Element,
        origins: Mapping[str, str],
        label: str,
        reuses_parts: bool,
    ) -> None:
        self.draft, self.info = draft, draft.source_info
        self.splitter, self.scope = splitter, splitter.scope
        self.original, self.origins = original, origins
        self.label, self.reuses_parts = original.id or label, reuses_parts
        self.paths: dict[str, str] = {}
        self._ids = Ids()

    def write(self, factors: Term, ion: str, *, recognises_gates: bool = True) -> Element:
        """Write the channel whose open fraction is the product of `factors`.

        The factors that are no gate go together into one gate of a custom type.
        """
        gating = find_gating(self.splitter, factors, lambda name: type_name(self._came_from(name)))
        if not recognises_gates or any(self._would_lose_start(item) for item in gating.gates if item.scheme):
            gating = Gating([], gating.scalings, factors.without(base for base, _ in gating.scalings))
        common: dict[str, str | None] = {"id": self.label, "conductance": self._conductance()}
        if not self.original.tag and ion not in ("", "non_specific"):
            common["species"] = ion
        if gating.others != Term() and self.original.tag and self.info.is_custom(self.original):
            return self._write_custom_channel(factors.expr, common)
        if gating.gates and gating.gates[0].scheme:
            gates = [
                self._keep_gate(factor, self._came_from(factor.name))
                or self._write_scheme(factor, factor.scheme)
                for factor in gating.gates
                if factor.scheme
            ]
            return restate(self.original, "ionChannelKS", *gates, **common)
        children = self._write_hh_children(gating)
        kinds = (*_HH_TYPES, "ionChannelPassive") if not children else _HH_TYPES
        tag = self.original.tag if self.original.tag in kinds else "ionChannelHH"
        stated = self.original.get("type") if self.original.get("type") in kinds else None
        if "ionChannelVShift" in (tag, stated):
            common["vShift"] = quantity(self.info.value(self.original, "vShift") or 0.0, units.VOLTAGE)
        return restate(self.original, tag, *children, **common, type=stated)

    def _conductance(self) -> str | None:
        text = self.original.get("conductance")
        if text.startswith("="):
            return quantity(
                self.info.value(self.original, "conductance") or 0.01,
                units.CONDUCTANCE,
                self.original,
                "conductance",
            )
        return text or (None if self.original.tag else USUAL_CONDUCTANCE)

    def _came_from(self, name: str, depth: int = 1) -> Element:
        """Find the child of the original that a variable came from, or at `depth` 2 the child of that."""
        holder = self.original
        for step in self.origins.get(name, "").split("/")[:-1][:depth]:
            # A step is an id, or for a child without one its position, as in transitions[2].
            collection, _, position = step.removesuffix("]").partition("[")
            kind = _TYPES_IN_COLLECTIONS.get(collection, "")
            of_kind = [child for child in holder.children if self.info.is_a(child, kind)]
            if position.isdigit() and int(position) < len(of_kind):
                holder = of_kind[int(position)]
            else:
                holder = next((child for child in holder.children if child.id == step), NOTHING)
        return NOTHING if holder is self.original else holder

    def _write_hh_children(self, gating: Gating) -> list[Element]:
        """Write the conductance scalings and then the gates of a Hodgkin-Huxley channel."""
        scalings, gates = list[Element](), list[Element]()
        for scaling in gating.scalings:
            written = self._keep_scaling(scaling) or self._write_thermal_factor(scaling)
            (gates if written.tag.startswith("gate") else scalings).append(written)
        for factor in gating.gates:
            original = self._came_from(factor.name)
            if factor.gate and self.info.is_a(original, "baseConductanceScaling"):
                scaling = (factor.gate.steady_state, factor.power)
                scalings.append(
                    self._keep_scaling(scaling) or self._write_scaling(Term(1, (scaling,)), original)
                )
            elif kept := self._keep_gate(factor, original):
                gates.append(kept)
            elif self._would_lose_start(factor):
                gates.append(self._write_gate_with_start(factor))
            elif factor.gate is None:
                gates.append(self._write_fractional(factor, original))
            else:
                gates.append(self.write_gate(factor, factor.gate, original))
        if gating.others != Term():
            gates.append(self._write_custom_gate(gating.others.expr))
        # The schema lets a channel hold gates of one tag only.
        if len({gate.tag for gate in gates}) > 1 or self.original.first("gate"):
            gates = list(map(as_plain_gate, gates))
        return [*scalings, *gates]

    def _keep_scaling(self, factor: Factor) -> Element | None:
        base, power = factor
        original = self._came_from(base.name) if isinstance(base, Name) and power == 1 else NOTHING
        is_kept = self.info.is_a(original, "baseConductanceScaling") and not self.info.standardizes
        return self.info.unedited_copy(original, self.origins) if is_kept else None

    def _write_thermal_factor(self, factor: Factor) -> Element:
        """Write a factor that follows the temperature alone.

        The schema has only a Q10 for a conductance, so any other factor is an instantaneous gate.
        """
        base, term = factor[0], Term(1, (factor,))
        original = self._came_from(base.name) if isinstance(base, Name) else NOTHING
        q10 = temperature_factor(self.scope, factor)
        if (q10 and q10.reference is not None) or self.info.is_a(original, "baseConductanceScaling"):
            return self._write_scaling(term)
        return self._write_custom_gate(term.expr)

    def _write_scaling(self, factor: Term, original: Element = NOTHING) -> Element:
        scope = self.scope
        is_thermal = scope.inputs(factor.expr) == {scope.temperature}
        if is_thermal and (q10 := temperature_factor(scope, factor.factors[0])) and q10.reference is not None:
            return Element("q10ConductanceScaling", gate_parts.q10_attributes(q10.factor, q10.reference))
        follows_calcium = scope.name_of(INSIDE["ca"]) in scope.inputs(factor.expr)
        base = "baseConductanceScalingCaDependent" if follows_calcium else "baseConductanceScaling"
        symbol, label = Symbol("factor", units.NONE), f"{self.label}_scaling"
        kind = gate_parts.function_type(self.draft, scope, factor.expr, symbol, base, original, label)
        return restate(original, "baseConductanceScaling", type=kind)

    def _keep_gate(self, factor: GateFactor, original: Element) -> Element | None:
        """Return the source's own gate at the model's power, if its equations were not edited."""
        own = origins_below(self.origins, original.id)
        states = {name: path for name, path in own.items() if name in self.scope.model.states}
        is_whole = own.get(factor.name) == "q" if factor.gate else self.reuses_parts
        kept = (
            self.info.unedited_copy(original, self.origins)
            if is_whole and not self.info.standardizes
            else None
        )
        if kept is None or original.id in self._ids:
            return None
        self._ids.add(original.id)
        self.paths |= {name: f"{original.id}/{path}" for name, path in states.items()}
        return kept.with_attributes(instances=str(factor.power))

    def _gate_id(self, original: Element, name: str) -> str:
        wanted, states = name.removesuffix("_inf") or "m", self.scope.model.states
        return self._ids.new(
            original.id or (wanted if wanted == name or wanted not in states else f"{wanted}_now")
        )

    def write_gate(self, factor: GateFactor, gate: Gate, original: Element) -> Element:
        """Write a Hodgkin-Huxley gate, with its Q10 settings and its rates or other parts."""
        identifier = self._gate_id(original, factor.name)
        if not original.tag or self.info.standardizes:
            gate = with_q10_outside(self.scope, gate)
        if len(original.all("q10Settings")) < 2:
            gate = with_one_q10(self.scope, gate)
        if gate.time_constant is not None:
            self._place_state(factor.name, f"{identifier}/q", gate)
        label, is_literal = f"{self.label}_{identifier}", factor.name in self.draft.literal_gates
        parts = gate_parts.write_gate_parts(self.draft, self.scope, gate, original, label, is_literal)
        settings = gate_parts.q10_settings(gate.q10)
        return restate(original, gate.kind, *settings, *parts, id=identifier, instances=str(factor.power))

    def _would_lose_start(self, factor: GateFactor) -> bool:
        """Whether a start is to be kept that is not NeuroML's: the steady state, or one state of a scheme."""
        scope = self.scope
        if not self.draft.keeps_starts:
            return False
        if factor.scheme:
            return any(scope.values[name] not in (0, 1) for name in factor.scheme.states)
        gates = (
            {factor.name: factor.gate} if factor.gate else {n: g for n, (_, g) in factor.fractions.items()}
        )
        return any(
            not math.isclose(scope.values[name], scope.value(gate.steady_state), rel_tol=1e-9, abs_tol=1e-15)
            for name, gate in gates.items()
            if gate.time_constant is not None and not name.endswith(COPY)
        )

    def _write_gate_with_start(self, factor: GateFactor) -> Element:
        weighted = (mul(Num(weight), Name(name)) for name, (weight, _) in factor.fractions.items())
        value = Name(factor.name) if factor.gate else total([Num(factor.always_open), *weighted])
        reason = f"'{factor.name}' starts away from its steady state, which only --standardize gives up"
        gate = self._write_custom_gate(value, factor.name, reason)
        return gate.with_attributes(instances=str(factor.power))

    def _place_state(self, state: str, path: str, gate: Gate) -> None:
        """Note the path of a gate's state, and report it if it does not start at its steady state."""
        self.paths[state] = path
        if state.endswith(COPY):
            return
        given, steady = self.scope.values[state], self.scope.value(gate.steady_state)
        if not math.isclose(given, steady, rel_tol=1e-9, abs_tol=1e-15):
            notice = (
                f"the gate '{state}' starts at {given:.9g}, which NeuroML cannot hold:"
                f" there it starts at its steady state, {steady:.9g}"
            )
            self.draft.report("initial", state, notice)
        elif not self.scope.same(self.scope.model.states[state].initial, gate.steady_state):
            self.draft.reported.add(("initial", state))  # equal only at the present inputs

    def _write_fractional(self, factor: GateFactor, original: Element) -> Element:
        """Write a weighted sum of gates as a <gateFractional>."""
        identifier = self._gate_id(original, "fractional")
        fractions = dict(factor.fractions)
        if factor.always_open:  # the constant becomes a subGate whose steady state is 1
            fractions[f"{factor.name}_rest{COPY}"] = factor.always_open, _ALWAYS_OPEN
        settings = {gate.q10 if gate.time_course else () for _, gate in fractions.values()}
        shared = settings.pop() if len(settings) == 1 else ()
        parts, ids = [], Ids()
        for name, (fraction, gate) in fractions.items():
            own = self._came_from(name, 2)
            part_id = ids.new(own.id or name.rstrip(COPY))
            course = gate.time_course if shared else gate.time_constant
            plain = Gate(
                gate.steady_state, gate.time_constant, time_course=course, own_steady_state=gate.steady_state
            )
            self._place_state(name, f"{identifier}/{part_id}/q", gate)
            children = gate_parts.write_gate_parts(
                self.draft, self.scope, plain, own, f"{self.label}_{part_id}"
            )
            parts.append(
                restate(
                    own, "subGate", *children[::-1], id=part_id, fractionalConductance=number_text(fraction)
                )
            )
        return restate(
            original,
            "gateFractional",
            *gate_parts.q10_settings(shared),
            *parts,
            id=identifier,
            instances=str(factor.power),
        )

    def _write_scheme(self, factor: GateFactor, scheme: Scheme) -> Element:
        original = self._came_from(factor.name)
        identifier = self._gate_id(original, "n")
        old_ids = {name: self._came_from(name, 2).id for name in scheme.states}
        writer = SchemeWriter(
            self.draft, self.scope, original, f"{self.label}_{identifier}", self.reuses_parts
        )
        gate, paths = writer.write(factor, scheme, identifier, old_ids)
        self.paths |= paths
        return gate

    def _needed_by(self, expr: Expr) -> FlatModel:
        scope = self.scope
        piece = submodel(scope.model, names(expr), {*scope.roles, *scope.opaque})
        if scope.assigned & piece.states.keys() or set(names(expr, *piece.expressions())) & set(scope.opaque):
            raise NotApplicable("events or inputs change the states of one of its channels")
        return piece

    def _write_custom_gate(self, value: Expr, name: str = "open", reason: str = "") -> Element:
        """Write any factor as an instantaneous gate. The custom type of its steady state holds any states."""
        piece = self._needed_by(value)
        if not piece.states:
            gate = Gate(value, own_steady_state=value)
            return self.write_gate(GateFactor("factor", 1, gate), gate, NOTHING)
        added = {n: state for n, state in piece.states.items() if n in self.draft.remainders}
        piece = replace(
            piece,
            states={n: state for n, state in piece.states.items() if n not in added},
            derived={
                **piece.derived,
                **{n: Derived(state.initial, units.NONE) for n, state in added.items()},
            },
        )
        identifier = self._gate_id(NOTHING, name)
        interface = Interface(
            f"{self.label}_{identifier}",
            "baseVoltageDepVariable",
            exposures={_OPEN: Symbol("x", units.NONE)},
            exposed=list(piece.states),
            constants=True,
        )
        given = gate_parts.supplied_to(self.scope, value, *piece.expressions())
        states = {
            name: replace(state, initial=finite_at_start(self.scope, state.initial, given))
            for name, state in piece.states.items()
        }
        result = Derived(finite_at_start(self.scope, value, given), units.NONE)
        piece = replace(piece, derived={**piece.derived, _OPEN: result}, states=states)
        kind, emitted = self.draft.add_type(piece, interface, given, NOTHING, {})
        self.paths |= {name: f"{identifier}/steadyState/{emitted.exposures[name]}" for name in piece.states}
        reason = reason or f"no gate of NeuroML's has {listed(list(piece.states))} as the current uses them"
        whose = "its" if len(piece.states) == 1 and name != "open" else "their"
        self.draft.notices.append(
            f"{reason}, so the custom type '{kind}' holds {whose} equations, inside an instantaneous gate"
        )
        return element("gateHHInstantaneous", element("steadyState", type=kind), id=identifier, instances="1")

    def _write_custom_channel(self, open_fraction: Expr, common: dict[str, str | None]) -> Element:
        """Write the whole channel as one custom type, as its original was."""
        scope, model = self.scope, self.scope.model
        if (
            self.info.standardizes
            and self.reuses_parts
            and (kept := self.info.unedited_copy(self.original, self.origins))
        ):
            self.paths |= {name: path for name, path in self.origins.items() if name in model.states}
            return kept
        piece = self._needed_by(open_fraction)
        exprs = [open_fraction, *piece.expressions()]
        results = {
            _OPEN: Derived(open_fraction, units.NONE),
            _CONDUCTANCE: Derived(mul(Name(_SINGLE), Name(_OPEN)), units.CONDUCTANCE),
        }
        given = {**gate_parts.supplied_to(scope, *exprs), _SINGLE: Symbol("conductance", units.CONDUCTANCE)}
        interface = Interface(
            self.draft.type_name_for(self.original, f"{self.label}_channel"),
            "baseIonChannel",
            exposures={_OPEN: Symbol("fopen", units.NONE), _CONDUCTANCE: Symbol("g", units.CONDUCTANCE)},
            exposed=list(piece.states),
            constants=True,
        )
        local = {name: origin for name, origin in self.origins.items() if "/" not in origin}
        piece = replace(piece, derived={**piece.derived, **results})
        kind, emitted = self.draft.add_type(piece, interface, given, self.original, local)
        self.paths |= {name: emitted.exposures[name] for name in piece.states}
        self.draft.notices.append(
            f"the channel '{self.label}' is written as the custom type '{kind}':"
            " its open fraction is not a product of Hodgkin-Huxley gates or kinetic schemes"
        )
        return restate(
            self.original,
            "ionChannel",
            **{**common, "conductance": common["conductance"] or USUAL_CONDUCTANCE},
            type=kind,
        )
