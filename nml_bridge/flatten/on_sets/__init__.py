"""Flattening cables and large networks to a model with sets, in which each equation stands once.

The document is reduced to a *stand-in* that has one of everything: one cell of a population, one density of a
channel, one connection of a projection. That is flattened as any other. Its parameters then get the values of
all members, and each variable is put over the set that its part stands for.

Start at `plan.py`, which makes the stand-in from `populations.py`, `cells.py` and `connections.py`.
`interpretation.py` and `pipeline.py` flatten it. A *cable* is a cell with compartments. Cables follow NEURON,
since jLEMS cannot run them.
"""
