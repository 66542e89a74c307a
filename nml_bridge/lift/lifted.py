"""NeuroML that was written for a model, and how the two correspond."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from nml_bridge.equivalence.sets.correspondence import Correspondence
from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.connection_tables.row_blocks import row_blocks_in, unpack_rows
from nml_bridge.formats.lems.connection_tables.text import whole_text
from nml_bridge.lift.emit.simulation import simulation_text
from nml_bridge.model.element import Element
from nml_bridge.model.flat import FlatModel


@dataclass(frozen=True)
class Lifted:
    """The result of lifting: a NeuroML document, and the model that reading it back gave.

    `returned` is that model, and `names` gives its name for each of the given model's. `origins` are the LEMS
    paths of the given model's states from `target`. `reported` holds the kind and name of each difference
    between the two models that a notice explains. `ports` are those of the recorded events, by their path.

    With sets, `members` pairs those of `returned` with those of the model as NeuroML needed it to be: there
    each connection has its own synapse, and the `rescaled` states are counted in other units.

    `packed` is the `document` with its connections in blocks of rows, and `sample` is its text with only the
    first row of each block.
    """

    packed: Element
    sample: str
    notices: tuple[str, ...]
    target: str
    returned: FlatModel
    names: Mapping[str, str]
    origins: Mapping[str, str]
    reported: frozenset[tuple[str, str]]
    ports: Mapping[str, str]
    file_name: str
    members: Correspondence | None
    rescaled: frozenset[str]

    @cached_property
    def document(self) -> Element:
        return unpack_rows(self.packed)

    @cached_property
    def neuroml(self) -> str:
        return whole_text(self.packed) if any(row_blocks_in(self.packed)) else self.sample

    @property
    def simulation(self) -> str:
        """The text of a LEMS file that runs the NeuroML."""
        return self._simulation(self.file_name)

    @property
    def whole_lems(self) -> str:
        """The text of a LEMS file that holds the NeuroML's elements itself, and runs them."""
        return self._simulation(None)

    def _simulation(self, included: str | None) -> str:
        if not self.target:
            raise BridgeError("the file holds no equations, so there is nothing to simulate")
        return simulation_text(self.packed, self.target, self.returned, self.ports, included)
