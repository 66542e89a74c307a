"""Arguments of the wrong type, refused by name before they fail somewhere deep.

>>> check_types(dt="0.1ms", seed=1.5)
Traceback (most recent call last):
nml_bridge.errors.BridgeError: seed cannot be 1.5 (it is a whole number)
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any, SupportsFloat

from nml_bridge.errors import BridgeError
from nml_bridge.model.units import carries_unit

_PATH, _QUANTITY = (str, os.PathLike), (SupportsFloat, str)
_WANTED: dict[str, tuple[tuple[type, ...], str]] = {
    **dict.fromkeys(("output", "output_files"), (_PATH, "a file's or folder's name")),
    "plot": (_PATH, "the name of a .png, .svg or .pdf file; a trace's or sweep's .plot() gives a figure"),
    **dict.fromkeys(
        ("dt", "duration", "record_every", "threshold"), (_QUANTITY, "a number, or text with a unit")
    ),
    **dict.fromkeys(("component", "method", "spikes", "engine", "start"), ((str,), "text")),
    **dict.fromkeys(("seed", "threads"), ((Integral,), "a whole number")),
    **dict.fromkeys(("values", "vary", "drive"), ((Mapping,), "a dict by name")),
    **dict.fromkeys(
        ("hold", "step_duration", "prepulse_duration", "calcium"),
        (_QUANTITY, "a number, or text with a unit"),
    ),
    **dict.fromkeys(("steps", "prepulse"), ((Real, Iterable), "a potential, a list, or START:STOP:COUNT")),
    "at": ((Integral, str), "a place, or a potential's name"),
    "table": ((*_PATH, Mapping), "a CSV file's name, a data frame, or a dict of columns"),
    "segment": ((Integral, str), "a segment's id"),
    "tolerance": ((Real,), "a number, such as 1e-6"),
    "time_limit": ((SupportsFloat,), "a number of seconds"),
    "record": ((Iterable,), "a name, or a list of names"),
}


def check_types(**arguments: Any) -> None:
    """Refuse an argument of the wrong type. None always passes, as does a name that is not known here."""
    for name, value in arguments.items():
        kinds, wanted = _WANTED.get(name, ((object,), ""))
        is_misread = isinstance(value, bool) or (SupportsFloat in kinds and getattr(value, "ndim", None))
        if name == "time_limit" and carries_unit(value):
            is_misread = True
        if value is not None and wanted and (is_misread or not isinstance(value, kinds)):
            raise BridgeError(f"{name} cannot be {value!r:.60}", hint=f"it is {wanted}")
