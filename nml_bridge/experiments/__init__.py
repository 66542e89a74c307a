"""What an electrophysiologist does to a model: clamping its potential, and playing recordings into it."""
