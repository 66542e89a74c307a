"""The names that written LEMS gives to dimensions, and the units in which it states numbers."""

from __future__ import annotations

from functools import cache

from nml_bridge.errors import BridgeError
from nml_bridge.formats.lems.types import Definitions
from nml_bridge.model.element import Element, element
from nml_bridge.model.printing import number_text
from nml_bridge.model.units import NONE, Dimension, parse_unit, unit_name


@cache
def _core() -> dict[Dimension, tuple[str, list[str]]]:
    """Return each core dimension's name and unit symbols, where jLEMS and we agree on what they mean."""
    core, found = Definitions(), dict[Dimension, tuple[str, list[str]]]()
    for symbol, item in core.units.items():
        dimension = core.unit(symbol).dimension
        if not item.get("scale") and parse_unit(symbol).dimension == dimension:
            found.setdefault(dimension, (item.get("dimension"), []))[1].append(symbol)
    return found


class Quantities:
    """Names the dimensions and formats the numbers of one file.

    With `extensible`, other dimensions than NeuroML's are used too, and `definitions` declares them.
    """

    def __init__(self, *, extensible: bool = False) -> None:
        self.is_extensible = extensible
        self._added: dict[Dimension, str] = {}

    def declarable(self, dimension: Dimension | None) -> Dimension:
        """Return the dimension if it can be named, and else NONE: a bare number in the coherent system."""
        return dimension if dimension is not None and (self.is_extensible or dimension in _core()) else NONE

    def name(self, dimension: Dimension) -> str:
        if dimension == NONE:
            return "none"
        if dimension in _core():
            return _core()[dimension][0]
        if not self.is_extensible:
            raise BridgeError(f"NeuroML has no dimension for {unit_name(dimension)}")
        return self._added.setdefault(dimension, f"dimension_of_{unit_name(dimension)}")

    def text(self, value: float, dimension: Dimension, preferred_unit: str | None = None) -> str:
        """Format a value of the coherent system as a number with a unit."""
        if dimension == NONE:
            return number_text(value)
        self.name(dimension)  # adds it to the definitions, or refuses it
        coherent = unit_name(dimension)
        symbols = _core()[dimension][1] if dimension in _core() else [coherent]
        symbol = next(s for s in (preferred_unit, coherent, symbols[0]) if s and s in symbols)
        return f"{number_text(parse_unit(symbol).from_coherent(value))} {symbol}"

    def definitions(self) -> list[Element]:
        declared = []
        for dimension, name in self._added.items():
            powers = {base: str(power) for base, power in dimension._asdict().items() if power}
            declared += [
                element("Dimension", name=name, **powers),
                element(
                    "Unit", symbol=unit_name(dimension), dimension=name, power=str(dimension.si_exponent)
                ),
            ]
        return declared
