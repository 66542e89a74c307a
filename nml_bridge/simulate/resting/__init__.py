"""The state in which a model stays when nothing stimulates it, and its response to a small current.

Start at `rest`, which finds the steady state and tests its stability. `passive` derives the input resistance
and time constant there. Both work on `system`, the model as f(x) with a Jacobian from `autodiff`. All of this
is NumPy and SciPy, and nothing is compiled.
"""

from nml_bridge.simulate.resting.passive import Passive, passive_properties
from nml_bridge.simulate.resting.rest import at_rest

__all__ = ["Passive", "at_rest", "passive_properties"]
