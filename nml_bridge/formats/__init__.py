"""Reading and writing files, with one package for each format.

`yaml` is the flat model's own format, `lems` covers LEMS and NeuroML, and `nmodl` reads NEURON's .mod files.
The YAML and NMODL readers give a FlatModel. LEMS is read only as far as a Document, which `flatten` turns
into equations.
"""
