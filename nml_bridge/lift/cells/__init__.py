"""Lifting one cell. `rewriter.py` does the work, and `single.py` and `cable.py` say where its results go.

`point_cells.py` is apart: it writes the integrate-and-fire cells that NeuroML has elements for.
"""
