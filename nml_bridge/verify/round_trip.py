"""A model taken through YAML text to NeuroML, and flattened again."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path

from nml_bridge.flat_yaml import read_model, write_model
from nml_bridge.flatten import flatten_document
from nml_bridge.lems.document import load_document
from nml_bridge.model.flat import FlatModel
from nml_bridge.verify.sides import Side

_NEUROML_FILE = "returned.nml"


@dataclass(frozen=True)
class RoundTrip:
    """`names` maps the names in the given model to those in the returned one."""

    side: Side
    names: dict[str, str]
    notices: tuple[str, ...]


def round_trip(model: FlatModel) -> RoundTrip:
    from nml_bridge.lift import lift  # comparing two models has no need of it

    with tempfile.TemporaryDirectory(prefix="nml_bridge_") as name:
        text, simulation = Path(name, "model.yaml"), Path(name, "LEMS_returned.xml")
        text.write_text(write_model(model), encoding="utf-8")
        lifted = lift(read_model(text), file_name=_NEUROML_FILE)
        Path(name, _NEUROML_FILE).write_text(lifted.neuroml, encoding="utf-8")
        simulation.write_text(lifted.simulation, encoding="utf-8")
        document = load_document(simulation)
    returned = flatten_document(document)
    by_path = {
        column.origin: column.name
        for file in returned.outputs
        if not file.event_format
        for column in file.columns
    }
    by_path |= {item.origin: name for name, item in returned.derived.items()}
    by_path |= {item.origin: name for name, item in returned.states.items()}
    names = {name: by_path[path] for name, path in lifted.origins.items() if path and path in by_path}
    return RoundTrip(Side("the returned NeuroML", returned, document), names, tuple(lifted.notices))
