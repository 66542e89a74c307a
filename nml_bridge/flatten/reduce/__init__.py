"""Reducing a cell to the part that is flattened."""
