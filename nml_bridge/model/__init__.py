"""The flat model as immutable data, with its expressions and units. Nothing here reads or writes files.

Of the other packages it imports only `morphology`, since a model holds the shapes of its cells.

Start with `flat`, which defines FlatModel, and then `variables` and `expr`, of which a model is made.
`parsing`, `printing`, `latex` and `evaluate` turn expressions from and into text and numbers. `units` defines
the coherent system that every model computes in. `sets` says how one equation stands for many cells or
compartments, and `layout` numbers their members.
"""
