"""What a voltage clamp measured: a table of peaks and steady values, and the traces."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from nml_bridge.files import atomic_file
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.tables import csv_line, heading, table_format, write_npz, write_rows
from nml_bridge.simulate.trace import Array, Trace


@dataclass(frozen=True, eq=False, repr=False)
class ClampFamily:
    """The runs of a voltage clamp, with a trace for each potential in `v`.

    `measured` names the columns that have a peak and a steady value.
    """

    v: Array
    traces: Sequence[Trace]
    measured: tuple[str, ...]
    varies_prepulse: bool
    model: FlatModel

    def __len__(self) -> int:
        return len(self.v)

    def __repr__(self) -> str:
        varied = "prepulses" if self.varies_prepulse else "steps"
        return f"<{type(self).__name__}: {len(self)} {varied} of {self.model.name}>"

    @property
    def units(self) -> Mapping[str, str]:
        return self.traces[0].units

    @cached_property
    def peak(self) -> Mapping[str, Array]:
        """The value of greatest magnitude during the step, in each run."""
        onset = self.traces[0].time.searchsorted(0)
        during = {name: [trace[name][onset:] for trace in self.traces] for name in self.measured}
        return {name: np.array([x[np.abs(x).argmax()] for x in runs]) for name, runs in during.items()}

    @cached_property
    def steady(self) -> Mapping[str, Array]:
        """The value at the end of the step, in each run."""
        return {name: np.array([trace[name][-1] for trace in self.traces]) for name in self.measured}

    def _table(self) -> tuple[dict[str, Array], dict[str, str]]:
        columns, units = {"v": self.v}, {"v": "mV"}
        for name in self.measured:
            for kind, values in (("peak", self.peak), ("steady", self.steady)):
                columns[f"{kind} {name}"], units[f"{kind} {name}"] = values[name] + 0.0, self.units[name]
        return columns, units

    def to_csv(self) -> str:
        """Return the table of peak and steady values that the command prints."""
        (columns, units), rows = self._table(), io.BytesIO()
        write_rows(rows, list(columns.values()), ",", digits=10)
        return csv_line(heading(name, units[name]) for name in columns) + rows.getvalue().decode()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the traces: in .csv a column for each name and potential, and in .npz a matrix a name."""
        target, time = Path(path), self.traces[0].time
        kind = table_format(target)
        with atomic_file(target, self.model.source_files) as stream:
            if kind == ".npz":
                arrays = {name: np.array([trace[name] for trace in self.traces]) for name in self.units}
                units = {"t": "ms", "levels": "mV", **self.units}
                write_npz(stream, {"t": time, "levels": self.v, **arrays}, units)
            else:
                texts = [
                    heading(f"{n} at {v:.10g} mV", unit) for n, unit in self.units.items() for v in self.v
                ]
                stream.write(csv_line(["t (ms)", *texts]).encode())
                write_rows(
                    stream, [time, *(trace[name] for name in self.units for trace in self.traces)], ","
                )
