"""LEMS and NeuroML as XML: reading documents, resolving their types, and writing equations as LEMS.

jLEMS, the interpreter inside jNeuroML, is the reference for what a file means. Start at `read/document.py`
for reading, and at `write/flat_lems.py` for writing. `connection_tables` holds the long lists of networks,
and `portability` knows what jNeuroML's export to NEURON can take.

The modules here serve all of these: `xml` converts between text and Element trees, `types` resolves
ComponentTypes and units, and `syntax` and `printing` read and write expressions.
"""
