"""The YAML format: the flat equations of TVBO (The Virtual Brain Ontology), and one block for the rest.

`keys` lists every key. Start with `read/model.py` or `write/model.py`. Below the reader lie `nodes` and
`node_reader`, and below the writer `emitter`. `units/` converts bare numbers, and `sets/` adds cables and
networks.
"""

from pathlib import Path

from nml_bridge.formats.yaml.write.model import write_model
from nml_bridge.model.flat import FlatModel

__all__ = ["read_model", "write_model"]


def read_model(path: Path) -> FlatModel:
    """Read a YAML file. The reader is imported late, since that takes longer than writing a small model."""
    from nml_bridge.formats.yaml.read.model import read_file

    return read_file(path)
