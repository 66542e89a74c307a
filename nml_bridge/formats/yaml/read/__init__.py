"""Reading a YAML file as a FlatModel."""
