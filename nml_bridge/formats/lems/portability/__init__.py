"""What jNeuroML and its export to NEURON understand, of all that LEMS and NeuroML allow."""
