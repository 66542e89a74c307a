"""The read-back check: written NeuroML is flattened again, and compared with the model."""
