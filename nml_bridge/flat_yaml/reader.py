"""Reading a YAML file as a FlatModel, or naming everything that is wrong with it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from nml_bridge.algebra.checks import circular_definitions, value_problems
from nml_bridge.algebra.dimensions import inconsistencies
from nml_bridge.errors import BridgeError, Location, Problem
from nml_bridge.files import read_text
from nml_bridge.flat_yaml import keys
from nml_bridge.flat_yaml.block import check_version, with_block
from nml_bridge.flat_yaml.bounds import with_bounds_as_events
from nml_bridge.flat_yaml.conversion import Form, settle_units
from nml_bridge.flat_yaml.dynamics import DynamicsReader
from nml_bridge.flat_yaml.nodes import Node, parse_yaml
from nml_bridge.flat_yaml.reading import Fields, Reading
from nml_bridge.model import units
from nml_bridge.model.expr import names
from nml_bridge.model.flat import FlatModel, Settings, positive_time
from nml_bridge.model.printing import number_text

_EMPIRICAL_HINT = f"if the formula is meant so, put 'label: {keys.EMPIRICAL}' beside its 'rhs'"
# Top-level keys that only hold anchors.
_PRIVATE = ("_", "x-", ".")


def read_model(path: Path) -> FlatModel:
    root, duplicates = parse_yaml(read_text(path), str(path))
    reading = Reading(str(path), duplicates)
    with reading.whole_file(root):
        model = _model(reading, root)
    notices = tuple(dict.fromkeys([*reading.notices, *model.notices]))
    return replace(model, notices=notices, source_files=(str(path),), where=Location(str(path)))


def _model(reading: Reading, root: Node) -> FlatModel:
    if not isinstance(root.value, dict):
        raise reading.error(root, "this is not a model", "a model in YAML has the key 'dynamics' at the top")
    top = {key: node for key, node in root.value.items() if not key.startswith(_PRIVATE)}
    root = replace(root, value=top)
    if keys.BLOCK in top:
        check_version(reading, top[keys.BLOCK])
    is_bare = "dynamics" not in top and not set(keys.DYNAMICS.read.split()).isdisjoint(top)
    if is_bare:
        fields = {key: top.pop(key) for key in ("integration", "network", keys.BLOCK) if key in top}
    else:
        fields = reading.fields(root, keys.EXPERIMENT, "the file")
    settings, time_scale = _settings(reading, fields, root)
    dynamics = DynamicsReader(
        reading, root if is_bare else reading.required(fields, "dynamics", root, "the file")
    )

    model, has_real_units = dynamics.model, True
    form = Form.DATABASE if is_bare and not dynamics.has_inline_units else Form.EXPERIMENT
    circular = circular_definitions(model)
    reading.add(circular)
    if not circular:
        _check_derived_parameters(reading, model)
        with reading.attempt(fields.get("integration", root)):
            form = Form.OURS if keys.BLOCK in fields else form
            model, has_real_units = settle_units(model, dynamics.stated_units, time_scale, form)
            if has_real_units:
                _check_dimensions(reading, model, dynamics.empirical, form)
        reading.add(value_problems(model))
    model = replace(with_bounds_as_events(model), settings=settings)
    return with_block(reading, fields[keys.BLOCK], model) if keys.BLOCK in fields else model


def _settings(reading: Reading, top: Fields, root: Node) -> tuple[Settings, str]:
    """The run settings in ms, holding the descriptive keys outside `dynamics`; and the unit of time."""
    info = reading.info(top, keys.EXPERIMENT, "the file")
    sections: dict[str, Fields] = {"network": {}, "integration": {}}
    for name, known in (("network", keys.NETWORK), ("integration", keys.INTEGRATION)):
        with reading.attempt(root):
            sections[name] = reading.fields(top.get(name), known, f"'{name}'")
            if described := reading.info(sections[name], known, f"'{name}'"):
                info[name] = described
    fields, settings, time_scale = sections["integration"], Settings(info=info), "ms"
    if "time_scale" in fields:
        with reading.attempt(fields["time_scale"], "time_scale: "):
            text = reading.text(fields["time_scale"], "time_scale").strip()
            if units.parse_unit(text).dimension != units.TIME:
                raise BridgeError(f"'{text}' is not a unit of time", hint="use ms or s")
            time_scale = text
    if "method" in fields:
        with reading.attempt(root):
            settings = replace(settings, method=reading.text(fields["method"], "the method"))
    times = {"step_size": settings.step, "duration": settings.duration}
    for key in times:
        with reading.attempt(fields.get(key, root)):
            if key in fields:
                number, unit = reading.quantity(fields[key], key)
                times[key] = positive_time(f"{number_text(number)} {unit or time_scale}", key)
            elif top:
                reading.notices.append(f"the file gives no {key}, so it is {times[key]:g} ms unless set")
    return replace(settings, step=times["step_size"], duration=times["duration"]), time_scale


def _check_derived_parameters(reading: Reading, model: FlatModel) -> None:
    varying = {"t", *model.states}
    for name, expression in model.definitions.items():
        if used := varying.intersection(names(expression)):
            varying.add(name)
            if model.derived[name].is_parameter:
                cause = f"the derived parameter '{name}' changes with '{min(used)}'"
                reading.add([Problem(cause, model.derived[name].where, "move it to 'derived_variables'")])


def _check_dimensions(reading: Reading, model: FlatModel, empirical: Collection[str], form: Form) -> None:
    found = [
        p for name, problems in inconsistencies(model).items() if name not in empirical for p in problems
    ]
    if form is Form.DATABASE:  # where units are often only labels
        reading.notices += [f"{p.where}: {p.message}; it is computed as written, as in TVBO" for p in found]
    else:
        reading.add(replace(p, hint="; ".join(filter(None, (p.hint, _EMPIRICAL_HINT)))) for p in found)
