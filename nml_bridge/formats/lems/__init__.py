"""LEMS and NeuroML documents: reading them, their types and expressions, and writing flat LEMS."""
