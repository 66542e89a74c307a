"""Following jLEMS's own order of starting and stepping, where it changes the result.

Only custom types can depend on that order. `initial_values.py` is for the start, and `event_order.py` for the
events within one step.
"""
