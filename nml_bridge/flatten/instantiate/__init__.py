"""From XML elements to a tree of instances of LEMS components.

`components.py` checks each element against its type, which gives a Component. `instances.py` then unfolds
those, with an Instance for each use: one channel may be used by many densities, and one cell by a whole
population. Read them in that order.
"""
