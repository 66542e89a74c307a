"""The flat model as data: immutable, free of I/O, and importing no sibling package."""
