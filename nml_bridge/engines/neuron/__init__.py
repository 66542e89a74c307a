"""Running models in NEURON, through jNeuroML's export."""

from nml_bridge.engines.neuron.program import CompiledExport, compile_export
from nml_bridge.engines.neuron.running import run_neuron
from nml_bridge.engines.neuron.source import SourceForNeuron
from nml_bridge.engines.neuron.toolchain import missing_tools

__all__ = ["CompiledExport", "SourceForNeuron", "compile_export", "missing_tools", "run_neuron"]
