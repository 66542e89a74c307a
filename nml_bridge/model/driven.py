"""A parameter that follows a waveform. It exists only during a local run, and no format writes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from nml_bridge.model.variables import Parameter


@dataclass(frozen=True, kw_only=True)
class Driven(Parameter):
    """Straight lines join `values`, which are coherent, at rising `times`. Beyond the ends it is level.

    `value` is what initial values see. If `is_slope`, it stands for the waveform's derivative, per ms.
    """

    times: Sequence[float] = field(repr=False)
    values: Sequence[float] = field(repr=False)
    is_slope: bool = False
