"""Making flattened equations readable, without changing what they do.

Start at `stage.py`, which decides what to drop and to inline. `rewrites.py` and `stimuli.py` do it.
"""
