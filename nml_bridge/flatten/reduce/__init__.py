"""Reducing a cell to the part that is flattened. `one_segment.py` makes one compartment of it."""
