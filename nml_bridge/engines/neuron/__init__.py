"""Running models in NEURON, through jNeuroML's export."""

from nml_bridge.engines.neuron.program import Program, compiled
from nml_bridge.engines.neuron.running import run_neuron
from nml_bridge.engines.neuron.source import Source
from nml_bridge.engines.neuron.toolchain import missing_tools

__all__ = ["Program", "Source", "compiled", "missing_tools", "run_neuron"]
