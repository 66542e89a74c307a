"""Where NEURON keeps the quantity that a LEMS path names, and in which unit."""

from __future__ import annotations

from dataclasses import dataclass, replace

from nml_bridge.engines.neuron.sections import Sections
from nml_bridge.formats.lems.portability.names import mechanism_name
from nml_bridge.formats.lems.portability.paths import CellPath, attachments, part_at
from nml_bridge.formats.lems.read.document import Document
from nml_bridge.model.element import Element
from nml_bridge.model.units import Dimension

_OF_CELLS = {"v": "v", "caConc": "cai", "caConcExt": "cao", "caConc2": "ca2i"}
_SIDES = {"concentration": "i", "extConcentration": "o"}


@dataclass(frozen=True)
class Probe:
    """The place of a variable in NEURON: in a cell's section, or in the cell's `number`th point `process`.

    The point processes counted are those of that name. The place is a `fraction` along the section's
    `piece`th segment. A point cell's section has no name. `factor` turns the value into the unit that the
    exporter otherwise uses for its dimension.
    """

    population: str
    index: int
    section: str = ""
    piece: int = 0
    fraction: float = 0.5
    process: str = ""
    number: int = 0
    variable: str = "v"
    factor: float = 1.0


def exporter_unit_factor(dimension: Dimension) -> float:
    """Return the factor from the exporter's units (mV, cm, ms, nA and umol) to our coherent ones.

    >>> from nml_bridge.model.units import CURRENT
    >>> exporter_unit_factor(CURRENT)  # from nA to pA
    1000.0
    """
    volts = dimension.m
    centimetres, milliseconds, nanoamps = (
        dimension.l - 2 * volts,
        dimension.t + 3 * volts,
        dimension.i + volts,
    )
    exponent = -3 * volts - 2 * centimetres - 3 * milliseconds - 9 * nanoamps - 6 * dimension.n
    return 10.0 ** (exponent - dimension.si_exponent)


def probe_for(
    document: Document, network: Element, place: CellPath, sections: Sections | None, fraction: float = 0.5
) -> Probe | None:
    """Return the probe for a place, or None if NEURON does not keep the quantity.

    `sections` are those of a <cell>, and None for any other kind of cell.
    """
    probe = Probe(place.population, place.index)
    if sections is not None:
        found = sections.piece_of(place.segment)
        if found is None:
            return None
        probe = replace(probe, section=found[0], piece=found[1], fraction=fraction)
    if not place.steps or place.steps == ("v",):
        return probe if place.steps else None
    if ":" in place.steps[0]:
        return _on_attachment(document, network, place, probe)
    if sections is not None:
        return _in_cell(document, place, probe)
    variable = _variable(document, place.cell, place.steps)
    return replace(probe, process=place.cell.id, variable=variable) if variable else None


def _on_attachment(document: Document, network: Element, place: CellPath, probe: Probe) -> Probe | None:
    _, name, number = place.steps[0].split(":")
    source = document.components.get(name)
    # jLEMS and the exporter go through the kinds of connection in different orders.
    ways = {
        (item.tag.removesuffix("WD").removesuffix("W"))
        for item, _ in attachments(document, network, place, name)
    }
    if source is None or len(ways) != 1 or document.type_of(source).is_a("timedSynapticInput"):
        return None
    variable = _variable(document, source, place.steps[1:])
    sign = -1.0 if variable == "i" and document.type_of(source).is_a("baseSynapse") else 1.0
    found = replace(probe, process=mechanism_name(name), number=int(number), variable=variable, factor=sign)
    return found if variable else None


def _in_cell(document: Document, place: CellPath, probe: Probe) -> Probe | None:
    steps = place.steps
    if len(steps) == 1:
        return replace(probe, variable=_OF_CELLS[steps[0]]) if steps[0] in _OF_CELLS else None
    part = part_at(document, place.cell, steps[:3]) if len(steps) > 3 else None
    inner = part and document.components.get(part.get("ionChannel") or part.get("concentrationModel"))
    if part is None or inner is None:
        return None
    suffix = mechanism_name(inner.id)
    if part.tag == "species" and steps[-1] in _SIDES:
        return replace(probe, variable=part.get("ion") + _SIDES[steps[-1]])
    if steps[3:] == ("iDensity",):
        return replace(probe, variable=f"i__{suffix}_{suffix}", factor=1e6)  # from mA/cm2
    if steps[3:] == ("gDensity",):
        return replace(probe, variable=f"gion_{suffix}", factor=1e6)  # from S/cm2
    if steps[3:] == ("erev",) and "Nernst" in part.tag:
        return replace(probe, variable=f"e{part.get('ion')}")
    variable = len(steps) > 4 and _variable(document, inner, steps[4:])
    return replace(probe, variable=f"{variable}_{suffix}") if variable else None


def _variable(document: Document, holder: Element, steps: tuple[str, ...]) -> str:
    """Return a variable's name in the holder's mechanism, or "".

    Each child on the way adds its id, or else its tag, to the prefix.
    """
    prefix = ""
    for step in steps[:-1]:
        tagged = holder.all(step.removesuffix("[0]"))
        part = part_at(document, holder, [step]) or (tagged[0] if len(tagged) == 1 else None)
        if part is None:
            return ""
        holder, prefix = part, f"{prefix}{part.id or part.tag}_"
    variables = document.type_of(holder).block("Dynamics").children
    known = (item for item in variables if item.tag.endswith("Variable") and not item.get("select"))
    names = [item.get("name") for item in known if steps[-1] in (item.get("name"), item.get("exposure"))]
    return prefix + names[0] if names else ""
