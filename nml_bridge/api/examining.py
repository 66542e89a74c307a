"""Looking at a model, and checking it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from nml_bridge.api.loading import Options, PathName, Source, check_options, segment_id, told_model, warn
from nml_bridge.api.outputs import PICTURES, check_outputs, optional_path
from nml_bridge.api.progress import Progress, watching
from nml_bridge.api.running import check_time_limit
from nml_bridge.errors import BridgeError
from nml_bridge.files import write_text
from nml_bridge.model.flat import FlatModel

if TYPE_CHECKING:
    from nml_bridge.verify import Verification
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
    picture, model = optional_path(plot, PICTURES), told_model(source, options)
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
    from nml_bridge.verify.mechanisms import verifier_for

    check_options(options)
    check_time_limit(time_limit)
    if options.get("method") is not None:
        raise BridgeError("verify chooses its own methods")
    page = optional_path(report)
    first = source if isinstance(source, FlatModel) else Path(source)
    second = other if other is None or isinstance(other, FlatModel) else Path(other)
    check_outputs([page], [str(given) for given in (first, second) if isinstance(given, Path)])
    with watching(progress) as watch:
        result = verifier_for(first, second)(
            first,
            second,
            component=options.get("component"),
            segment=segment_id(options),
            temperature=options.get("temperature"),
            values=options.get("values") or {},
            dt=options.get("dt"),
            duration=options.get("duration"),
            seed=options.get("seed"),
            equations_only=equations_only,
            time_limit=time_limit,
            progress=watch,
        )
    warn(result.notices)
    if page:
        write_text(page, result.to_html(), result.source_files)
    return result
