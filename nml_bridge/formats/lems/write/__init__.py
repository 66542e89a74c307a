"""Writing equations as LEMS that jLEMS computes as they are meant, and that the export to NEURON can take.

Start at `flat_lems`, which writes a whole model as one runnable file. Its core is `component_type`, which
lifting also uses for custom types. That builds on `equations` for the order of definitions, and on `lowering`
for the functions that LEMS lacks. `patch_xml` stands apart: it edits an existing file in place.
"""
