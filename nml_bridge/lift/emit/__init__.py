"""Writing what was recognised as NeuroML elements and custom types."""
