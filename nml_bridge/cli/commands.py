"""Each command as a call into the API, and the printing of its result."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import nml_bridge
from nml_bridge.cli.conversion_table import conversion_table
from nml_bridge.cli.terminal import BAD_INPUT, printable, show_error, show_message, write_data
from nml_bridge.errors import BridgeError


def dispatch(arguments: Namespace) -> int:
    """Run the parsed command, and return its exit status."""
    keywords = dict(vars(arguments))
    command, source = keywords.pop("command"), keywords.pop("source")
    if source == "" or "" in (*source, *keywords.values()):  # as a path, it would be the working directory
        raise BridgeError("an argument is empty", hint="is a shell variable unset?")
    if keywords.get("output") == "-":
        keywords["output"] = None
    if command not in _HANDLERS:
        return _convert(source, command.removeprefix("to-"), **keywords)
    return _HANDLERS[command](source, **keywords)


def _convert(sources: list[str], to: Any, output: str | None, **keywords: Any) -> int:
    into_folder = output is not None and (output.endswith(("/", "\\")) or _is_folder(output))
    is_like = keywords.get("like") is not None
    if len(sources) == 1 and not _is_folder(sources[0]) and (is_like or not into_folder):
        text = getattr(nml_bridge, f"to_{to}")(sources[0], output=output, **keywords)
        if output is None:
            write_data(text)
        return 0
    if output is None:
        raise BridgeError("several files need a folder to go to", hint="name it with -o")
    for flag in ("sim", "like", "overwrite"):
        if keywords.pop(flag, None):
            needs = "one input and one output file" if flag == "sim" else "one input"
            raise BridgeError(f"--{flag} is for {needs}")
    conversions = nml_bridge.convert_many(sources, output, to=to, progress=True, **keywords)
    failed = [conversion for conversion in conversions if conversion.error]
    if any(conversion.source.suffix.lower() == ".mod" for conversion in conversions):
        write_data(printable(conversion_table(conversions)))
    for error in filter(None, (conversion.error for conversion in failed)):
        show_error(error)
    for conversion in failed:
        show_message(f"failed: {conversion.source}")
    done = len(conversions) - len(failed)
    show_message(f"{done} of {len(conversions)} files converted into {output}; {len(failed)} failed")
    return BAD_INPUT if failed else 0


def _is_folder(name: str) -> bool:
    return os.path.isdir(name)  # noqa: PTH112 (never raises)


def _to_python(source: str, **keywords: Any) -> int:
    text = nml_bridge.to_python(source, **keywords)
    if keywords["output"] is None:
        write_data(text)
    return 0


def _run(source: str | nml_bridge.FlatModel, **keywords: Any) -> int:
    from nml_bridge.api.running import warn_of_events_missing_from_csv

    if keywords["plot"] and keywords["engine"] == "local" and not (keywords["record"] or keywords["output"]):
        # Nobody reads these columns by name, so a few members of each set will do.
        from nml_bridge.api.loading import Options, load_and_warn
        from nml_bridge.sets.members import by_default, spike_events

        options: Any = {name: keywords.pop(name) for name in Options.__optional_keys__ & keywords.keys()}
        source = model = load_and_warn(source, options).model
        keywords["record"] = [*spike_events(model), *by_default(model)]
    trace = nml_bridge.run(source, progress=True, **keywords)
    if trace.step_check and trace.step_check.converged:  # otherwise it came as a warning
        show_message(str(trace.step_check))
    if not any(keywords[name] for name in ("output", "output_files", "plot")):
        from nml_bridge.simulate.tables import write_rows

        warn_of_events_missing_from_csv(trace, keywords["record"] or ())
        write_data(trace.csv_header())
        write_rows(sys.stdout.buffer, [trace.time, *trace.columns.values()], ",")
    return 0


def _clamp(source: str, **keywords: Any) -> int:
    if keywords["record"] and not keywords["output"]:
        raise BridgeError("the recorded traces have nowhere to go", hint="add -o FILE.csv")
    write_data(nml_bridge.clamp(source, progress=True, **keywords).to_csv())
    return 0


def _sweep(source: str, **keywords: Any) -> int:
    if keywords["record"] and not (keywords["output"] or keywords["plot"]):
        raise BridgeError("the recorded traces have nowhere to go", hint="add -o FILE.npz or --plot")
    result = nml_bridge.sweep(source, progress=True, **keywords)
    if not keywords["output"]:
        write_data(result.to_csv())
    return 0


def _verify(source: str, **keywords: Any) -> int:
    as_json, verbose = keywords.pop("json"), keywords.pop("verbose")
    result = nml_bridge.verify(source, progress=True, **keywords)
    text = printable(result.text(verbose=verbose)).rstrip()
    write_data((json.dumps(result.to_dict(), indent=2) if as_json else text) + "\n")
    return result.exit_status


def _inspect(source: str, latex: bool, **keywords: Any) -> int:
    summary = nml_bridge.inspect(source, **keywords)
    write_data(printable(summary.to_latex() if latex else str(summary)) + "\n")
    return 0


def _from_neuron(source: list[str], **keywords: Any) -> int:
    from nml_bridge.api.importing import CellDiffersError

    try:
        model = nml_bridge.from_neuron(source, progress=True, **keywords)
    except CellDiffersError as difference:
        show_error(difference)
        return 1
    if keywords["output"] is None:
        write_data(nml_bridge.to_yaml(model))
    show_message(model.info["description"])
    return 0


_HANDLERS: dict[str, Callable[..., int]] = {
    "to-python": _to_python,
    "run": _run,
    "clamp": _clamp,
    "sweep": _sweep,
    "verify": _verify,
    "inspect": _inspect,
    "from-neuron": _from_neuron,
}
