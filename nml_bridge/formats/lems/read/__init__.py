"""Reading LEMS and NeuroML files as documents."""
