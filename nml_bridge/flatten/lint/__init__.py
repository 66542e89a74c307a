"""Notices about what a source says to no effect, or to another effect than it seems.

Start at `settings.py`, which calls `ions.py`. They never change the model.
"""
