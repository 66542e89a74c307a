"""The gating of one current as an ion channel element."""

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
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.source_info import NOTHING, quantity, restate
from nml_bridge.model import units
from nml_bridge.model.dependencies import submodel
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ONE, Expr, Name, Op, mul, names, sub
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import number_text
from nml_bridge.model.variables import Derived, Symbol

USUAL_CONDUCTANCE = "10pS"
_ALWAYS_OPEN = Gate(ONE, ONE, own_steady_state=ONE, time_course=ONE)
_HH_TYPES = ("ionChannel", "ionChannelHH", "ionChannelVShift")
_OPEN, _CONDUCTANCE, _SINGLE = (
    "the open fraction",
    "the conductance",
    "one channel",
)  # no model has such names


def gate_like(gate: Element) -> Element:
    """With its kind as the type of a plain <gate>."""
    return replace(gate, tag="gate").with_attributes(type=type_name(gate))


class ChannelWriter:
    """Writes one channel. `origins` say where in it names came from, and `paths` where they are now."""

    def __init__(
        self,
        draft: Draft,
        splitter: Splitter,
        original: Element,
        origins: Mapping[str, str],
        label: str,
        reuses_parts: bool,
    ) -> None:
        self.draft, self.splitter, self.scope, self.source_info = (
            draft,
            splitter,
            splitter.scope,
            draft.source_info,
        )
        self.original, self.origins, self.label, self.reuses_parts = (
            original,
            origins,
            original.id or label,
            reuses_parts,
        )
        self.paths: dict[str, str] = {}
        self._ids = Ids()

    def write(self, factors: Term, ion: str, *, recognises_gates: bool = True) -> Element:
        """`factors` make up the open fraction. Those that are no gate go together in one of a custom type."""
        gating = find_gating(self.splitter, factors, lambda name: type_name(self._came_from(name)))
        if not recognises_gates:
            gating = Gating([], gating.scalings, factors.without(base for base, _ in gating.scalings))
        common: dict[str, str | None] = {"id": self.label, "conductance": self._conductance()}
        if not self.original.tag and ion not in ("", "non_specific"):
            common["species"] = ion
        if gating.others != Term() and self.original.tag and self.source_info.is_custom(self.original):
            return self._custom(factors.expr, common)
        if gating.gates and gating.gates[0].scheme:
            gates = [
                self._unedited(p, self._came_from(p.name)) or self._scheme(p, p.scheme)
                for p in gating.gates
                if p.scheme
            ]
            return restate(self.original, "ionChannelKS", *gates, **common)
        children = self._hh_children(gating)
        kinds = (*_HH_TYPES, "ionChannelPassive") if not children else _HH_TYPES
        tag = self.original.tag if self.original.tag in kinds else "ionChannelHH"
        stated = self.original.get("type") if self.original.get("type") in kinds else None
        if "ionChannelVShift" in (tag, stated):
            common["vShift"] = quantity(self.source_info.value(self.original, "vShift") or 0.0, units.VOLTAGE)
        return restate(self.original, tag, *children, **common, type=stated)

    def _conductance(self) -> str | None:
        text = self.original.get("conductance")
        if text.startswith("="):
            return quantity(
                self.source_info.value(self.original, "conductance") or 0.01,
                units.CONDUCTANCE,
                self.original,
                "conductance",
            )
        return text or (None if self.original.tag else USUAL_CONDUCTANCE)

    def _came_from(self, name: str, depth: int = 1) -> Element:
        """The child of the channel, or of that child, in which a name began."""
        found = self.original
        for step in self.origins.get(name, "").split("/")[:-1][:depth]:
            slot, _, position = step.removesuffix("]").partition("[")
            kind = {"conductanceScaling": "baseConductanceScaling", "transitions": "KSTransition"}.get(
                slot, ""
            )
            listed = [child for child in found.children if self.source_info.is_a(child, kind)]
            by_id = (child for child in found.children if child.id == step)
            found = (
                listed[int(position)]
                if position.isdigit() and int(position) < len(listed)
                else next(by_id, NOTHING)
            )
        return NOTHING if found is self.original else found

    def _hh_children(self, gating: Gating) -> list[Element]:
        scalings, gates = list[Element](), list[Element]()
        for factor in gating.scalings:
            written = self._unedited_scaling(factor) or self._thermal_factor(factor)
            (gates if written.tag.startswith("gate") else scalings).append(written)
        for found in gating.gates:
            original = self._came_from(found.name)
            if found.gate and self.source_info.is_a(original, "baseConductanceScaling"):
                factor = (found.gate.steady_state, found.power)
                scalings.append(self._unedited_scaling(factor) or self._scaling(Term(1, (factor,)), original))
            elif kept := self._unedited(found, original):
                gates.append(kept)
            else:
                gates.append(
                    self._fractional(found, original)
                    if found.gate is None
                    else self.gate(found, found.gate, original)
                )
        if gating.others != Term():
            gates.append(self._gate_of_own_type(gating.others.expr))
        # The schema lets a channel hold gates of one tag only.
        if len({gate.tag for gate in gates}) > 1 or self.original.first("gate"):
            gates = list(map(gate_like, gates))
        return [*scalings, *gates]

    def _unedited_scaling(self, factor: Factor) -> Element | None:
        base, power = factor
        original = self._came_from(base.name) if isinstance(base, Name) and power == 1 else NOTHING
        is_kept = (
            self.source_info.is_a(original, "baseConductanceScaling") and not self.source_info.standardizes
        )
        return self.source_info.unedited(original, self.origins) if is_kept else None

    def _thermal_factor(self, factor: Factor) -> Element:
        """The schema has only a Q10 for a conductance, so any other factor is an instantaneous gate."""
        base, term = factor[0], Term(1, (factor,))
        original = self._came_from(base.name) if isinstance(base, Name) else NOTHING
        q10 = temperature_factor(self.scope, factor)
        if (q10 and q10.reference is not None) or self.source_info.is_a(original, "baseConductanceScaling"):
            return self._scaling(term)
        return self._gate_of_own_type(term.expr)

    def _scaling(self, factor: Term, original: Element = NOTHING) -> Element:
        scope = self.scope
        is_thermal = scope.inputs(factor.expr) == {scope.temperature}
        if is_thermal and (q10 := temperature_factor(scope, factor.factors[0])) and q10.reference is not None:
            return Element("q10ConductanceScaling", gate_parts.q10_attributes(q10.factor, q10.reference))
        follows_calcium = scope.name_of(INSIDE["ca"]) in scope.inputs(factor.expr)
        base = "baseConductanceScalingCaDependent" if follows_calcium else "baseConductanceScaling"
        slot, label = Symbol("factor", units.NONE), f"{self.label}_scaling"
        kind = gate_parts.function_type(self.draft, scope, factor.expr, slot, base, original, label)
        return restate(original, "baseConductanceScaling", type=kind)

    def _unedited(self, found: GateFactor, original: Element) -> Element | None:
        """The source's own gate, at the power that it now has."""
        own = origins_below(self.origins, original.id)
        states = {name: path for name, path in own.items() if name in self.scope.model.states}
        is_whole = own.get(found.name) == "q" if found.gate else self.reuses_parts
        kept = (
            self.source_info.unedited(original, self.origins)
            if is_whole and not self.source_info.standardizes
            else None
        )
        if kept is None or original.id in self._ids:
            return None
        self._ids.add(original.id)
        self.paths |= {name: f"{original.id}/{path}" for name, path in states.items()}
        return kept.with_attributes(instances=str(found.power))

    def _gate_id(self, original: Element, name: str) -> str:
        wanted, states = name.removesuffix("_inf") or "m", self.scope.model.states
        return self._ids.new(
            original.id or (wanted if wanted == name or wanted not in states else f"{wanted}_now")
        )

    def gate(self, found: GateFactor, gate: Gate, original: Element) -> Element:
        identifier = self._gate_id(original, found.name)
        if not original.tag or self.source_info.standardizes:
            gate = with_q10_outside(self.scope, gate)
        if len(original.all("q10Settings")) < 2:
            gate = with_one_q10(self.scope, gate)
        if gate.time_constant is not None:
            self._place(found.name, f"{identifier}/q", gate)
        label, is_literal = f"{self.label}_{identifier}", found.name in self.draft.literal_gates
        parts = gate_parts.write_gate_parts(self.draft, self.scope, gate, original, label, is_literal)
        settings = gate_parts.q10_settings(gate.q10)
        return restate(original, gate.kind, *settings, *parts, id=identifier, instances=str(found.power))

    def _place(self, state: str, path: str, gate: Gate) -> None:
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
            self.draft.reported.add(("initial", state))  # equal as it stands, and only there

    def _fractional(self, found: GateFactor, original: Element) -> Element:
        identifier = self._gate_id(original, "fractional")
        fractions = dict(found.fractions)
        if found.always_open:  # a subGate can be that, if its steady state is one
            fractions[f"{found.name}_rest{COPY}"] = found.always_open, _ALWAYS_OPEN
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
            self._place(name, f"{identifier}/{part_id}/q", gate)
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
            instances=str(found.power),
        )

    def _scheme(self, found: GateFactor, scheme: Scheme) -> Element:
        """NeuroML starts a scheme wholly in its first state, so that is the fullest closed one."""
        original, values = self._came_from(found.name), self.scope.values
        identifier, ids = self._gate_id(original, "n"), Ids()
        first = max(
            scheme.states, key=lambda name: (values[name] == 1, name not in found.open_states, values[name])
        )
        order = sorted(
            scheme.states,
            key=lambda name: (
                name != first,
                (name in found.open_states) != (first in found.open_states),
            ),
        )
        local = {name: ids.new(self._came_from(name, 2).id or name) for name in order}
        self.paths |= {name: f"{identifier}/{local[name]}/occupancy" for name in order}
        if any(values[name] != (name == first) for name in order):
            self.draft.notices.append(
                f"NeuroML cannot hold the initial values of {', '.join(order)}:"
                f" there the kinetic scheme starts wholly in '{first}', so let it settle"
            )
            self.draft.reported |= {("initial", name) for name in order}
        else:  # equal as they stand, and perhaps only there
            initials = ((name, self.scope.model.states[name].initial) for name in order)
            self.draft.reported |= {("initial", name) for name, start in initials if self.scope.inputs(start)}
        states = [
            Element("openState" if name in found.open_states else "closedState", {"id": local[name]})
            for name in order
        ]
        rates = {(local[a], local[b]): rate for (a, b), rate in scheme.rates.items()}
        transitions = self._transitions(rates, original, ids, f"{self.label}_{identifier}")
        return restate(original, "gateKS", *states, *transitions, id=identifier, instances=str(found.power))

    def _transitions(
        self, rates: dict[tuple[str, str], Expr], gate: Element, ids: Ids, label: str
    ) -> list[Element]:
        earlier = [item for item in gate.children if self.source_info.is_a(item, "KSTransition")]
        written, left = [], dict(rates)
        for a, b in dict.fromkeys([*((item.get("from"), item.get("to")) for item in earlier), *rates]):
            originals = {
                type_name(item): item for item in earlier if (item.get("from"), item.get("to")) == (a, b)
            }
            if (
                (a, b) in left
                and (b, a) in left
                and (both := self._two_way(left[a, b], left[b, a], originals, label))
            ):
                written.append(both)
                del left[a, b], left[b, a]
            for tag, pair, word in (("forwardTransition", (a, b), "f"), ("reverseTransition", (b, a), "r")):
                if pair in left:
                    original = originals.get(tag, NOTHING)
                    name = ids.new(original.id or f"{word}_{a}_{b}")
                    rate = gate_parts.write_gate_part(
                        self.draft, self.scope, left.pop(pair), "rate", original, f"{label}_{name}"
                    )
                    written.append(restate(original, tag, rate, id=name, **{"from": a, "to": b}))
        return written

    def _two_way(
        self, forward: Expr, reverse: Expr, originals: dict[str, Element], label: str
    ) -> Element | None:
        """A transition that gives both rates, if it came as one and its equations are still that one's."""
        if "vHalfTransition" in originals and self.reuses_parts:
            return self.source_info.filled(originals["vHalfTransition"])
        original = originals.get("tauInfTransition")
        quotient = self.scope.definition(forward) or forward
        if original is None or not (isinstance(quotient, Op) and quotient.op == "/"):
            return None
        steady_state, tau = quotient.args
        if not self.scope.same(mul(reverse, tau), sub(ONE, steady_state)):
            return None
        parts = [
            gate_parts.write_gate_part(self.draft, self.scope, e, tag, original, label)
            for e, tag in ((steady_state, "steadyState"), (tau, "timeCourse"))
        ]
        return restate(
            original, "tauInfTransition", *parts, **{end: original.get(end) for end in ("from", "to")}
        )

    def _needed_by(self, expr: Expr) -> FlatModel:
        scope = self.scope
        piece = submodel(scope.model, names(expr), {*scope.roles, *scope.opaque})
        if scope.assigned & piece.states.keys() or set(names(expr, *piece.expressions())) & set(scope.opaque):
            raise NotApplicable("events or inputs change the states of one of its channels")
        return piece

    def _gate_of_own_type(self, value: Expr) -> Element:
        """Write any factor as an instantaneous gate. The type of its steady state holds any states."""
        piece = self._needed_by(value)
        if not piece.states:
            gate = Gate(value, own_steady_state=value)
            return self.gate(GateFactor("factor", 1, gate), gate, NOTHING)
        identifier = self._gate_id(NOTHING, "open")
        interface = Interface(
            f"{self.label}_{identifier}",
            "baseVoltageDepVariable",
            exposures={_OPEN: Symbol("x", units.NONE)},
            exposed=list(piece.states),
            constants=True,
        )
        given = gate_parts.supplied_to(self.scope, value, *piece.expressions())
        piece = replace(piece, derived={**piece.derived, _OPEN: Derived(value, units.NONE)})
        kind, emitted = self.draft.add_type(piece, interface, given, NOTHING, {})
        self.paths |= {name: f"{identifier}/steadyState/{emitted.exposures[name]}" for name in piece.states}
        self.draft.notices.append(
            f"no gate of NeuroML's has {listed(list(piece.states))} as the current uses them,"
            f" so the custom type '{kind}' holds their equations, inside an instantaneous gate"
        )
        return element("gateHHInstantaneous", element("steadyState", type=kind), id=identifier, instances="1")

    def _custom(self, open_fraction: Expr, common: dict[str, str | None]) -> Element:
        scope, model = self.scope, self.scope.model
        if (
            self.source_info.standardizes
            and self.reuses_parts
            and (kept := self.source_info.unedited(self.original, self.origins))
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
