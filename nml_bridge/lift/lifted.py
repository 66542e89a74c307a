"""NeuroML that was written for a model, and how the two correspond."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from nml_bridge.errors import BridgeError
from nml_bridge.lift.write.simulation import simulation_text
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel


@dataclass(frozen=True)
class Lifted:
    """`returned` is flattened from the text of `neuroml`, and `names` gives its name for each of the model's.

    `origins` are the LEMS paths of the model's states from `target`. `reported` holds the kind and name of
    each difference between the two models that a notice explains. `ports` are those of the recorded
    events, by their path.
    """

    document: Element
    neuroml: str
    notices: tuple[str, ...]
    target: str
    returned: FlatModel
    names: Mapping[str, str]
    origins: Mapping[str, str]
    reported: frozenset[tuple[str, str]]
    ports: Mapping[str, str]
    file_name: str

    @property
    def simulation(self) -> str:
        """The LEMS file that runs it."""
        if not self.target:
            raise BridgeError("the file holds no equations, so there is nothing to simulate")
        return simulation_text(self.document, self.target, self.returned, self.ports, self.file_name)
