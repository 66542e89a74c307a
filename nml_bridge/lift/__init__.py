"""Lifting: from flat equations back to NeuroML's cells, channels and networks.

`driver.py` is the place to start reading. It tries the `strategies`, each of which yields `candidates`. From
the top down, `networks/` and `parts/` put a document together, `cells/` rewrites one cell, `check/` reads the
result back, `emit/` writes single elements, and `restore/` recovers what the source said.

The source is the NeuroML that a model was flattened from, and its outline is the copy that the model keeps,
with references to parameters in place of numbers. A variable's origin is its LEMS path in the source, and the
target is the component that is simulated. A model either has sets (of cells, compartments or connections), or
is spelled out with one variable for each member.
"""
