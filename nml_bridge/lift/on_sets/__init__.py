"""The way back for models with compartments: tables and values by group first, then what was edited."""
