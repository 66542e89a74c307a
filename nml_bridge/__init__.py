"""NeuroML and LEMS to readable equations and back."""

__version__ = "0.1.0"
