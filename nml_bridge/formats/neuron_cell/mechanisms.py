"""The equations of an inserted mechanism, made ready to be placed in a cell.

The reader of .mod files gives a mechanism alone, with parameters that stand for its surroundings. Here those
become names that the cell is to supply. Such a name starts with SUPPLIED, and goes on as in NEURON: `eca`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from nml_bridge.formats.nmodl.external_inputs import calcium_of, given_values, round_to_six_digits
from nml_bridge.formats.nmodl.function_tables import FunctionTable
from nml_bridge.formats.nmodl.parsing import parse_nmodl
from nml_bridge.formats.nmodl.reader import model_of
from nml_bridge.formats.nmodl.syntax import Mechanism
from nml_bridge.formats.nmodl.text import read_code
from nml_bridge.formats.nmodl.units import unit_text
from nml_bridge.model import units
from nml_bridge.model.dependencies import dependencies
from nml_bridge.model.element import reference
from nml_bridge.model.expr import Expr, Name, Num, div, mul, names, neg, substitute, transform
from nml_bridge.model.flat import TEMPERATURE, FlatModel

SUPPLIED = "the cell's "  # no file has such a name
AT_START = "initial_"
_OF_EVERY_SEGMENT = ("v", "celsius", "diam", "area", TEMPERATURE)


@dataclass(frozen=True)
class Insertable:
    """A mechanism's equations, over no set yet.

    `currents` has the ion of each of its variables that is a current, or "". `written` has its own name for
    each concentration or reversal potential that it writes, and `ions` the ion of each name in its USEION.
    """

    source: Mechanism
    model: FlatModel
    currents: dict[str, str]
    written: dict[str, str]
    ions: dict[str, str]

    @property
    def needs(self) -> list[str]:
        """What the cell must supply."""
        used = names(*self.model.expressions())
        return [name.removeprefix(SUPPLIED) for name in used if name.startswith(SUPPLIED)]

    def is_parameter(self, name: str) -> bool:
        """Whether a script can set it, which it cannot a CONSTANT."""
        declared = self.source.variables.get(name) or self.source.variables.get(name.rstrip("_"))
        return declared is not None and declared.kind == "PARAMETER"

    def scale_of(self, name: str) -> float:
        """Return the factor from NEURON's number for a state to ours, which only a converted unit has."""
        declared = self.source.variables.get(name)
        unit = unit_text(declared.unit) if declared else None
        if unit and units.parse_unit(unit).dimension == self.model.dimension_of(name):
            return units.parse_unit(unit).to_coherent(1.0)
        return 1.0


def read_insertable(
    path: Path, values: Mapping[str, float], tables: Mapping[str, FunctionTable], celsius: float
) -> Insertable | None:
    """Read a mechanism whose variables have these `values` somewhere. Return None if it only records."""
    source = parse_nmodl(read_code(path))
    if source.only_records:
        return None
    ions = {name: ion.name for ion in source.ions for name in _variables_of(ion.name)}
    source = _with_values(source, values, ions)
    # A point process that no spike reaches has the equations of a density mechanism, but for its unit.
    model = model_of(replace(source, kind="SUFFIX"), tables, celsius)
    assert model.outline
    parts = model.outline.document.children
    currents = {reference(part, "current"): part.get("ion") for part in parts if part.tag == "channel"}
    written = {
        pattern.format(part.get("ion")): reference(part, attribute)
        for part in parts
        for attribute, pattern in (("inside", "{}i"), ("outside", "{}o"), ("variable", "e{}"))
        if part.get(attribute) and part.get("ion")
    }
    # What the file says of its defaults is beside the point, since the values are those of the built cell.
    of_defaults = {item.notice for item in given_values(source).values()}
    model = replace(model, notices=tuple(notice for notice in model.notices if notice not in of_defaults))
    results = [*currents, *written.values()]
    return Insertable(source, _open_to_cell(model, source, ions, results), currents, written, ions)


def _variables_of(ion: str) -> tuple[str, ...]:
    return f"e{ion}", f"i{ion}", f"{ion}i", f"{ion}o"


def _with_values(source: Mechanism, values: Mapping[str, float], ions: Mapping[str, str]) -> Mechanism:
    """Make the cell's values the defaults of the parameters, since the reader tries formulas at those."""
    variables, assigned = dict(source.variables), source.assigned_names()
    for name, item in source.variables.items():
        # If the file assigns to it, NEURON's value is a result, and not what the file starts from.
        if item.kind == "PARAMETER" and name in values and name not in ions and name not in assigned:
            variables[name] = replace(item, value=round_to_six_digits(values[name]))
    return replace(source, variables=variables)


def _open_to_cell(
    model: FlatModel, source: Mechanism, ions: Mapping[str, str], results: list[str]
) -> FlatModel:
    """Replace what stands for the surroundings by names that the cell supplies."""
    calcium, area = calcium_of(source), Name(SUPPLIED + "area")
    declared = {name for ion in source.ions for name in (*ion.reads, *ion.writes)}
    roles = {
        **{name: name for name in (*_OF_EVERY_SEGMENT, *declared)},
        **{AT_START + name: AT_START + name for name in declared},
        "caConc": f"{calcium}i",
        "caConcExt": f"{calcium}o",
        "initialConcentration": f"{AT_START}{calcium}i",
        "initialExtConcentration": f"{AT_START}{calcium}o",
        "surfaceArea": "area",
    }
    supplied: dict[str, Expr] = {
        name: Name(SUPPLIED + roles[role])
        for name in model.parameters
        if (role := name if name in roles else name.rstrip("_") if name.rstrip("_") in ions else "")
        if role in roles
    }
    influx = Name(f"{SUPPLIED}i{calcium}")
    per_area = div(neg(Name("iCa")), Name("surfaceArea"))
    supplied["iCa"] = neg(mul(influx, area))
    if "celsius" in model.derived:
        supplied["celsius"] = Name(SUPPLIED + "celsius")

    def rewrite(expr: Expr) -> Expr:
        return substitute(transform(expr, lambda node: influx if node == per_area else node), supplied)

    model = model.mapped(rewrite)
    aliases = {
        name: item.expression
        for name, item in model.derived.items()
        if isinstance(item.expression, Name) and item.expression.name.startswith(SUPPLIED)
        if name not in results
    }
    model = model.mapped(lambda expr: substitute(expr, aliases))
    needed = dependencies(model, [*results, *model.states, *model.events])
    return replace(
        model,
        parameters={name: item for name, item in model.parameters.items() if name in needed},
        derived={name: item for name, item in model.derived.items() if name in needed},
    )


def as_density(mechanism: Insertable, count: str) -> Insertable:
    """Spread the currents of a point process over its compartment, where `count` of them sit.

    They were read as if in mA/cm2, and 1 nA on 100 um2 is that.
    """
    model = mechanism.model
    whole = {name: model.derived[name].expression for name in mechanism.currents}
    for _ in whole:  # one current may be defined by another
        model = model.mapped(lambda expr: substitute(expr, whole))
    share = div(mul(Num(100.0), Name(count)), Name(SUPPLIED + "area"))
    spread = {
        name: replace(model.derived[name], expression=mul(share, model.derived[name].expression))
        for name in whole
    }
    return replace(mechanism, model=replace(model, derived={**model.derived, **spread}))


def name_in_neuron(name: str, known: Mapping[str, object]) -> str | None:
    """Find NEURON's name for a variable, to which the reader may have added an underscore."""
    return next((own for own in (name, re.sub("_$", "", name)) if own in known), None)
