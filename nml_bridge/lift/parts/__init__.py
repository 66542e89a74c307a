"""A channel, a pool or a synapse alone, whether it came from XML, a .mod file or a keyboard."""
