"""Running models in jNeuroML, whose interpreter, jLEMS, uses forward Euler.

Start at `flat`, which runs a flat model, or `source`, which runs the XML that one came from. Both make a job,
which `jobs` runs through `java` and reads back. `safe_copy`, `edits` and `definitions` prepare a source.
`validation` and `as_written` ask whether jNeuroML accepts the files that we write.
"""

from nml_bridge.engines.jneuroml.flat import run_flat
from nml_bridge.engines.jneuroml.source import run_source
from nml_bridge.engines.jneuroml.validation import validate

__all__ = ["run_flat", "run_source", "validate"]
