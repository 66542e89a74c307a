"""A model taken through YAML text to NeuroML, and flattened again."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path

from nml_bridge.equivalence.formulas.effects import ports_of
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.formats.lems.xml import parse_xml
from nml_bridge.formats.yaml import read_model
from nml_bridge.formats.yaml.write.model import save_model
from nml_bridge.lift.driver import lift
from nml_bridge.lift.lifted import Lifted
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.verify.sides import Side

_LABEL = "the returned NeuroML"


@dataclass(frozen=True)
class RoundTrip:
    """The model that came back, as a side to verify. `names` leads from the given model's names to its own.

    `excused` holds the kind and name of each difference that a notice explains, and that matters only if
    a run shows it: a state that nothing reads is left out, or a standard pool stops at zero.
    `read` is the given model as its YAML gave it back.
    """

    side: Side
    names: dict[str, str]
    lifted: Lifted
    excused: frozenset[tuple[str, str]]
    read: FlatModel

    def other_name(self, name: str) -> str | None:
        """Give the returned model's name for a variable, or for one member of it."""
        variable, members = variable_of(name), self.lifted.members
        if variable in self.lifted.rescaled or variable not in self.names:
            return None
        if members and variable in members.a.states:
            return members.partner_of(name)
        return self.names[variable] + name.removeprefix(variable) if members or variable == name else None


def round_trip(model: FlatModel) -> RoundTrip:
    """Save a model as YAML, read that, and lift it to NeuroML."""
    with tempfile.TemporaryDirectory(prefix="nml_bridge_") as folder:
        path = Path(folder, "model.yaml")
        save_model(model, path)
        read = read_model(path)
    lifted = lift(read)
    root, returned = parse_xml(lifted.neuroml, _LABEL), lifted.returned
    given = {(file.id, file.file_name): file.columns for file in model.outputs}
    recorded = {
        column.name: back.name
        for file in returned.outputs
        if not file.event_format
        for column, back in zip(given.get((file.id, file.file_name), ()), file.columns, strict=False)
        if column.name in model.derived
    }
    return RoundTrip(
        Side(_LABEL, returned, Document(root, root.children)),
        {**recorded, **lifted.names, **_ports(model, returned)},
        lifted,
        frozenset(item for item in lifted.reported if item[0] != "initial"),
        read,
    )


def _ports(model: FlatModel, returned: FlatModel) -> dict[str, str]:
    ours, theirs = ports_of(model), ports_of(returned)
    return {ours[0]: theirs[0]} if len(ours) == len(theirs) == 1 else {}
