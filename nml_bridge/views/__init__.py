"""Models and results for people to read: summaries and plots.

Start with `summary` for what `inspect` prints, and with `plots`, `sweeps` and `clamp_plots` for pictures.
`figures` and `tables` hold what those share. Only the modules that draw import Matplotlib.
"""
