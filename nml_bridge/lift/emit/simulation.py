"""The LEMS file that runs lifted NeuroML and writes the model's output files."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from nml_bridge.biophysics.roles import DEFAULTS
from nml_bridge.formats.lems.connection_tables.text import whole_text
from nml_bridge.formats.lems.portability.paths import exported_path
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document
from nml_bridge.formats.lems.write.flat_lems import default_outputs
from nml_bridge.formats.lems.write.simulation import core_includes, simulation
from nml_bridge.harness.building import Harness
from nml_bridge.harness.paths import can_follow
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import Column, FlatModel, OutputFile
from nml_bridge.model.variables import Derived, State

_DEFINITIONS = ("Dimension", "Unit", "Constant", "ComponentType")


def simulation_text(
    document: Element, target: str, returned: FlatModel, ports: Mapping[str, str], file_name: str | None
) -> str:
    """Write the LEMS file that includes `file_name`, or without one holds the document's elements itself.

    `ports` are those of the recorded events, by their path.
    """
    read = Document(document, document.children)
    harness = Harness(read, returned, DEFAULTS.keys() & returned.parameters.keys(), {})
    around = harness.around(read.components[target])
    identifier, prefix = harness.ids.new("simulation"), around.prefix

    def source(column: Column) -> tuple[str, str]:
        return (prefix + column.origin).rstrip("/"), ports[column.origin]

    whole = Document(document, [*document.children, *around.elements])

    def portable(column: Column) -> str | None:
        return exported_path(whole, whole.components[around.target], prefix + column.origin)

    outputs = returned.outputs or _usual_outputs(returned, portable, can_follow(read.elements))
    run = simulation(
        identifier,
        around.target,
        returned.settings,
        outputs,
        lambda c: portable(c) or prefix + c.origin,
        source,
    )
    head = [
        element("Target", component=identifier),
        *core_includes("Cells", "Networks", "PyNN", "Simulation"),
    ]
    if file_name is None:
        own = [item for item in document.children if item.tag not in DESCRIPTIVE_TAGS]
        own.sort(key=lambda item: item.tag not in _DEFINITIONS)
    else:
        own = [element("Include", file=file_name)]
    return whole_text(element("Lems", *head, *own, *around.elements, run))


def _usual_outputs(
    model: FlatModel, portable: Callable[[Column], str | None], is_reached: Callable[[str], bool]
) -> tuple[OutputFile, ...]:
    """Choose what to record if the model does not say. A channel also records its open fraction.

    This leaves out the flags of regimes, which jNeuroML lacks, and a `spiking` that NEURON records as zeros.
    """
    variables: dict[str, State | Derived] = {**model.states, **model.derived}
    (file,) = default_outputs(model)
    names = dict.fromkeys(
        [*(c.name for c in file.columns), *(n for n, d in model.derived.items() if d.origin == "fopen")]
    )
    columns = (Column(name, name, variables[name].origin) for name in names)

    def is_kept(column: Column) -> bool:
        variable = column.origin.rpartition("/")[2]
        is_known = variable != "refractory" and is_reached(column.origin)
        return is_known and (variable != "spiking" or portable(column) is not None)

    return (replace(file, columns=tuple(filter(is_kept, columns))),)
