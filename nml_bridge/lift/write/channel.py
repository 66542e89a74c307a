"""The gating of one current as an ion channel element."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.channel import Gating, Particle, find_gating
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, temperature_factor
from nml_bridge.biophysics.scope import INSIDE, UnliftableError
from nml_bridge.biophysics.terms import Factor, Term
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.formats.lems.write.component_type import Interface, Slot, part_of
from nml_bridge.lift.restore.hints import NOTHING, quantity, restated
from nml_bridge.lift.write import gate_parts
from nml_bridge.lift.write.draft import Draft, Ids, origins_below
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ONE, Expr, Name, Op, mul, names, sub
from nml_bridge.model.printing import number_text
from nml_bridge.model.variables import Derived

USUAL_CONDUCTANCE = "10pS"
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
        hint: Element,
        origins: Mapping[str, str],
        label: str,
        refills: bool,
    ) -> None:
        self.draft, self.splitter, self.scope, self.hints = draft, splitter, splitter.scope, draft.hints
        self.hint, self.origins, self.label, self.refills = hint, origins, hint.id or label, refills
        self.paths: dict[str, str] = {}
        self._ids = Ids()

    def write(self, factors: Term, ion: str) -> Element:
        gating = find_gating(self.splitter, factors, lambda name: type_name(self._came_from(name)))
        common: dict[str, str | None] = {"id": self.label, "conductance": self._conductance()}
        if not self.hint.tag and ion != "non_specific":
            common["species"] = ion
        if gating is None:
            return self._custom(factors.expr, common)
        if gating.particles and gating.particles[0].scheme:
            if gating.scalings:
                return self._custom(factors.expr, common)
            gates = [
                self._unedited(p, self._came_from(p.name)) or self._scheme(p, p.scheme)
                for p in gating.particles
                if p.scheme
            ]
            return restated(self.hint, "ionChannelKS", *gates, **common)
        children = self._hh_children(gating)
        kinds = (*_HH_TYPES, "ionChannelPassive") if not children else _HH_TYPES
        tag = self.hint.tag if self.hint.tag in kinds else "ionChannelHH"
        stated = self.hint.get("type") if self.hint.get("type") in kinds else None
        if "ionChannelVShift" in (tag, stated):
            common["vShift"] = quantity(self.hints.value(self.hint, "vShift") or 0.0, units.VOLTAGE)
        return restated(self.hint, tag, *children, **common, type=stated)

    def _conductance(self) -> str | None:
        text = self.hint.get("conductance")
        if text.startswith("="):
            return quantity(
                self.hints.value(self.hint, "conductance") or 0.01,
                units.CONDUCTANCE,
                self.hint,
                "conductance",
            )
        return text or (None if self.hint.tag else USUAL_CONDUCTANCE)

    def _came_from(self, name: str, depth: int = 1) -> Element:
        """The child of the channel, or of that child, in which a name began."""
        found = self.hint
        for step in self.origins.get(name, "").split("/")[:-1][:depth]:
            slot, _, position = step.removesuffix("]").partition("[")
            kind = {"conductanceScaling": "baseConductanceScaling", "transitions": "KSTransition"}.get(
                slot, ""
            )
            listed = [child for child in found.children if self.hints.is_a(child, kind)]
            by_id = (child for child in found.children if child.id == step)
            found = (
                listed[int(position)]
                if position.isdigit() and int(position) < len(listed)
                else next(by_id, NOTHING)
            )
        return NOTHING if found is self.hint else found

    def _hh_children(self, gating: Gating) -> list[Element]:
        scalings = [self._unedited_scaling(f) or self._scaling(Term(1, (f,))) for f in gating.scalings]
        gates = []
        for particle in gating.particles:
            hint = self._came_from(particle.name)
            if particle.gate and self.hints.is_a(hint, "baseConductanceScaling"):
                factor = (particle.gate.steady_state, particle.power)
                scalings.append(self._unedited_scaling(factor) or self._scaling(Term(1, (factor,)), hint))
            elif kept := self._unedited(particle, hint):
                gates.append(kept)
            else:
                gates.append(
                    self._fractional(particle, hint)
                    if particle.gate is None
                    else self.gate(particle, particle.gate, hint)
                )
        # The schema lets a channel hold gates of one tag only.
        if len({gate.tag for gate in gates}) > 1 or self.hint.first("gate"):
            gates = list(map(gate_like, gates))
        return [*scalings, *gates]

    def _unedited_scaling(self, factor: Factor) -> Element | None:
        base, power = factor
        hint = self._came_from(base.name) if isinstance(base, Name) and power == 1 else NOTHING
        is_kept = self.hints.is_a(hint, "baseConductanceScaling") and not self.hints.standardizes
        return self.hints.unedited(hint, self.origins) if is_kept else None

    def _scaling(self, factor: Term, hint: Element = NOTHING) -> Element:
        scope = self.scope
        is_thermal = scope.inputs(factor.expr) == {scope.temperature}
        if is_thermal and (q10 := temperature_factor(scope, factor.factors[0])) and q10.reference is not None:
            return Element("q10ConductanceScaling", gate_parts.q10_attributes(q10.factor, q10.reference))
        base = "baseConductanceScaling" + "CaDependent" * (
            scope.name_of(INSIDE["ca"]) in scope.inputs(factor.expr)
        )
        slot, label = Slot("factor", units.NONE), f"{self.label}_scaling"
        kind = gate_parts.function_type(self.draft, scope, factor.expr, slot, base, hint, label)
        return restated(hint, "baseConductanceScaling", type=kind)

    def _unedited(self, particle: Particle, hint: Element) -> Element | None:
        """The source's own gate, at the power that it now has."""
        own = origins_below(self.origins, hint.id)
        states = {name: path for name, path in own.items() if name in self.scope.model.states}
        is_whole = own.get(particle.name) == "q" if particle.gate else self.refills
        kept = self.hints.unedited(hint, self.origins) if is_whole and not self.hints.standardizes else None
        if kept is None or hint.id in self._ids:
            return None
        self._ids.add(hint.id)
        self.paths |= {name: f"{hint.id}/{path}" for name, path in states.items()}
        return kept.with_attributes(instances=str(particle.power))

    def _gate_id(self, hint: Element, name: str) -> str:
        wanted, states = name.removesuffix("_inf") or "m", self.scope.model.states
        return self._ids.new(
            hint.id or (wanted if wanted == name or wanted not in states else f"{wanted}_now")
        )

    def gate(self, particle: Particle, gate: Gate, hint: Element) -> Element:
        identifier = self._gate_id(hint, particle.name)
        if gate.time_constant is not None:
            self._place(particle.name, f"{identifier}/q", gate)
        parts = gate_parts.parts_of(self.draft, self.scope, gate, hint, f"{self.label}_{identifier}")
        settings = gate_parts.q10_settings(gate.q10)
        return restated(hint, gate.kind, *settings, *parts, id=identifier, instances=str(particle.power))

    def _place(self, state: str, path: str, gate: Gate) -> None:
        self.paths[state] = path
        given, steady = self.scope.values[state], self.scope.value(gate.steady_state)
        if not math.isclose(given, steady, rel_tol=1e-9, abs_tol=1e-15):
            notice = (
                f"the gate '{state}' starts at {given:.9g}, which NeuroML cannot hold:"
                f" there it starts at its steady state, {steady:.9g}"
            )
            self.draft.report("initial", state, notice)
        elif not self.scope.same(self.scope.model.states[state].initial, gate.steady_state):
            self.draft.reported.add(("initial", state))  # equal as it stands, and only there

    def _fractional(self, particle: Particle, hint: Element) -> Element:
        identifier = self._gate_id(hint, "fractional")
        settings = {gate.q10 if gate.time_course else () for _, gate in particle.fractions.values()}
        shared = settings.pop() if len(settings) == 1 else ()
        parts, ids = [], Ids()
        for name, (fraction, gate) in particle.fractions.items():
            own = self._came_from(name, 2)
            part_id = ids.new(own.id or name)
            course = gate.time_course if shared else gate.time_constant
            plain = Gate(
                gate.steady_state, gate.time_constant, time_course=course, own_steady_state=gate.steady_state
            )
            self._place(name, f"{identifier}/{part_id}/q", gate)
            children = gate_parts.parts_of(self.draft, self.scope, plain, own, f"{self.label}_{part_id}")
            parts.append(
                restated(
                    own, "subGate", *children[::-1], id=part_id, fractionalConductance=number_text(fraction)
                )
            )
        return restated(
            hint,
            "gateFractional",
            *gate_parts.q10_settings(shared),
            *parts,
            id=identifier,
            instances=str(particle.power),
        )

    def _scheme(self, particle: Particle, scheme: Scheme) -> Element:
        """NeuroML starts a scheme wholly in its first state, so that is the fullest one."""
        hint, values = self._came_from(particle.name), self.scope.values
        identifier, ids = self._gate_id(hint, "n"), Ids()
        first = max(scheme.states, key=lambda name: values[name])
        order = sorted(
            scheme.states,
            key=lambda name: (
                name != first,
                (name in particle.open_states) != (first in particle.open_states),
            ),
        )
        local = {name: ids.new(self._came_from(name, 2).id or name) for name in order}
        self.paths |= {name: f"{identifier}/{local[name]}/occupancy" for name in order}
        if any(values[name] != (name == first) for name in order):
            self.draft.notices.append(
                f"NeuroML cannot hold the initial values of {', '.join(order)}:"
                f" there the kinetic scheme starts wholly in '{first}'"
            )
            self.draft.reported |= {("initial", name) for name in order}
        states = [
            Element("openState" if name in particle.open_states else "closedState", {"id": local[name]})
            for name in order
        ]
        rates = {(local[a], local[b]): rate for (a, b), rate in scheme.rates.items()}
        transitions = self._transitions(rates, hint, ids, f"{self.label}_{identifier}")
        return restated(hint, "gateKS", *states, *transitions, id=identifier, instances=str(particle.power))

    def _transitions(
        self, rates: dict[tuple[str, str], Expr], gate: Element, ids: Ids, label: str
    ) -> list[Element]:
        earlier = [item for item in gate.children if self.hints.is_a(item, "KSTransition")]
        written, left = [], dict(rates)
        for a, b in dict.fromkeys([*((item.get("from"), item.get("to")) for item in earlier), *rates]):
            hints = {
                type_name(item): item for item in earlier if (item.get("from"), item.get("to")) == (a, b)
            }
            if (
                (a, b) in left
                and (b, a) in left
                and (both := self._two_way(left[a, b], left[b, a], hints, label))
            ):
                written.append(both)
                del left[a, b], left[b, a]
            for tag, pair, word in (("forwardTransition", (a, b), "f"), ("reverseTransition", (b, a), "r")):
                if pair in left:
                    hint = hints.get(tag, NOTHING)
                    name = ids.new(hint.id or f"{word}_{a}_{b}")
                    rate = gate_parts.part(
                        self.draft, self.scope, left.pop(pair), "rate", hint, f"{label}_{name}"
                    )
                    written.append(restated(hint, tag, rate, id=name, **{"from": a, "to": b}))
        return written

    def _two_way(self, forward: Expr, reverse: Expr, hints: dict[str, Element], label: str) -> Element | None:
        """A transition that gives both rates, if it came as one and its equations are still that one's."""
        if "vHalfTransition" in hints and self.refills:
            return self.hints.filled(hints["vHalfTransition"])
        hint = hints.get("tauInfTransition")
        quotient = self.scope.definition(forward) or forward
        if hint is None or not (isinstance(quotient, Op) and quotient.op == "/"):
            return None
        steady_state, tau = quotient.args
        if not self.scope.same(mul(reverse, tau), sub(ONE, steady_state)):
            return None
        parts = [
            gate_parts.part(self.draft, self.scope, e, tag, hint, label)
            for e, tag in ((steady_state, "steadyState"), (tau, "timeCourse"))
        ]
        return restated(hint, "tauInfTransition", *parts, **{end: hint.get(end) for end in ("from", "to")})

    def _custom(self, open_fraction: Expr, common: dict[str, str | None]) -> Element:
        scope, model = self.scope, self.scope.model
        if (
            self.hints.standardizes
            and self.refills
            and (kept := self.hints.unedited(self.hint, self.origins))
        ):
            self.paths |= {name: path for name, path in self.origins.items() if name in model.states}
            return kept
        piece = part_of(model, names(open_fraction), {*scope.roles, *scope.sealed})
        exprs = [open_fraction, *piece.expressions()]
        if scope.assigned & piece.states.keys() or set(names(*exprs)) & set(scope.sealed):
            raise UnliftableError("events or inputs change the states of one of its channels")
        results = {
            _OPEN: Derived(open_fraction, units.NONE),
            _CONDUCTANCE: Derived(mul(Name(_SINGLE), Name(_OPEN)), units.CONDUCTANCE),
        }
        given = {**gate_parts.supplied_to(scope, *exprs), _SINGLE: Slot("conductance", units.CONDUCTANCE)}
        interface = Interface(
            self.draft.type_name_for(self.hint, f"{self.label}_channel"),
            "baseIonChannel",
            exposures={_OPEN: Slot("fopen", units.NONE), _CONDUCTANCE: Slot("g", units.CONDUCTANCE)},
            exposed=list(piece.states),
            constants=True,
        )
        local = {name: origin for name, origin in self.origins.items() if "/" not in origin}
        piece = replace(piece, derived={**piece.derived, **results})
        kind, emitted = self.draft.add_type(piece, interface, given, self.hint, local)
        self.paths |= {name: emitted.exposures[name] for name in piece.states}
        self.draft.notices.append(
            f"the channel '{self.label}' is written as the custom type '{kind}':"
            " its open fraction is not a product of Hodgkin-Huxley gates or kinetic schemes"
        )
        return restated(
            self.hint,
            "ionChannel",
            **{**common, "conductance": common["conductance"] or USUAL_CONDUCTANCE},
            type=kind,
        )
