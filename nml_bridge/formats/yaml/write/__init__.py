"""Writing a FlatModel as YAML.

Start with `model`. `headings` lays out its sections, `block` writes the `nml_bridge` block, and `plain`
reduces a model to what TVBO reads.
"""
