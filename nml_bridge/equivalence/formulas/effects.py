"""What events do, as forms: at the end of a step, and then after each delay.

Events are compared by this effect, so it does not matter how they are named or split.
"""

from __future__ import annotations

from collections.abc import Mapping

from nml_bridge.algebra.event_cascades import Cascades
from nml_bridge.equivalence.formulas.boxes import Form
from nml_bridge.equivalence.formulas.canonical import Canonical
from nml_bridge.equivalence.formulas.forms import plus
from nml_bridge.model.expr import Name
from nml_bridge.model.flat import FlatModel

_MOST_TERMS = 40


def ports_of(model: FlatModel) -> list[str]:
    """List the events that only a spike from outside sets off."""
    return [name for name, event in model.events.items() if event.condition is None and not event.after]


class Effects:
    """Follows the events of one model symbolically.

    `states` holds the new value of each state that has been changed, and `counts` how often each event fired.
    `spikes` gives the free variable that says whether a spike arrives at each port.
    """

    def __init__(self, forms: Canonical, spikes: Mapping[str, str]) -> None:
        self.forms, self._cascades = forms, Cascades(forms.model)
        self.states: dict[str, Form] = {}
        self.counts: dict[str, Form] = {}
        self.pending: dict[float, list[tuple[str, Form]]] = {}
        self.arrivals, self.all_delays = 0, sum(self._cascades.delays.values())
        for name in sorted(spikes, key=spikes.__getitem__):
            self._fire(name, forms.space.variable(spikes[name]), 0.0)
        for name, event in forms.model.events.items():
            if event.condition is not None:
                self._fire(name, forms.of(event.condition, self.states, is_trigger=True), 0.0)

    def value(self, state: str) -> Form:
        return self.forms.of(Name(state), self.states)

    def deliver(self, latest: float) -> None:
        """Fire the delayed events that arrive up to the time `latest`.

        By then the states may have any values.
        """
        self.states, self.counts = {}, {}
        for time in sorted(time for time in self.pending if time <= latest):
            for name, where in self.pending.pop(time):
                self.arrivals += 1
                self._fire(name, where, time)

    def _fire(self, first: str, where: Form, time: float) -> None:
        """Apply an event and those that follow it at once. The form `where` is 1 wherever it fires."""
        forms, algebra = self.forms, self.forms.space.algebra
        for name in self._cascades.at_once(first) if where else ():
            self.counts[name] = plus(self.counts.get(name, {}), where)
            for state, value in forms.model.events[name].affect:
                old = self.value(state)
                step = plus(forms.of(value, self.states), old, -1)
                if len(step) > _MOST_TERMS:  # or each further reset would double it
                    old = algebra.as_one_term(old) if len(old) > _MOST_TERMS else old
                    step = plus(forms.of(value, {**self.states, state: old}), old, -1)
                self.states[state] = plus(old, algebra.times(where, step))
            for follower in self._cascades.later(name):
                self.pending.setdefault(time + self._cascades.delays[follower], []).append((follower, where))
