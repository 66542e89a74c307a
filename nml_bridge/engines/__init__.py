"""Other people's simulators, run on our models and on their sources.

`jneuroml` runs the jNeuroML jar. `neuron` builds on it, since it runs what jNeuroML exports. Each simulator
is a separate process, in a temporary folder and with a time limit, and each returns the `Trace` that the
local integrator would.
"""
