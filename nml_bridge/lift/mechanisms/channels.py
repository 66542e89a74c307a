"""An open fraction as a channel that has gates, and that NeuroML's schema accepts, whatever its form."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from nml_bridge.algebra.linear import linear_form
from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.channel import Particle, find_gating
from nml_bridge.biophysics.currents import Splitter
from nml_bridge.biophysics.gate import Gate, find_gate, temperature_factor
from nml_bridge.biophysics.scope import Scope
from nml_bridge.biophysics.terms import Factor, Term, common_factors
from nml_bridge.errors import listed
from nml_bridge.flatten.simplify.rewrites import pruned
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.formats.lems.write.component_type import Interface, Slot, part_of
from nml_bridge.lift.mechanisms.currents import factors_of
from nml_bridge.lift.mechanisms.parts import OPEN, Part, part_scope
from nml_bridge.lift.restore.hints import NOTHING, restated
from nml_bridge.lift.write import gate_parts
from nml_bridge.lift.write.channel import ChannelWriter, gate_like
from nml_bridge.lift.write.draft import Draft
from nml_bridge.model import units
from nml_bridge.model.element import Element, element
from nml_bridge.model.expr import ONE, Expr, Name, Num, div, mul, names, op, product, sub, total
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Derived, State

_RESULT = "the result"  # no model has such a name


def channel_drafts(part: Part) -> Iterator[tuple[FlatModel, Draft]]:
    """From the most standard to the least, each with the model that it is to equal."""
    if scheme := _as_schemes(part):
        yield scheme
    for model, recognises in ((_with_resting_shares(part), True), (part.model, False)):
        writer, factors = _writer(model, part.result)
        yield model, _finished(writer, writer.with_gates(factors, recognises), part.result)


def _writer(model: FlatModel, result: str) -> tuple[_Writer, Term]:
    hints, scope = part_scope(model)
    writer = _Writer(Draft(hints), Splitter(scope), hints.target or NOTHING, {}, model.name, False)
    factors = factors_of(scope, scope.model.definitions[result])
    return writer, factors


def _finished(writer: _Writer, channel: Element, result: str) -> Draft:
    draft = writer.draft
    draft.target, draft.paths = draft.add(channel), {**writer.paths, result: OPEN}
    draft.supplied = {name: slot.name for name, slot in writer.scope.roles.items()}
    return draft


def _as_schemes(part: Part) -> tuple[FlatModel, Draft] | None:
    """An ionChannelKS holds only schemes. Each starts in its first state, which must be a closed one."""
    writer, factors = _writer(part.model, part.result)
    gating, scope = find_gating(writer.splitter, factors), writer.scope
    if gating is None or gating.scalings or factors.sign < 0 or not gating.particles:
        return None
    states, notices = dict(scope.model.states), []
    for particle in gating.particles:
        members = particle.scheme.states if particle.scheme else ()
        closed = [name for name in members if name not in particle.open_states]
        if not (particle.scheme and closed and _forgets_its_start(scope, particle.scheme)):
            return None
        first = max(closed, key=lambda name: scope.values[name])
        if any(states[name].initial != Num(float(name == first)) for name in members):
            notices.append(
                f"NeuroML starts a kinetic scheme wholly in one state, here '{first}', and not where INITIAL"
                " does: let it settle"
            )
        states |= {name: replace(states[name], initial=Num(float(name == first))) for name in members}
    model = pruned(replace(scope.model, states=states), [part.result, "v"])
    writer, factors = _writer(model, part.result)
    writer.draft.notices += notices
    writer.draft.reported |= {("initial", name) for name in states if notices}
    return model, _finished(writer, writer.write(factors, "non_specific"), part.result)


def _forgets_its_start(scope: Scope, scheme: Scheme) -> bool:
    """Whether its states add up to one, and all of them lead to a common one."""
    reach = {name: {name} for name in scheme.states}
    live = [pair for pair, rate in scheme.rates.items() if scope.at(rate, scope.samples(rate)).any()]
    for _ in scheme.states:
        for source, target in live:
            reach[source] |= reach[target]
    whole = sum(scope.values[name] for name in scheme.states)
    return math.isclose(whole, 1, rel_tol=1e-7) and bool(set.intersection(*reach.values()))


def _with_resting_shares(part: Part) -> FlatModel:
    """In `a*h + (1 - a)` the constant is the share of a gate that is always open, as a subGate can be."""
    _, scope = part_scope(part.model)
    model, factors = part.model, factors_of(scope, scope.model.definitions[part.result])
    states, new = dict(model.states), list[Factor]()
    for base, count in factors.factors:
        own = scope.own_inputs(base)
        form = linear_form(scope.model, base, own) if own and own <= states.keys() else None
        is_mixed = form and "" in form and not any(map(scope.inputs, form.values()))
        if form and is_mixed and all(find_gate(scope, name) for name in own):
            rest = Identifiers([*model.parameters, *model.derived, *states]).new(f"{min(own)}_rest")
            states[rest] = State(sub(ONE, Name(rest)), ONE, units.NONE)
            base = total([mul(share, Name(name or rest)) for name, share in form.items()])
        new.append((base, count))
    if len(states) == len(model.states):
        return model
    result = replace(model.derived[part.result], expression=Term(factors.sign, tuple(new)).expr)
    return replace(model, states=states, derived={**model.derived, part.result: result})


class _Writer(ChannelWriter):
    def with_gates(self, factors: Term, recognises: bool) -> Element:
        """The factors that are no gate of NeuroML's go together in one, whose type holds their states."""
        scope = self.scope
        thermal = factors.only(lambda base: scope.inputs(base) == {scope.temperature}).factors
        q10s = [f for f in thermal if (q10 := temperature_factor(scope, f)) and q10.reference is not None]
        factors = factors.without(base for base, _ in q10s)
        found = {factor: self._particle(factor) if recognises else None for factor in factors.factors}
        states = {f: part_of(scope.model, names(f[0]), scope.roles).states.keys() for f in factors.factors}
        alone = {
            factor: particle
            for factor, particle in found.items()
            if particle
            and all(states[factor].isdisjoint(states[other]) for other in found if other != factor)
        }
        gates = [
            self.gate(p, p.gate, NOTHING) if p.gate else self._fractional(p, NOTHING) for p in alone.values()
        ]
        rest = factors.without(base for base, _ in alone)
        if rest != Term():
            gates.append(self._own_gate(rest.expr))
        if len({gate.tag for gate in gates}) > 1:  # the schema lets a channel hold gates of one tag only
            gates = list(map(gate_like, gates))
        scalings = [self._scaling(Term(1, (factor,))) for factor in q10s]
        return restated(
            self.hint, "ionChannelHH", *scalings, *gates, conductance=self.hint.get("conductance")
        )

    def _particle(self, factor: Factor) -> Particle | None:
        """One that is a state, or has a name."""
        base, count = factor
        is_named = self.scope.own_inputs(base) or (isinstance(base, Name) and count > 0)
        gating = find_gating(self.splitter, Term(1, (factor,))) if is_named else None
        if gating is None or len(gating.particles) != 1 or gating.particles[0].scheme:
            return None
        particle = gating.particles[0]
        gates = [particle.gate] if particle.gate else [gate for _, gate in particle.fractions.values()]
        is_finite = all(math.isfinite(self.scope.value(gate.steady_state)) for gate in gates)
        return particle if is_finite else None

    def gate(self, particle: Particle, gate: Gate, hint: Element) -> Element:
        """The schema allows one Q10 setting, so any others go into the formulas."""
        gate = self._with_q10_outside(gate)
        q10s = sorted(gate.q10, key=lambda q10: q10.reference is None)
        speed = product(
            Num(q10.factor)
            if q10.reference is None
            else op("q10_correction", Num(q10.factor), Num(q10.reference), Name(self.scope.temperature))
            for q10 in q10s[1:]
        )
        if gate.time_course:
            gate = replace(gate, time_course=div(gate.time_course, speed))
        elif gate.forward and gate.reverse:
            gate = replace(gate, forward=mul(speed, gate.forward), reverse=mul(speed, gate.reverse))
        gate = replace(gate, q10=tuple(q10s[:1]))
        return super().gate(particle, gate, hint)

    def _with_q10_outside(self, gate: Gate) -> Gate:
        """Many files have it in each rate's own function."""
        scope = self.scope
        slots = {"gateHHrates": ("forward", "reverse"), "gateHHtauInf": ("time_course",)}.get(gate.kind, ())
        terms = [factors_of(scope, getattr(gate, slot), is_by_temperature=True) for slot in slots]
        for base, count in common_factors(terms):
            is_thermal = scope.inputs(base) == {scope.temperature}
            q10 = is_thermal and temperature_factor(scope, (base, count if gate.forward else -count))
            if q10:
                rest: dict[str, Any] = {s: t.without([base]).expr for s, t in zip(slots, terms, strict=True)}
                return replace(gate, q10=(*gate.q10, q10), **rest)
        return gate

    def _own_gate(self, value: Expr) -> Element:
        scope = self.scope
        piece = part_of(scope.model, names(value), scope.roles)
        if not piece.states:
            gate = Gate(value, own_steady_state=value)
            return self.gate(Particle("factor", 1, gate), gate, NOTHING)
        identifier = self._gate_id(NOTHING, "open")
        interface = Interface(
            f"{self.label}_{identifier}",
            "baseVoltageDepVariable",
            exposures={_RESULT: Slot("x", units.NONE)},
            exposed=list(piece.states),
            constants=True,
        )
        given = gate_parts.supplied_to(scope, value, *piece.expressions())
        piece = replace(piece, derived={**piece.derived, _RESULT: Derived(value, units.NONE)})
        kind, emitted = self.draft.add_type(piece, interface, given, NOTHING, {})
        self.paths |= {name: f"{identifier}/steadyState/{emitted.exposures[name]}" for name in piece.states}
        self.draft.notices.append(
            f"no gate of NeuroML's has {listed(list(piece.states))} as the current uses them,"
            f" so the custom type '{kind}' holds their equations, inside an instantaneous gate"
        )
        return element("gateHHInstantaneous", element("steadyState", type=kind), id=identifier, instances="1")
