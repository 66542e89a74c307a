"""Whether jLEMS's ways of starting and stepping change a network's custom types."""

from __future__ import annotations

from nml_bridge.errors import BridgeError
from nml_bridge.flatten.pipeline import Flattening
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.variables import Event, State


class QuirkProbe(Flattening):
    """Flattens a stand-in without sets, since what follows jLEMS in such things needs each instance."""

    order: list[tuple[str, str]]  # of its events, by path and name

    def _as_in_jlems(self, model: FlatModel) -> FlatModel:
        theirs = super()._as_in_jlems(model)
        items: dict[str, State | Event] = {**theirs.states, **theirs.events}
        for name, item in items.items():
            if item != (model.states.get(name) or model.events.get(name)):
                cause = (
                    f"what {self.sources[name].instance.element.label} does depends on the order in which"
                    " jNeuroML starts or steps its parts, which only a small network can follow"
                )
                raise BridgeError(cause, item.where, "make its initial values and events independent of it")
        self.order = [(self.sources[name].instance.path, self.sources[name].name) for name in theirs.events]
        return theirs
