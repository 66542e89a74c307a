"""A parameter that follows a waveform. It exists only during a local run, and no format writes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from nml_bridge.model.variables import Parameter


@dataclass(frozen=True, kw_only=True)
class Driven(Parameter):
    """A parameter that is interpolated linearly between `values` at rising `times`, and level beyond them.

    `values` are in the coherent system. `value` is what initial values see. If `is_slope`, the parameter
    stands for the waveform's derivative, per ms.
    """

    times: Sequence[float] = field(repr=False)
    values: Sequence[float] = field(repr=False)
    is_slope: bool = False
