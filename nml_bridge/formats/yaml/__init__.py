"""The YAML format: TVBO's dialect of flat equations, and one block for what equations cannot say."""

from pathlib import Path

from nml_bridge.formats.yaml.write.model import write_model
from nml_bridge.model.flat import FlatModel

__all__ = ["read_model", "write_model"]


def read_model(path: Path) -> FlatModel:
    """The reader is imported here, since that takes longer than writing a small model does."""
    from nml_bridge.formats.yaml.read.model import read_file

    return read_file(path)
