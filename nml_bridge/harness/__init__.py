"""What a simulation puts around a bare cell or part, so that another simulator can run it.

A part is a channel, a synapse or a concentration model. Start with `building`, which puts a cell in a network
and a part in the LEMS component that `clamp` writes. `removal` takes a harness off again. `protocol`
describes stimuli, both for harnesses and for local runs.
"""
