"""jNeuroML's own validation of a NeuroML file."""

from __future__ import annotations

from pathlib import Path

from nml_bridge.engines.jneuroml.java import jneuroml
from nml_bridge.errors import BridgeError, Location
from nml_bridge.formats.lems.read.document import load_document


def validate(path: Path) -> None:
    """Raise BridgeError unless `jnml -validate` passes."""
    load_document(path)  # refuses entities and URLs before Java sees them
    with jneuroml(["-validate", str(path.resolve())], {}, None) as running:
        try:
            running.wait()
        except BridgeError as error:
            raise error.located(Location(str(path))) from None
