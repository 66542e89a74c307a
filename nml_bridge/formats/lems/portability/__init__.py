"""What jNeuroML and its export to NEURON understand, of all that LEMS and NeuroML allow.

"The exporter" is `jnml -neuron`, which writes NMODL and a script for NEURON. Start at `notices`, which warns
about a file that is being written. It draws on `networks`, `cables`, `mechanisms` and `paths` for what would
fail. `names` and `spellings` let the writers avoid those failures in the first place.
"""
