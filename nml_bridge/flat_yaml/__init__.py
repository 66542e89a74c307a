"""The YAML format: TVBO's dialect of flat equations, and one block for what equations cannot say."""

from nml_bridge.flat_yaml.reader import read_model
from nml_bridge.flat_yaml.writer import write_model

__all__ = ["read_model", "write_model"]
