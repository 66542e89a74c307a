"""What every public function starts with: a model from a path or a model, with the caller's edits."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypedDict, Unpack

from nml_bridge.algebra.checks import check_values
from nml_bridge.api.arguments import check_types
from nml_bridge.api.loaded_model import LoadedModel, names_of
from nml_bridge.api.names import Names
from nml_bridge.api.notices import warn
from nml_bridge.biophysics.plausibility import negative_density_notices
from nml_bridge.errors import BridgeError, did_you_mean, topic_of
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.quantities import as_text
from nml_bridge.model.units import split_quantity
from nml_bridge.sets.checks import check_sets
from nml_bridge.sources import at_temperature, load_model
from nml_bridge.sweep_grid import bare_start_notices, unitless_target_notices

PathName = str | os.PathLike[str]


class LibNeuroMLObject(Protocol):
    """A libNeuroML document, or one of its parts, such as a cell or a channel."""

    def export(self, outfile: Any, level: int) -> None: ...


Source = PathName | FlatModel | LibNeuroMLObject


class Options(TypedDict, total=False):
    """The keywords that every function takes. `load` describes them."""

    component: str | None
    segment: str | int | None
    temperature: str | None
    values: Mapping[str, float | str] | None
    dt: float | str | None
    duration: float | str | None
    method: str | None
    seed: int | None


def load(source: Source, **options: Unpack[Options]) -> FlatModel:
    """The flat model in a NeuroML, LEMS or YAML file or a libNeuroML object, or an edited copy of a model.

    Every other function takes these options too:

    component    the id of the cell, channel or network to take from an XML file
    segment      the one compartment to take from a multi-compartment cell
    temperature  with its unit, such as "22degC"
    values       new parameter values or initial values by name, as for `FlatModel.set`
    dt           the step, in ms or as text with a unit
    duration     the length of a run, likewise
    method       the integration method
    seed         for random sources
    """
    return LoadedModel.of(load_and_warn(source, options))


def load_and_warn(
    source: Source, options: Options, whole_file: bool = False, supplied: Collection[str] = ()
) -> Names:
    """Load `source`, apply the options, and issue each new notice as a BridgeWarning.

    Nothing is said of a default for what the caller has `supplied`.
    """
    names = load_quietly(source, options, whole_file)
    known = source.notices if isinstance(source, FlatModel) else ()
    warn(notice for notice in names.model.notices if notice not in known and topic_of(notice) not in supplied)
    return names


def load_quietly(source: Source, options: Options, whole_file: bool = False) -> Names:
    """Load `source` and apply the options. With `whole_file` it is only to be converted."""
    check_options(options)
    component, segment = options.get("component"), segment_id(options)
    temperature = as_text(options.get("temperature"))
    if not isinstance(source, FlatModel):
        names = Names(
            load_model(
                file_of(source),
                component=component,
                segment=segment,
                temperature=temperature,
                whole_file=whole_file,
            )
        )
    elif component is not None or segment is not None:
        raise BridgeError("a component or segment is chosen when a file is loaded, not from a flat model")
    else:
        names = names_of(source)
        if temperature is not None:
            names = names.with_model(at_temperature(names.model, temperature))
    if values := options.get("values"):
        names = names.set(values)
        model = check_sets(check_values(names.model))
        own_values = {names.resolve(name)[0]: value for name, value in values.items()}
        notices = (*bare_start_notices(model, own_values), *unitless_target_notices(model, own_values))
        names = names.with_model(replace(model, notices=(*model.notices, *notices)))
    if negative := [n for n in negative_density_notices(names.model) if n not in names.model.notices]:
        names = names.with_model(replace(names.model, notices=(*names.model.notices, *negative)))
    return names.with_model(
        names.model.with_settings(
            dt=options.get("dt"),
            duration=options.get("duration"),
            method=options.get("method"),
            seed=options.get("seed"),
        )
    )


def file_of(source: object) -> Path:
    """Return the file of any source but a flat model. One is written for a libNeuroML object."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if not any(kind.__module__.startswith("neuroml.") for kind in type(source).__mro__):
        hint = "it is a file's name, a model, or a libNeuroML object"
        raise BridgeError(f"the source cannot be {source!r:.60}", hint=hint)
    from nml_bridge.formats.lems.libneuroml import write_object

    path, notices = write_object(source)
    warn(notices)
    return path


def segment_id(options: Options) -> str | None:
    segment = options.get("segment")
    return None if segment is None else str(segment)


def check_options(options: Options) -> None:
    """Refuse an unknown keyword, as Python would, and a value that no model could take."""
    if unknown := options.keys() - Options.__optional_keys__:
        name = min(unknown)
        hint = did_you_mean(name, Options.__optional_keys__) or "parameters go in values={...}"
        raise TypeError(f"unexpected keyword argument '{name}' ({hint})")
    check_types(**options)
    temperature, method, seed = options.get("temperature"), options.get("method"), options.get("seed")
    if temperature is not None and not split_quantity(str(as_text(temperature)))[1]:
        raise BridgeError(
            f"the temperature {temperature} needs a unit", hint=f"write {temperature}degC or {temperature}K"
        )
    if seed is not None and not 0 <= seed < 2**63:
        raise BridgeError(f"the seed must be a whole number from 0 to 2**63 - 1, not {seed}")
    if method is not None:
        from nml_bridge.simulate.methods import method_named

        method_named(method)
