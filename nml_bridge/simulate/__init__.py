"""Running models: the compiled local integrator, sweeps, and jNeuroML."""
