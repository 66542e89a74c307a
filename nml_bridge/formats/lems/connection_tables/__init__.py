"""A network's connections and inputs as columns of numbers, so that millions need no Element each.

A *row* is one connection or input. A *block* is a sequence of rows that differ only in their numbers. Start
at `row_blocks`, which defines it, and `kinds`, which lists NeuroML's elements for rows. `files` reads blocks
from XML (`text`) or from HDF5 (`hdf5`), and `cells` finds the cells that their rows connect.
"""
