"""A whole document: its cells, synapses and inputs, and the network around them."""
