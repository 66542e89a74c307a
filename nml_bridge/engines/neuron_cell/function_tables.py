"""Finding the data that a script gave to a FUNCTION_TABLE.

NEURON does not show them, but it evaluates the function, and the script's Vector of arguments must still
exist. So each Vector is tried: it is the one if the function is linear between its elements, and constant
beyond them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from nml_bridge.formats.nmodl.function_tables import FunctionTable

_MOST_POINTS = 5000
_FAR = 1e30
_FRACTIONS = (0.137, 0.5, 0.891)  # of each interval, at which the function is tested
_ANYWHERE = np.concatenate([np.linspace(-150.3, 150.7, 302), np.geomspace(1e-9, 10, 41)])


def find_table(
    function: Callable[[float], float], vectors: Iterable[Iterable[float]]
) -> FunctionTable | None:
    """Return the table of a function of one argument, or None if no Vector has its arguments."""
    increasing = (x for x in map(list, vectors) if 1 < len(x) <= _MOST_POINTS and (np.diff(x) > 0).all())
    for arguments in ([0.0], *sorted(increasing, key=len)):
        values = [function(x) for x in arguments]
        between = (a + share * (b - a) for a, b in pairwise(arguments) for share in _FRACTIONS)
        points = [-_FAR, _FAR, *_ANYWHERE.tolist(), *between]
        found = [function(x) for x in points]
        if np.allclose(np.interp(points, arguments, values), found, 1e-10, 1e-13 * max(map(abs, found))):
            return FunctionTable(values, arguments if len(arguments) > 1 else ())
    return None
