"""The flat model and its mathematics: immutable, free of I/O, and importing no sibling package."""
