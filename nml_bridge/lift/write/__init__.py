"""What was recognised, as NeuroML elements."""
