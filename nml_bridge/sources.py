"""Loading a model from any file that we read. The content decides between XML, NMODL and YAML."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from nml_bridge.errors import BridgeError, Location
from nml_bridge.files import read_text
from nml_bridge.formats.nmodl import is_nmodl
from nml_bridge.model import units
from nml_bridge.model.flat import TEMPERATURE, FlatModel


def is_xml(path: Path) -> bool:
    """Whether a file is NeuroML or LEMS. NeuroML's HDF5 counts too."""
    from nml_bridge.formats.lems.connection_tables.files import is_neuroml

    return is_neuroml(path)


def is_mod(path: Path) -> bool:
    return not is_xml(path) and is_nmodl(path, read_text(path))


def load_model(
    path: Path,
    *,
    component: str | None = None,
    segment: str | None = None,
    temperature: str | float | None = None,
    whole_file: bool = False,
) -> FlatModel:
    """Read a NeuroML, LEMS, NMODL or YAML file as a flat model.

    `temperature` is text with a unit, or a number in K. With `whole_file`, the model is only to be converted,
    so the file may hold several independent parts or no equations.
    """
    if whole_file and component is None and segment is None and is_xml(path):
        from nml_bridge.flatten.whole_file import flatten_whole_file

        model = flatten_whole_file(path, None if temperature is None else _kelvin(temperature))
    elif is_xml(path):
        from nml_bridge.flatten import flatten_file

        model = flatten_file(path, component=component, segment=segment, temperature=temperature)
    elif component is not None or segment is not None:
        kind = ".mod" if is_mod(path) else "YAML"
        raise BridgeError(
            f"a {kind} file holds one flat model, so there is no component or segment to choose",
            Location(str(path)),
        )
    elif is_mod(path):
        from nml_bridge.formats.nmodl.reader import read_mechanism

        model = read_mechanism(path)
    else:
        from nml_bridge.formats.yaml import read_model

        model = read_model(path)
        if not (whole_file or model.states or model.derived or model.parameters):
            hint = "it only carries elements, which to-neuroml gives back"
            raise BridgeError("the model has no 'state_variables'", model.where, hint)
    return model if temperature is None else at_temperature(model, temperature)


def _kelvin(temperature: str | float) -> float:
    return units.coherent_value(temperature, units.TEMPERATURE, "the temperature")


def at_temperature(model: FlatModel, temperature: str | float) -> FlatModel:
    """Return the model at another temperature, or with a notice if it has no such parameter."""
    kelvin = _kelvin(temperature)
    if kelvin <= 0:
        raise BridgeError(f"a temperature of {temperature} is not above absolute zero")
    parameter = model.parameters.get(TEMPERATURE)
    if parameter is None:
        notice = f"the temperature was not applied: the model has no parameter named '{TEMPERATURE}'"
        return replace(model, notices=(*model.notices, notice))
    if parameter.unit is None and str(parameter.info.get("description")).endswith("[K]"):  # as --plain has it
        return model.set({TEMPERATURE: kelvin})
    if parameter.dimension != units.TEMPERATURE:
        raise BridgeError(
            f"the parameter '{TEMPERATURE}' does not say whether it is in degC or K",
            parameter.where,
            f"give it a unit, or change the bare number with --set {TEMPERATURE}=VALUE",
        )
    return model.set({TEMPERATURE: temperature if isinstance(temperature, str) else f"{kelvin!r} K"})
