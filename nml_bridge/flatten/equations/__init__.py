"""From a tree of instances to equations and events, under provisional names.

Start at `variables.py`, which resolves each name as jLEMS would, and then `events.py`. LEMS computes in SI
and the model in coherent units (mV, ms, pA), so every value is a `Scaled`: see `scaled.py`.
"""
