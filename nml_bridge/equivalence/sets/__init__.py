"""Comparing two models with sets, by reducing them to pairs of models without.

The caller says which members correspond. For each such match, the equations of one generic member are cut
out of both models, and the one comparison of formulas decides on them. Values that differ between members
are free variables in it, shared by both sides wherever their tables are equal.
"""
