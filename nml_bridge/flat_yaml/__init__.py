"""Holds the JSON schema of the YAML format, at the path that users have given to their editors.

The code that reads and writes the format is in `formats/yaml`.
"""
