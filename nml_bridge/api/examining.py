"""`inspect` and `verify`: looking at a model, and checking it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from nml_bridge.api.loaded_model import names_of
from nml_bridge.api.loading import (
    Options,
    PathName,
    Source,
    check_options,
    file_of,
    load_and_warn,
    segment_id,
)
from nml_bridge.api.names import Names
from nml_bridge.api.notices import warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path, refuse_other_format
from nml_bridge.api.progress import Progress, show_progress
from nml_bridge.api.running import check_time_limit
from nml_bridge.errors import BridgeError
from nml_bridge.files import write_text
from nml_bridge.model.flat import TEMPERATURE, FlatModel
from nml_bridge.model.quantities import as_text
from nml_bridge.model.sets import variable_of

if TYPE_CHECKING:
    from nml_bridge.verify import Verification
    from nml_bridge.verify.sides import Side
    from nml_bridge.views.summary import Summary


def inspect(
    source: Source, *, plot: PathName | None = None, colour: str | None = None, **options: Unpack[Options]
) -> Summary:
    """A summary of the model.

    plot    a .png, .svg or .pdf file for its morphology, and its gates against voltage
    colour  the parameter by which the morphology is coloured (default: each density)
    """
    from nml_bridge.views.gates import channel_views
    from nml_bridge.views.summary import Summary

    if colour and not plot:
        raise BridgeError("a colour needs a picture", hint="add --plot FILE.png")
    picture, model = optional_path(plot, PICTURES), load_and_warn(source, options).model
    check_outputs([picture], model.source_files)
    channels = channel_views(model)
    if picture:
        from nml_bridge.views.plots import plot_model

        plot_model(model, channels, picture, colour)
    return Summary(model, channels)


def verify(
    source: Source,
    other: Source | None = None,
    *,
    equations_only: bool = False,
    report: PathName | None = None,
    time_limit: float | None = None,
    progress: Progress | bool | None = None,
    **options: Unpack[Options],
) -> Verification:
    """Check that a model's translations are the same model, or that `other` is.

    equations_only  compare equations, initial values, results and events, and run nothing
    report          a file for a self-contained HTML page
    time_limit      seconds after which to give up a run of jNeuroML or NEURON
    progress        as for `run`
    """
    from nml_bridge.verify import verify_sides
    from nml_bridge.verify.mechanisms import holds_mechanism, reference_first
    from nml_bridge.verify.sides import load_sides

    check_options(options)
    check_time_limit(time_limit)
    if options.get("method") is not None:
        raise BridgeError("verify chooses its own methods")
    page = optional_path(report)
    if page and not page.exists():  # one that exists may prove to be an input, which says more
        refuse_other_format(page, "HTML", [".html"])
    first, second = _path_or_model(source), None if other is None else _path_or_model(other)
    check_outputs([page], [str(given) for given in (first, second) if isinstance(given, Path)])
    component, temperature = options.get("component"), as_text(options.get("temperature"))
    values = options.get("values") or {}
    run_options: dict[str, Any] = {name: options.get(name) for name in ("dt", "duration", "seed")}
    with show_progress(progress) as watch:
        run_options |= {"equations_only": equations_only, "time_limit": time_limit, "progress": watch}
        if holds_mechanism(first) or holds_mechanism(second):
            from nml_bridge.verify.mechanisms.pipeline import verify_mechanism

            result = verify_mechanism(
                *reference_first(first, second),
                component=component,
                segment=segment_id(options),
                temperature=temperature,
                values=values,
                **run_options,
            )
        else:
            given = [first] if second is None else [first, second]
            sides, notes = load_sides(given, component, segment_id(options), temperature)
            pinned = [*values] if temperature is None else [*values, TEMPERATURE]
            result = verify_sides(_set_values(sides, values), notes, pinned, **run_options)
    warn(result.notices)
    if page:
        check_outputs([page], result.source_files)
        refuse_other_format(page, "HTML", [".html"])
        write_text(page, result.to_html(), result.source_files)
    return result


def _path_or_model(source: Source) -> Path | FlatModel:
    return names_of(source).model if isinstance(source, FlatModel) else file_of(source)


def _set_values(sides: list[Side], values: Mapping[str, float | str]) -> list[Side]:
    """Set each value in each side that has it. A name that neither has is left to the first to refuse."""
    names_by_side = [Names(side.model) for side in sides]
    owned = [{name: own for name in values if (own := _name_in(names, name))} for names in names_by_side]
    owned[0] |= {name: name for name in values if not any(name in own for own in owned)}
    return [
        replace(side, model=names.set({own[name]: values[name] for name in own}).model, is_edited=True)
        if own
        else side
        for side, names, own in zip(sides, names_by_side, owned, strict=True)
    ]


def _name_in(names: Names, name: str) -> str:
    """Return the name as one model spells it, which may be in another case, or "" if it has no such value."""
    from nml_bridge.verify.equations.pairing import same_names

    model, variable = names.model, variable_of(name)
    settable = [*model.parameters, *model.states]
    if own := same_names([variable], settable).get(variable):
        return own + name.removeprefix(variable)
    return name if variable_of(names.resolve(name)[0]) in settable else ""
