"""Writing a FlatModel as YAML. The same model always gives the same bytes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

from nml_bridge import limits
from nml_bridge.algebra.common_units import with_common_units
from nml_bridge.algebra.dimensions import inconsistencies
from nml_bridge.errors import BridgeError
from nml_bridge.files import write_files
from nml_bridge.formats.yaml import keys
from nml_bridge.formats.yaml.emitter import Inline, QuotedText, UnquotedText, emit_yaml
from nml_bridge.formats.yaml.units.converting import as_typed
from nml_bridge.formats.yaml.write.block import block_data
from nml_bridge.formats.yaml.write.headings import Headings
from nml_bridge.formats.yaml.write.plain import for_tvbo, tvbo_unit
from nml_bridge.model.expr import Num
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.printing import to_text
from nml_bridge.model.unit_system import system_of
from nml_bridge.model.units import TIME, Dimension
from nml_bridge.model.variables import Derived, Event, Parameter, State

_EQUATION_KEYS = ("equation", "condition", "delay", "affect")


def save_model(model: FlatModel, path: Path, *, plain: bool = False) -> str:
    """Write the YAML, and very large tables into NAME.tables.npz beside it. Neither replaces an input."""
    model, is_file = with_common_units(model), path.is_file() or not path.exists()
    tables = _sets_writer().archive_arrays(model) if is_file and model.sets and not plain else {}
    beside = path.with_suffix(".tables.npz")
    text = write_model(model, plain=plain, archive=beside.name if tables else None)
    contents: dict[Path, bytes | Callable[[BinaryIO], None]] = {path: text.encode()}
    if tables:
        from nml_bridge.formats.yaml.sets.archive import write_archive

        contents[beside] = lambda stream: write_archive(stream, tables)
    write_files(contents, model.source_files)
    return text


def write_model(model: FlatModel, *, plain: bool = False, archive: str | None = None) -> str:
    """Return the model as YAML text.

    With `plain`, it holds only what TVBO itself reads: no `nml_bridge` block, and no extension of the
    dialect. `archive` names the file that very large tables go to.
    """
    if plain:
        from nml_bridge.sets.unrolling import unroll_sets

        model = for_tvbo(unroll_sets(model))
    else:
        model = as_typed(with_common_units(model))
    system = system_of(model.typed_units)
    settings, outer = model.settings, dict(model.settings.info)
    network = {**({"number_of_nodes": 1} if plain else {}), **outer.pop("network", {})}
    integration = {
        "method": settings.method,
        "step_size": float(settings.step),
        "duration": float(settings.duration),
        "time_scale": system.name(TIME),
        **outer.pop("integration", {}),
    }
    data = {
        **outer,
        "dynamics": _DynamicsWriter(model, tvbo_unit if plain else system.name).data(has_headings=not plain),
        "network": network or None,
        "integration": _without_none(integration),
        "tables": (model.sets and _sets_writer().tables_data(model, archive)) or None,
        "morphologies": _sets_writer().morphologies_data(model) if model.morphologies else None,
        keys.BLOCK: None
        if plain
        else {**_without_none({"units": model.typed_units or None}), **block_data(model)},
    }
    text = emit_yaml(_without_none(data))
    if len(text.encode()) > limits.FILE_BYTES:
        cause = f"the YAML would be larger than the limit of {limits.FILE_BYTES >> 20} MB for reading it"
        raise BridgeError(cause, hint="convert one part, with --component")
    return text


def _sets_writer() -> ModuleType:
    """Import the writer of sets only for a model that has some, so that `to-yaml` starts quickly."""
    return import_module("nml_bridge.formats.yaml.sets.writer")


def _without_none(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if value is not None}


class _DynamicsWriter:
    """Builds the data under `dynamics`. An equation whose dimensions disagree is labelled as empirical."""

    def __init__(self, model: FlatModel, name_unit: Callable[[Dimension], str | None]) -> None:
        self.model, self.name_unit = model, name_unit
        self.empirical = inconsistencies(model)
        self.over = _sets_writer().stated_sets(model) if model.sets else {}

    def data(self, *, has_headings: bool) -> dict[str, Any]:
        model = self.model
        derived = {name: self.derived(name, item) for name, item in model.derived.items()}
        sections: dict[str, Mapping[str, Any]] = {
            "sets": _sets_writer().sets_data(model) if model.sets else {},
            "parameters": {
                name: Inline(
                    _without_none(
                        {
                            "over": self.over.get(name),
                            "value": self.value(item),
                            "unit": item.unit,
                            **item.info,
                        }
                    )
                )
                for name, item in model.parameters.items()
            },
            "derived_parameters": {n: item for n, item in derived.items() if model.derived[n].is_parameter},
            "derived_variables": {
                n: item for n, item in derived.items() if not model.derived[n].is_parameter
            },
            "state_variables": {name: self.state(name, item) for name, item in model.states.items()},
            "events": {name: self.event(name, item) for name, item in model.events.items()},
        }
        if has_headings:
            headings = Headings(model)
            # States are a run's columns, and events fire, in their order.
            for key in sections.keys() - {"sets"}:
                sections[key] = headings.section(
                    sections[key], keeps_order=key in ("state_variables", "events")
                )
        return {"name": model.name, **model.info, **{key: items for key, items in sections.items() if items}}

    def value(self, item: Parameter) -> object:
        return _sets_writer().value_data(item) if self.model.sets else float(item.value)

    def equation(self, name: str, item: Derived | State | Event, key: str, text: str) -> Inline:
        label = {"label": keys.EMPIRICAL} if name in self.empirical else {}
        return Inline({"rhs": QuotedText(text), **item.info.get(key, {}), **label})

    def entry(self, item: Derived | State | Event, fields: Mapping[str, Any]) -> dict[str, Any]:
        described = {key: value for key, value in item.info.items() if key not in _EQUATION_KEYS}
        return _without_none({"over": item.over, **fields, **described})

    def unit(self, dimension: Dimension | None) -> str | None:
        return None if dimension is None else self.name_unit(dimension)

    def derived(self, name: str, item: Derived) -> dict[str, Any]:
        equation = self.equation(name, item, "equation", to_text(item.expression))
        entry = self.entry(item, {"equation": equation, "unit": self.unit(item.dimension)})
        if not self.model.sets:
            return entry
        entry = _without_none({"over": None, **entry} | {"over": self.over.get(name)})
        # A cell with many channels has hundreds of these, so each takes one line.
        return Inline({**entry, "equation": equation["rhs"] if len(equation) == 1 else equation})

    def state(self, name: str, item: State) -> dict[str, Any]:
        fields = {
            "equation": self.equation(name, item, "equation", to_text(item.derivative)),
            "initial_value": float(item.initial.value)
            if isinstance(item.initial, Num)
            else to_text(item.initial),
            "unit": self.unit(item.dimension),
            "variable_of_interest": item.of_interest or None,
        }
        return self.entry(item, fields)

    def event(self, name: str, item: Event) -> dict[str, Any]:
        def part(key: str, text: str) -> Inline | None:
            return self.equation(name, item, key, text) if text else None

        after = [*item.after, *(UnquotedText(f"pre({leader})") for leader in item.after_pre)]
        fields = {
            "condition": part("condition", to_text(item.condition) if item.condition else ""),
            "after": after if after or item.delay or item.condition is None else None,
            "delay": part("delay", to_text(item.delay) if item.delay else ""),
            "affect": part(
                "affect", "; ".join(f"{state} = {to_text(value)}" for state, value in item.affect)
            ),
        }
        return self.entry(item, fields)
