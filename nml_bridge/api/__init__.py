"""The public functions. Import them from `nml_bridge`: the modules here may move."""
