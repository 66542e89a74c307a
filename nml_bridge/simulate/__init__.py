"""Running models: the compiled local integrator, and sweeps."""
