"""What a run recorded, whichever engine made it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nml_bridge.errors import BridgeError, did_you_mean
from nml_bridge.files import atomic_file
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.unit_system import shown_unit
from nml_bridge.model.units import parse_unit
from nml_bridge.simulate.tables import csv_line, heading, table_format, write_npz, write_rows

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Trace:
    """Columns by name, sampled at `time` (ms), and the times at which recorded events fired.

    `units` names each column's unit, or holds "" where the model gives none.
    """

    time: Array
    columns: Mapping[str, Array]
    units: Mapping[str, str]
    events: Mapping[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Trace: {len(self.time)} samples of {', '.join([*self.columns, *self.events])}>"

    def __contains__(self, name: object) -> bool:
        return name == "t" or name in self.columns or name in self.events

    def __getitem__(self, name: str) -> Array:
        """A column, an event's times, or for "t" the sample times."""
        arrays = {"t": self.time, **self.events, **self.columns}
        if name not in arrays:
            raise BridgeError(f"'{name}' was not recorded", hint=did_you_mean(name, arrays))
        return arrays[name]

    def in_typed_units(self, model: FlatModel) -> Trace:
        """Return a copy for display, with densities in the units that the model was typed in."""
        columns, units = dict(self.columns), dict(self.units)
        for name, column in self.columns.items():
            if unit := shown_unit(model.dimension_of(name), model.typed_units):
                columns[name], units[name] = column * parse_unit(unit).from_coherent(1), unit
        return replace(self, columns=columns, units=units)

    def csv_header(self) -> str:
        return csv_line(["t (ms)", *(heading(name, self.units.get(name, "")) for name in self.columns)])

    def save(self, path: str | os.PathLike[str], inputs: Iterable[str] = ()) -> None:
        """Write a .csv or .npz file, whole or not at all, and never over one of `inputs`."""
        target = Path(path)
        kind = table_format(target)
        with atomic_file(target, inputs) as stream:
            if kind == ".npz":
                write_npz(stream, {"t": self.time, **self.events, **self.columns}, {"t": "ms", **self.units})
            else:
                stream.write(self.csv_header().encode())
                write_rows(stream, [self.time, *self.columns.values()], ",")
