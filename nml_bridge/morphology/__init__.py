"""Segments and groups, and the compartments that NEURON's rules cut them into. Lengths are in um."""

from nml_bridge.morphology.cable import Cable
from nml_bridge.morphology.parts import ALL, Group, Point, Segment, Span
from nml_bridge.morphology.shape import Morphology

__all__ = ["ALL", "Cable", "Group", "Morphology", "Point", "Segment", "Span"]
