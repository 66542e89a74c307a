"""A model's equations for Python: as SymPy expressions, and as a file that needs only NumPy.

Both are in the coherent units, and have each member of a set written out.
"""
