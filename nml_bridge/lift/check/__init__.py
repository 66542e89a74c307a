"""The read-back check: written NeuroML is flattened again, and compared with the model.

Start with `spelled_out.py`, for a model without sets. `on_sets.py` does the same for one with sets. Both
return a `reading.Reading`.
"""
