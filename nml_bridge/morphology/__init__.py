"""Segments and groups, and the compartments that NEURON's rules cut them into. Lengths are in um.

The words are NeuroML's and NEURON's. A segment is NeuroML's: a frustum between two points. Segments are
joined into unbranched sections, and a section is cut into compartments, which NEURON calls segments (nseg).

Start with `parts`, which holds what a file states, and `shape`, which holds a whole morphology. `sections`
and then `cable` discretise it.
"""

from nml_bridge.morphology.cable import Cable
from nml_bridge.morphology.parts import ALL, Group, Point, Segment, Span
from nml_bridge.morphology.shape import Morphology

__all__ = ["ALL", "Cable", "Group", "Morphology", "Point", "Segment", "Span"]
