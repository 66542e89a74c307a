"""Choosing what to flatten, and reading how its simulation runs and what it records."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath

from nml_bridge.errors import BridgeError, Problem, collect, did_you_mean, misspelt_as
from nml_bridge.files import leaves_its_folder
from nml_bridge.formats.lems.read.document import DESCRIPTIVE_TAGS, Document, list_ids, type_name
from nml_bridge.formats.lems.read.notices import Notices
from nml_bridge.model import units
from nml_bridge.model.element import Element
from nml_bridge.model.flat import Column, FlatModel, OutputFile, Settings

_KINDS = ("network", "baseCell", "baseIonChannel", "Component")
_UNINTERPRETED = ("extracellularProperties",)
_SIMULATION_PARTS = ("OutputFile", "EventOutputFile", "Display", "Meta")


class NoTargetError(BridgeError):
    """The file holds no component to flatten, or several `candidates`."""

    candidates: tuple[Element, ...] = ()


@dataclass(frozen=True)
class Target:
    """The element that is flattened, and the <Simulation> that gives the run settings, if any.

    The simulation's outputs apply only if it runs this very element, which then `is_simulated`. A target
    `is_chosen` if the user asked for it, by its id or by a segment.
    """

    element: Element
    simulation: Element | None
    is_simulated: bool
    is_chosen: bool


def choose_target(document: Document, component: str | None, one_cell: bool) -> Target:
    """Find the component with this id, or else what the simulation runs, or else the only candidate.

    With `one_cell`, as for `--segment`, it must be a <cell>.
    """
    if not component:
        _check_types(document)
    simulation = document.simulation
    element = document.component(component, "Component", None) if component else simulation
    if element is None or (one_cell and not component):
        element = _only_candidate(document, ("cell",) if one_cell else _KINDS)
    if document.type_of(element).is_a("Simulation"):
        simulation, element = element, document.component(element.get("target"), "network", element)
    elif simulation is not None and not document.type_of(simulation).is_a("Simulation"):
        raise BridgeError(f"{simulation.label} is the <Target>, but not a <Simulation>", simulation.where)
    if one_cell and not document.type_of(element).is_a("cell"):
        raise BridgeError(
            f"--segment needs a <cell>, not {element.label}", element.where, "add --component ID"
        )
    is_simulated = simulation is not None and simulation.get("target") == element.id and not one_cell
    return Target(element, simulation, is_simulated, is_chosen=bool(component) or one_cell)


def _check_types(document: Document) -> None:
    problems: list[Problem] = []
    for item in document.all_components:
        try:
            if item.tag not in _UNINTERPRETED:
                document.type_of(item)
        except BridgeError as error:
            collect(problems, error)
    if problems:
        raise BridgeError(problems)


def _only_candidate(document: Document, kinds: tuple[str, ...]) -> Element:
    """Find the one component of the most complete kind, in the file itself before its includes."""
    components = [item for item in document.all_components if item.id and item.tag not in _UNINTERPRETED]
    used = {
        value
        for item in components
        for part in item.walk()
        for name, value in part.attributes.items()
        if name != "id"
    }
    own = {id(item) for item in document.root.children}
    for pool in ([item for item in components if id(item) in own], components):
        for kind in ("Simulation", *kinds) if len(kinds) > 1 else kinds:
            found = [item for item in pool if document.type_of(item).is_a(kind) or item.first(kind)]
            found = [item for item in found if item.id not in used or kind != "Component"] or found
            if len(found) > 1:
                cause = f"there are {len(found)} candidates: {list_ids(item.id for item in found)}"
                error = NoTargetError(cause, document.root.where, "choose one with --component ID")
                error.candidates = tuple(found)
                raise error
            if found:
                return found[0]
    if len(kinds) > 1 and (kind_alone := document.root.first("ComponentType")):
        name = kind_alone.get("name")
        cause = f"the file defines the ComponentType '{name}', but no component of it"
        raise NoTargetError(cause, kind_alone.where, f'add one, such as <{name} id="it" .../>')
    wanted = (
        "<cell> to take a segment from" if len(kinds) == 1 else "network, cell, channel or other component"
    )
    raise NoTargetError(f"the file holds no {wanted}", document.root.where)


def stated_temperature(document: Document) -> float | None:
    """Return the temperature of the document's networks in K, if they agree on one."""
    networks = [item for item in document.all_components if item.tag == "network" and item.get("temperature")]
    found = {_positive_quantity(document, item, "temperature", units.TEMPERATURE) for item in networks}
    return found.pop() if len(found) == 1 else None


def _positive_quantity(document: Document, item: Element, name: str, dimension: units.Dimension) -> float:
    try:
        if not item.get(name):
            raise BridgeError("it is missing", hint=misspelt_as(name, item.attributes))
        quantity = document.types.quantity(item.get(name), None)
        if quantity.dimension != dimension:
            raise BridgeError(f"'{item.get(name)}' needs a unit like {units.unit_name(dimension)}")
        if quantity.value <= 0:
            zero = "absolute zero" if name == "temperature" else "zero"
            raise BridgeError(f"it must be greater than {zero}, not {item.get(name)}")
    except BridgeError as error:
        raise error.located(item.where, f"{name} of {item.label}: ") from None
    return quantity.value


def read_settings(document: Document, simulation: Element) -> Settings:
    seed = simulation.get("seed")
    if seed and not (seed.isascii() and seed.removeprefix("-").isdigit() and len(seed) < 21):
        raise BridgeError(f"the seed '{seed[:80]}' is not a whole number", simulation.where)
    step, length = (_positive_quantity(document, simulation, name, units.TIME) for name in ("step", "length"))
    return Settings(step, length, seed=abs(int(seed)) if seed else None, where=simulation.where)


def read_outputs(
    simulation: Element, variable: Callable[[str], str], event: Callable[[str, str], str]
) -> tuple[OutputFile, ...]:
    """Read the output files of a <Simulation>.

    `variable` and `event` give the name in the model that a path, or a path and a port, records.
    """
    outputs, problems = [], list[Problem]()
    for item in simulation.children:
        kind = type_name(item)
        if kind not in (*_SIMULATION_PARTS, *DESCRIPTIVE_TAGS):
            problems.append(
                Problem(
                    f"{item.label} is not supported here", item.where, did_you_mean(kind, _SIMULATION_PARTS)
                )
            )
        if not kind.endswith("OutputFile"):
            continue
        columns, is_events = [], kind == "EventOutputFile"
        for column in (child for child in item.children if child.tag not in DESCRIPTIVE_TAGS):
            try:
                if type_name(column) != (wanted := "EventSelection" if is_events else "OutputColumn"):
                    raise BridgeError(f"it does not belong in {item.label}", hint=f"did you mean '{wanted}'?")
                path = column.get("select" if is_events else "quantity")
                if not path:
                    raise BridgeError("it does not say what to record")
                name = event(path, column.get("eventPort")) if is_events else variable(path)
                columns.append(Column(column.id, name, path, column.get("eventPort")))
            except BridgeError as error:
                collect(problems, error.located(column.where, f"{column.label}: "))
        if not item.get("fileName") or (is_events and item.get("format") not in ("TIME_ID", "ID_TIME")):
            wanted = "a fileName, and the format TIME_ID or ID_TIME" if is_events else "a fileName"
            problems.append(Problem(f"{item.label} needs {wanted}", item.where))
        file_name = "/".join(filter(None, (item.get("path"), item.get("fileName"))))
        outputs.append(
            OutputFile(item.id, file_name, tuple(columns), item.get("format") if is_events else None)
        )
    if problems:
        raise BridgeError(problems)
    return tuple(outputs)


def with_confined_outputs(model: FlatModel, simulation: Element | None) -> tuple[FlatModel, list[str]]:
    """Strip output names that would leave the output folder by a root or `..`, with a notice for each."""
    outputs, notices = [], Notices()
    for file in model.outputs:
        if leaves_its_folder(file.file_name):
            inside = PureWindowsPath(file.file_name).name.replace("..", "") or "output.dat"
            where = next(
                (item.where for item in (simulation.children if simulation else ()) if item.id == file.id),
                None,
            )
            text = f"the output file '{file.file_name}' is renamed '{inside}', to stay in the output folder"
            notices.add(where, text, "choose the folder with --output-files")
            file = replace(file, file_name=inside)
        outputs.append(file)
    return replace(model, outputs=tuple(outputs)), notices


def resolve_columns(
    files: Iterable[OutputFile], variable: Callable[[str], str], event: Callable[[str, str], str]
) -> tuple[OutputFile, ...]:
    """Name each column by what its `origin` leads to, and leave out those that lead nowhere."""
    resolved = []
    for file in files:
        columns = []
        for column in file.columns:
            with suppress(BridgeError):
                if file.event_format:
                    columns.append(replace(column, name=event(column.origin, column.port)))
                elif column.origin:
                    columns.append(replace(column, name=variable(column.origin)))
        resolved.append(replace(file, columns=tuple(columns)))
    return tuple(resolved)
