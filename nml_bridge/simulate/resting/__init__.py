"""The state in which a model stays when nothing stimulates it, and its response to a small current."""

from nml_bridge.simulate.resting.passive import Passive, passive_properties
from nml_bridge.simulate.resting.rest import at_rest

__all__ = ["Passive", "at_rest", "passive_properties"]
