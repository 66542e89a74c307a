"""Issuing notices as Python's warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from types import FrameType

from nml_bridge.errors import BridgeWarning


def warn(notices: Iterable[str]) -> None:
    """Issue each notice as a BridgeWarning that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("nml_bridge."):
        frame, level = frame.f_back, level + 1
    for notice in dict.fromkeys(notices):
        warnings.warn(notice, BridgeWarning, stacklevel=level)
