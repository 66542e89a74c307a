"""Two functions that channel kinetics keep needing, for scalars and arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nml_bridge.model.quantities import refuse_units

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def q10_correction(q10: ArrayLike, reference_temperature: ArrayLike, temperature: ArrayLike) -> Any:
    """q10 ** ((temperature - reference_temperature) / 10), with both in degC or both in K."""
    import numpy as np

    refuse_units("q10_correction", q10, reference_temperature, temperature)
    with np.errstate(all="ignore"):
        factor = np.power(np.asarray(q10, dtype=float), np.subtract(temperature, reference_temperature) / 10)
    return factor if factor.ndim else float(factor)


def vtrap(x: ArrayLike, y: ArrayLike) -> Any:
    """x / (exp(x/y) - 1), accurate to rounding on both sides of x = 0 and at it, where it equals y."""
    import numpy as np

    refuse_units("vtrap", x, y)
    top, scale = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    with np.errstate(all="ignore"):
        ratio = top / scale
        # Below 1e-8 the series is exact to rounding, and unlike the quotient it survives underflow.
        value = np.where(abs(ratio) < 1e-8, scale - top / 2, top / np.expm1(ratio))
    return value if value.ndim else float(value)
