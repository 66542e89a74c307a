"""The elements that make a LEMS file run: includes, the Simulation and its output files."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from nml_bridge.errors import BridgeError
from nml_bridge.files import relative_output_name
from nml_bridge.formats.lems.identifiers import Identifiers
from nml_bridge.model.element import Element, element
from nml_bridge.model.flat import Column, OutputFile, Settings
from nml_bridge.model.printing import number_text

_SEEDS = 2**31


def core_includes(*names: str) -> list[Element]:
    return [element("Include", file=f"{name}.xml") for name in names]


def simulation(
    identifier: str,
    target: str,
    settings: Settings,
    outputs: Iterable[OutputFile],
    quantity: Callable[[Column], str],
    event_source: Callable[[Column], tuple[str, str]],
) -> Element:
    """Build a <Simulation> with its output files.

    `quantity` gives a column's path, and `event_source` an event's instance and port.
    """
    files, ids = [], Identifiers()
    for file in outputs:
        name = relative_output_name(file.file_name).as_posix()
        if any(character in name for character in '&<>"\t\n\r'):
            raise BridgeError(f"jNeuroML cannot write a file named '{name}'", hint='leave out & < > and "')
        if file.event_format is None:
            column_ids = Identifiers()
            columns = [
                element("OutputColumn", id=column_ids.new(c.id), quantity=quantity(c)) for c in file.columns
            ]
        else:
            sources = [(column.id, *event_source(column)) for column in file.columns]
            columns = [
                element("EventSelection", id=i, select=path, eventPort=port) for i, path, port in sources
            ]
        tag = "OutputFile" if file.event_format is None else "EventOutputFile"
        files.append(element(tag, *columns, id=ids.new(file.id), fileName=name, format=file.event_format))
    return element(
        "Simulation",
        *files,
        id=identifier,
        length=f"{number_text(settings.duration)} ms",
        step=f"{number_text(settings.step)} ms",
        target=target,
        seed=None if settings.seed is None else str(settings.seed % _SEEDS),
    )
