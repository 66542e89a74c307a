"""What a file's units mean for its bare numbers, and the way back to them.

TVBO computes with numbers as they are written and treats units as labels. A model here is always in the
coherent system, so bare numbers are converted from the system that they were typed in.
"""

from nml_bridge.flat_yaml.typed_units.converting import as_typed, is_coherent, without_measures
from nml_bridge.flat_yaml.typed_units.forms import Form, Typed, settle_units
from nml_bridge.flat_yaml.typed_units.timing import Timing

__all__ = ["Form", "Timing", "Typed", "as_typed", "is_coherent", "settle_units", "without_measures"]
