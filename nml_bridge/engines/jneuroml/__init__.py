"""Running models in jNeuroML."""

from nml_bridge.engines.jneuroml.flat import run_flat
from nml_bridge.engines.jneuroml.source import run_source
from nml_bridge.engines.jneuroml.validation import validate

__all__ = ["run_flat", "run_source", "validate"]
