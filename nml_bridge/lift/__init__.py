"""Lifting: from flat equations back to NeuroML's cells, channels and networks.

`driver.py` is the place to start reading.
"""

from nml_bridge.lift.driver import lift
from nml_bridge.lift.lifted import Lifted

__all__ = ["Lifted", "lift"]
