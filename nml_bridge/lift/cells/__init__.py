"""Cells. `rewriter.py` does the work, and `single.py` and `cable.py` say where its results go."""
