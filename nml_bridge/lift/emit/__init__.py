"""Writing what was recognised as NeuroML elements and custom types.

Start with `draft.py`, which holds the document while it grows. `densities.py` leads down to `channel.py` and
`gate_parts.py`, and `custom_types.py` writes what no standard element fits.
"""
