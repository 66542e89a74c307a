"""Writing a FlatModel as YAML."""
