"""Sets in the YAML: `sets` and `over` among the dynamics, and `tables` and `morphologies` below them."""
