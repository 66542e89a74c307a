"""What an electrophysiologist does to a model: clamping its potential, and playing recordings into it.

For the voltage clamp, start with `clamping`. It takes its command potentials from `voltage_steps`, and a
model from `preparation`, which places the electrode. For recordings, start with `driving`. Both take
variables away from their equations with `override_variable`.
"""
