"""Lifting a whole document: its cells, synapses and inputs, and the network around them.

Start with `fallback.py`, which yields the candidates. `spelled_out.py` assembles one for a model without
sets, and `on_sets.py` for a model with them, from `cable_sets.py`, `point_cell_sets.py` and
`attached_sets.py`.
"""
