"""Cells and networks to a model with sets.

The document is reduced to one of everything: one cell of a population, one density of a channel, one
connection of a projection. That is flattened as any other, and each variable is then put over the set that
its part stands for.
"""
