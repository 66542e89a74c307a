"""Lifting a channel, a pool or a synapse alone, whether it came from XML or a .mod file, or was typed.

Start with `document.py`. The other modules yield the candidates for one kind of part each.
"""
