"""Recovering what a model's source said, for as long as the equations still agree with it.

Start with `source.py`, which fills the outline with the model's numbers (`filling.py`), flattens it, and
finds the edits (`matching.py`). The writers ask their questions of `source_info.py`. For a model with sets,
`on_sets.py` first turns its geometry, tables and values by group back into elements.
"""
