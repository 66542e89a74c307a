"""Running models in NEURON, through jNeuroML's export to it, which is called *the exporter* here.

Start at `running`. `source` prepares the XML, with `sections` for cells and `sanitize` for safety. `program`
exports and compiles it, through `toolchain`, and `driver` is the script that NEURON's process runs. `probes`
and `members` say where NEURON keeps each variable.

Apart from these, `mechanism` and `clamp_driver` run a single .mod file as it is, without the exporter.
"""

from nml_bridge.engines.neuron.program import CompiledExport, compile_export
from nml_bridge.engines.neuron.running import run_neuron
from nml_bridge.engines.neuron.source import SourceForNeuron
from nml_bridge.engines.neuron.toolchain import missing_tools

__all__ = ["CompiledExport", "SourceForNeuron", "compile_export", "missing_tools", "run_neuron"]
