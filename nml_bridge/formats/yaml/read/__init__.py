"""Reading a YAML file as a FlatModel.

Start with `model`, which runs the steps in order. `dynamics` reads the variables and events, with `equations`
and `left_sides` for their expressions. `bounds` turns enforced domains into events, and `block` reads the
`nml_bridge` block.
"""
