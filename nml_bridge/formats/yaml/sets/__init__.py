"""Sets in the YAML: `sets` and `over` among the dynamics, and `tables` and `morphologies` below them.

Start with `reader` or `writer`. `structure` reads the sets, `values` the parameters that vary over them, and
`inference` fills in a missing `over`. `geometry` is for morphologies. A table is text (`grid`) or, if very
large, a file of arrays (`archive`).
"""
