"""Running models in jNeuroML."""

from nml_bridge.engines.jneuroml.flat import run_flat
from nml_bridge.engines.jneuroml.source import recordable, run_source
from nml_bridge.engines.jneuroml.validation import validate

__all__ = ["recordable", "run_flat", "run_source", "validate"]
