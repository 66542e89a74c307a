"""Numbers that carry a unit: those of the packages quantities (which Neo uses), pint and Brian2.

`float()` and NumPy drop such a unit without a word, so it is taken off here and written as text. None of the
packages is imported: each is known by its attributes. Any other object that has a unit is refused.

>>> as_text(0.2), as_text("0.2 nA")
(0.2, '0.2 nA')
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from nml_bridge.errors import BridgeError
from nml_bridge.model.units import TEMPERATURE, carries_unit, parse_unit

_SI_BASE_UNITS = ("m", "kg", "s", "A", "K", "mol", "cd")
_AS_TEXT = "give it as text, such as '0.2 nA'"


def as_text(given: Any) -> Any:
    """Write a number that carries a unit as text, and an array as a list of texts. All else is kept."""
    if not carries_unit(given):
        return given
    numbers, unit = split_unit(given)
    if numbers.ndim > 1:
        raise BridgeError(f"an array of the shape {numbers.shape} cannot stand here", hint="give one column")
    texts = [f"{number!r} {unit}" for number in numbers.ravel().tolist()]
    return texts if numbers.ndim else texts[0]


def split_unit(given: Any) -> tuple[Any, str]:
    """Return numbers as a plain array, and the name of the unit that they carry, or "" if they have none."""
    import numpy as np

    if isinstance(given, list | tuple) and any(map(carries_unit, given)):
        parts = [split_unit(item) for item in given]
        if len({unit for _, unit in parts}) > 1:
            raise BridgeError("the numbers of this list are not all in one unit")
        return np.array([number for number, _ in parts]), parts[0][1]
    numbers, unit = _magnitude_and_unit(given) if carries_unit(given) else (given, "")
    return np.asarray(numbers, dtype=float), unit


def refuse_units(function: str, *arguments: object) -> None:
    if any(map(carries_unit, arguments)):
        raise BridgeError(f"{function} takes plain numbers", hint="convert them to one unit, and take it off")


def _magnitude_and_unit(given: Any) -> tuple[Any, str]:
    if hasattr(getattr(given, "dim", None), "get_dimension"):  # Brian2, which keeps its numbers in SI
        powers = {name: given.dim.get_dimension(name) for name in _SI_BASE_UNITS}
        return given, " ".join(
            f"{name}^{power:g}" for name, power in powers.items() if power
        ) or "dimensionless"
    is_pint = hasattr(given, "to_base_units")
    if not is_pint and not hasattr(getattr(given, "dimensionality", None), "string"):
        raise BridgeError(f"cannot read the unit of a {type(given).__name__}", hint=_AS_TEXT)

    def name_unit(quantity: Any) -> str:
        return (f"{quantity.units:~C}" if is_pint else str(quantity.dimensionality.string)) or "dimensionless"

    with suppress(BridgeError):  # a unit that is not known here is converted by its own package
        parse_unit(name_unit(given))
        return given.magnitude, name_unit(given)
    in_si = given.to_base_units() if is_pint else given.simplified
    # The package quantities converts temperatures as differences, without their offset.
    if parse_unit(name_unit(in_si)).dimension == TEMPERATURE and not is_pint:
        raise BridgeError(f"cannot read a temperature in {name_unit(given)}", hint="use degC or K")
    return in_si.magnitude, name_unit(in_si)
