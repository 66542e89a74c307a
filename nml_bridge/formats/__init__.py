"""Reading and writing files: the YAML format, LEMS and NeuroML, and NEURON's .mod files."""
