"""From a model to straight-line arithmetic: shared terms, hoisted constants, steps and events."""
