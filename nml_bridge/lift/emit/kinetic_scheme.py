"""Writing a kinetic (Markov) scheme as a <gateKS>, with its states and transitions."""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.algebra.schemes import Scheme
from nml_bridge.biophysics.channel import GateFactor
from nml_bridge.biophysics.scope import Scope
from nml_bridge.formats.lems.read.document import type_name
from nml_bridge.lift.emit.draft import Draft, Placed
from nml_bridge.lift.emit.gate_parts import write_gate_part
from nml_bridge.lift.restore.ids import Ids
from nml_bridge.lift.restore.source_info import NOTHING, restate
from nml_bridge.model.element import Element
from nml_bridge.model.expr import ONE, Expr, Op, mul, sub


class SchemeWriter:
    """Writes one <gateKS>, in place of the source's `original` if there was one.

    The names of the custom types for its rates begin with `label`. If it `reuses_parts`, the source's
    <vHalfTransition>s are kept.
    """

    def __init__(self, draft: Draft, scope: Scope, original: Element, label: str, reuses_parts: bool) -> None:
        self.draft, self.scope, self.info = draft, scope, draft.source_info
        self.original, self.label, self.reuses_parts = original, label, reuses_parts
        self._ids = Ids()

    def write(self, factor: GateFactor, scheme: Scheme, gate_id: str, old_ids: Mapping[str, str]) -> Placed:
        """Return the gate, and its states' paths from the channel. `old_ids` are their ids in the source."""
        order = self._order_states(scheme, factor.open_states)
        ids = {name: self._ids.new(old_ids[name] or name) for name in order}
        self._report_start(order)
        states = [
            Element("openState" if name in factor.open_states else "closedState", {"id": ids[name]})
            for name in order
        ]
        transitions = self._write_transitions(
            {(ids[a], ids[b]): rate for (a, b), rate in scheme.rates.items()}
        )
        gate = restate(
            self.original, "gateKS", *states, *transitions, id=gate_id, instances=str(factor.power)
        )
        return gate, {name: f"{gate_id}/{ids[name]}/occupancy" for name in order}

    def _order_states(self, scheme: Scheme, open_states: tuple[str, ...]) -> list[str]:
        """Choose the first state, in which NeuroML starts the whole scheme, and put those of its kind next.

        It is the one in which the model starts wholly, or else the fullest closed one.
        """
        values = self.scope.values
        first = max(
            scheme.states, key=lambda name: (values[name] == 1, name not in open_states, values[name])
        )
        is_open = first in open_states
        return sorted(scheme.states, key=lambda name: (name != first, (name in open_states) != is_open))

    def _report_start(self, order: list[str]) -> None:
        draft, scope, first = self.draft, self.scope, order[0]
        if any(scope.values[name] != (1 if name == first else 0) for name in order):
            draft.notices.append(
                f"NeuroML cannot hold the initial values of {', '.join(order)}:"
                f" there the kinetic scheme starts wholly in '{first}', so let it settle"
            )
            draft.reported |= {("initial", name) for name in order}
        else:  # a start that depends on inputs is equal at their present values, and perhaps only there
            dependent = (name for name in order if scope.inputs(scope.model.states[name].initial))
            draft.reported |= {("initial", name) for name in dependent}

    def _write_transitions(self, rates: dict[tuple[str, str], Expr]) -> list[Element]:
        """Write the rates, which are by the ids of two states. The source's pairs keep their order."""
        earlier = [item for item in self.original.children if self.info.is_a(item, "KSTransition")]
        written, left = [], dict(rates)
        for a, b in dict.fromkeys([*map(_ends, earlier), *rates]):
            originals = {type_name(item): item for item in earlier if _ends(item) == (a, b)}
            is_reversible = (a, b) in left and (b, a) in left
            if is_reversible and (both := self._write_two_way(left[a, b], left[b, a], originals)):
                written.append(both)
                del left[a, b], left[b, a]
            for tag, pair, word in (("forwardTransition", (a, b), "f"), ("reverseTransition", (b, a), "r")):
                if pair in left:
                    original = originals.get(tag, NOTHING)
                    name = self._ids.new(original.id or f"{word}_{a}_{b}")
                    label = f"{self.label}_{name}"
                    rate = write_gate_part(self.draft, self.scope, left.pop(pair), "rate", original, label)
                    written.append(restate(original, tag, rate, id=name, **{"from": a, "to": b}))
        return written

    def _write_two_way(self, forward: Expr, reverse: Expr, originals: dict[str, Element]) -> Element | None:
        """Write one transition for both rates, if they came from one and still have its equations."""
        if "vHalfTransition" in originals and self.reuses_parts:
            return self.info.restore(originals["vHalfTransition"])
        original = originals.get("tauInfTransition")
        quotient = self.scope.definition(forward) or forward
        if original is None or not (isinstance(quotient, Op) and quotient.op == "/"):
            return None
        steady_state, tau = quotient.args
        if not self.scope.same(mul(reverse, tau), sub(ONE, steady_state)):
            return None
        parts = [
            write_gate_part(self.draft, self.scope, expr, tag, original, self.label)
            for expr, tag in ((steady_state, "steadyState"), (tau, "timeCourse"))
        ]
        ends = {end: original.get(end) for end in ("from", "to")}
        return restate(original, "tauInfTransition", *parts, **ends)


def _ends(transition: Element) -> tuple[str, str]:
    return transition.get("from"), transition.get("to")
