"""jLEMS's own order of starting and stepping, where it changes the result."""
