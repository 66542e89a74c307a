"""A model that came from a .mod file, as NeuroML's channels, a concentration model or a synapse."""
