"""Reading a YAML file as a FlatModel, or naming everything that is wrong with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from nml_bridge.algebra.checks import circular_definitions, value_problems
from nml_bridge.errors import BridgeError, Location, Notice, Problem
from nml_bridge.files import read_text
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.node_reader import Fields, NodeReader
from nml_bridge.formats.yaml.nodes import YamlNode, parse_yaml
from nml_bridge.formats.yaml.read.block import check_version, with_block
from nml_bridge.formats.yaml.read.bounds import with_bounds_as_events
from nml_bridge.formats.yaml.read.dynamics import DynamicsReader
from nml_bridge.formats.yaml.sets.reader import SetsReader
from nml_bridge.formats.yaml.units.cables import bare_resistivity_notices
from nml_bridge.formats.yaml.units.forms import StatedUnits, UnitForm, settle_units
from nml_bridge.formats.yaml.units.timing import Timing
from nml_bridge.model import units
from nml_bridge.model.expr import Num, names
from nml_bridge.model.flat import FlatModel, Settings, positive_time
from nml_bridge.model.printing import number_text
from nml_bridge.model.unit_system import system_of
from nml_bridge.sets.checks import set_problems

# Top-level keys that only hold anchors.
_PRIVATE = ("_", "x-", ".")


def read_file(path: Path) -> FlatModel:
    decoding: list[str] = []
    root, duplicates = parse_yaml(read_text(path, decoding), str(path))
    reader = NodeReader(str(path), duplicates)
    with reader.whole_file(root):
        model = _read_model(reader, root)
    notices = tuple(dict.fromkeys([*decoding, *reader.notices, *model.notices]))
    return replace(model, notices=notices, source_files=(str(path), *model.source_files))


def _read_model(reader: NodeReader, root: YamlNode) -> FlatModel:
    """Read the settings, the dynamics and the sets; check the whole; convert its units; and add the block."""
    if not isinstance(root.value, dict):
        raise reader.error(root, "this is not a model", "a model in YAML has the key 'dynamics' at the top")
    top = {key: node for key, node in root.value.items() if not key.startswith(_PRIVATE)}
    root = replace(root, value=top)
    if keys.BLOCK in top:
        check_version(reader, top[keys.BLOCK])
    is_bare = "dynamics" not in top and not set(keys.DYNAMICS.read.split()).isdisjoint(top)
    if is_bare:
        fields = {
            key: top.pop(key)
            for key in ("integration", "network", "tables", "morphologies", keys.BLOCK)
            if key in top
        }
    else:
        fields = reader.fields(root, keys.EXPERIMENT, "the file")
    settings, timing = _read_settings(reader, fields, root)
    given = root if is_bare else reader.required(fields, "dynamics", root, "the file")
    sets = SetsReader(reader, fields, given)
    dynamics = DynamicsReader(reader, sets.dynamics, sets.operators)

    model = sets.complete(dynamics.model, dynamics.event_names)
    model = replace(model, settings=settings, where=Location(reader.file))
    # With the block, it may be a file that only carries types or a morphology.
    if not (model.states or model.derived or model.parameters or reader.problems or keys.BLOCK in fields):
        hint = "write the equations out; or is the file cut off?"
        reader.report(given, "the model has no 'state_variables'", hint)
    circular = circular_definitions(model)
    reader.add(circular)
    if not circular:
        _check_derived_parameters(reader, model)
        with reader.attempt(root):
            block = reader.mapping(fields.get(keys.BLOCK), f"'{keys.BLOCK}'")
            form = _unit_form(block, fields, is_bare, dynamics.has_inline_units)
            system = _read_named_system(reader, block.get("units"))
            model, wrong = settle_units(
                model, StatedUnits(form, dynamics.stated_units, timing, dynamics.empirical, system)
            )
            reader.add(wrong)
            model = _with_delays(model, dynamics.delays)
            reader.notices += bare_resistivity_notices(model)
        reader.add([*value_problems(model), *set_problems(model)])
    model = with_bounds_as_events(model)
    return with_block(reader, fields[keys.BLOCK], model) if keys.BLOCK in fields else model


def _with_delays(model: FlatModel, delays: Mapping[str, float]) -> FlatModel:
    """Put in the delays that have their own unit, and so are not converted with the file's bare numbers."""
    timed = {name: replace(model.events[name], delay=Num(delay)) for name, delay in delays.items()}
    return replace(model, events={**model.events, **timed}) if timed else model


def _unit_form(block: Fields, top: Fields, is_bare: bool, has_inline_units: bool) -> UnitForm:
    """Tell from a file's keys who wrote it. A bare file has the keys of `dynamics` at its top."""
    if not block:
        if is_bare:
            return UnitForm.TYPED if has_inline_units or "integration" in top else UnitForm.DATABASE
        return UnitForm.EXPERIMENT if "network" in top and not has_inline_units else UnitForm.TYPED
    if "units" in block and not block["units"].is_null:
        return UnitForm.TYPED
    return UnitForm.CONVERTED if "outline" in block or "origins" in block else UnitForm.COHERENT


def _read_named_system(reader: NodeReader, node: YamlNode | None) -> tuple[str, ...]:
    """Read the block's `units`, which must fit together."""
    given: list[str] = []
    for item in reader.items(node):
        with reader.attempt(item, "units: "):
            text = reader.text(item, "each of 'units'").strip()
            if system_of(["K", *given, text]).misfits or units.parse_unit(text).offset:
                raise BridgeError(
                    f"{text} does not fit together with {', '.join(given) or 'K'}", hint="remove it"
                )
            given.append(text)
    return tuple(given)


def _read_settings(reader: NodeReader, top: Fields, root: YamlNode) -> tuple[Settings, Timing]:
    """Read the run settings in ms, with the descriptive keys outside `dynamics`; and how times were given."""
    info = reader.info(top, keys.EXPERIMENT, "the file")
    sections: dict[str, Fields] = {"network": {}, "integration": {}}
    for name, known in (("network", keys.NETWORK), ("integration", keys.INTEGRATION)):
        with reader.attempt(root):
            sections[name] = reader.fields(top.get(name), known, f"'{name}'")
            if described := reader.info(sections[name], known, f"'{name}'"):
                info[name] = described
    fields, settings, time_scale = sections["integration"], Settings(info=info), None
    if "time_scale" in fields:
        with reader.attempt(fields["time_scale"], "time_scale: "):
            text = reader.text(fields["time_scale"], "time_scale").strip()
            if units.parse_unit(text).dimension != units.TIME:
                raise BridgeError(f"'{text}' is not a unit of time", hint="use ms or s")
            time_scale = text
    if "method" in fields:
        with reader.attempt(root):
            settings = replace(settings, method=reader.text(fields["method"], "the method"))
    times = {"step_size": settings.step, "duration": settings.duration}
    given = {}
    for key in times:
        with reader.attempt(fields.get(key, root)):
            if key in fields:
                number, unit = reader.quantity(fields[key], key)
                times[key] = positive_time(f"{number_text(number)} {unit or time_scale or 'ms'}", key)
                given[key] = number, unit
            elif top:
                text = f"the file gives no {key}, so it is {times[key]:g} ms unless set"
                reader.notices.append(Notice(text, topic=key))
    timing = Timing(time_scale, given, reader.at(top.get("integration", root)))
    return replace(settings, step=times["step_size"], duration=times["duration"]), timing


def _check_derived_parameters(reader: NodeReader, model: FlatModel) -> None:
    """Report each derived parameter that depends on a state or on the time."""
    varying = {"t", *model.states}
    for name, expression in model.definitions.items():
        if used := varying.intersection(names(expression)):
            varying.add(name)
            if model.derived[name].is_parameter:
                cause = f"the derived parameter '{name}' changes with '{min(used)}'"
                reader.add([Problem(cause, model.derived[name].where, "move it to 'derived_variables'")])
