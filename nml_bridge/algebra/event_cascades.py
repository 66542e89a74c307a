"""What follows from an event: the events that fire with it, and those that fire after a delay."""

from __future__ import annotations

from nml_bridge import limits
from nml_bridge.errors import BridgeError
from nml_bridge.model.evaluate import evaluate
from nml_bridge.model.expr import names, uses
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.ordering import dependency_order


class Cascades:
    """The events that each event sets off. A leader is an event in the `after` of another, its follower.

    `delays` holds the delay, in ms, of each follower that has one. A delay must be constant.
    """

    def __init__(self, model: FlatModel) -> None:
        self._model = model
        self._followers: dict[str, list[str]] = {name: [] for name in model.events}
        self.delays: dict[str, float] = {}
        for name, event in model.events.items():
            for leader in event.after:
                self._followers[leader].append(name)
            if event.after and (delay := self._delay(name)) > 0:
                self.delays[name] = delay

    def _delay(self, name: str) -> float:
        model, event = self._model, self._model.events[name]
        if event.delay is None:
            return 0.0
        needed = {n: model.definitions[n] for n in dependency_order(model.definitions, names(event.delay))}
        parts = [event.delay, *needed.values()]
        if model.varying_in(event.delay) or any(uses(part, "random") for part in parts):
            raise BridgeError(f"the delay of the event '{name}' is not constant", event.where)
        values = {n: model.parameters[n].coherent for n in names(*parts) if n in model.parameters}
        for used, expression in needed.items():
            values[used] = evaluate(expression, values)
        return evaluate(event.delay, values)

    def at_once(self, first: str) -> list[str]:
        """List an event and all that it sets off without a delay, in the order in which they fire."""
        fired, pending = [], [first]
        while pending:
            fired.append(pending.pop())
            pending += [name for name in reversed(self._followers[fired[-1]]) if name not in self.delays]
            if len(fired) > limits.INSTANCES:
                where = self._model.events[first].where
                raise BridgeError(f"the event '{first}' sets off others without end", where, "add a delay")
        return fired

    def later(self, leader: str) -> list[str]:
        """List the direct followers of an event that have a delay."""
        return [name for name in self._followers[leader] if name in self.delays]
