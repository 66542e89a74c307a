"""Results as the public functions return them: they can draw themselves, and become data frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nml_bridge.api.recording import Record
from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.model.sets import variable_of
from nml_bridge.simulate import sweep, trace
from nml_bridge.simulate.trace import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nml_bridge.simulate.convergence import StepCheck


class Displayed:
    """A result that can draw itself, and that a notebook shows as its plot."""

    def draw(self, path: Path | None) -> Figure:
        raise NotImplementedError

    def plot(self) -> Figure:
        """The picture that `plot=` saves, as a Matplotlib figure."""
        return self.draw(None)

    def _repr_png_(self) -> bytes:
        figure: Any = self.plot()
        return bytes(figure._repr_png_())


def data_frame(columns: Mapping[str, Any], units: Mapping[str, str]) -> Any:
    try:
        frame = import_module("pandas").DataFrame(columns)
    except ImportError:
        raise BridgeError("a data frame needs pandas", hint="pip install pandas") from None
    frame.attrs["units"] = dict(units)
    return frame


@dataclass(frozen=True, eq=False, repr=False)
class Trace(trace.Trace, Displayed):
    """Columns by name, sampled at `time` (ms), and the times at which recorded events fired.

    `units` names each column's unit, or holds "". `step_check` is the answer to `check_step=True`.
    """

    model: FlatModel = field(default_factory=lambda: FlatModel(""))
    step_check: StepCheck | None = None
    _record: Record | None = None

    @classmethod
    def of(cls, result: trace.Trace, record: Record, check: StepCheck | None = None) -> Trace:
        """Present an engine's result in the units that the model was typed in, and under the headings."""
        return cls.under_headings(result.in_typed_units(record.names.model), record, check)

    @classmethod
    def under_headings(cls, result: trace.Trace, record: Record, check: StepCheck | None = None) -> Trace:
        """Rename an engine's columns and events from the model's own names to the caller's."""

        def rename(items: Mapping[str, Any]) -> dict[str, Any]:
            return {heading: items[own] for heading, own in record.columns.items() if own in items}

        columns, units, events = rename(result.columns), rename(result.units), rename(result.events)
        return cls(result.time, columns, units, events, record.names.model, check, record)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and self._find(name) is not None)

    def __getitem__(self, name: str) -> Array:
        """A column, an event's times, or for "t" the sample times.

        A member is found under any of its names. A set, a range or a group gives its columns side by side.
        """
        found = None if super().__contains__(name) else self._find(name)
        return super().__getitem__(name) if found is None else found

    def _find(self, name: str) -> Array | None:
        """Look up a name that is no heading: another name of a member, or that of several members."""
        if self._record is None:
            return None
        names = self._record.names
        try:
            if "@" not in name and names.names_several(name):
                return self._all_recorded(name)
            headings = [self._headings.get(self._key(member)) for member in names.members(name).values()]
        except BridgeError:
            return None
        if not names.names_several(name):
            return super().__getitem__(headings[0]) if headings[0] else None
        if not all(heading in self.columns for heading in headings):
            return None
        return np.column_stack([self.columns[heading] for heading in filter(None, headings)])

    def _all_recorded(self, variable: str) -> Array | None:
        """Stack whatever members of a variable were recorded, in the order of their columns."""
        assert self._record is not None
        names = self._record.names
        if names.model.sets and not names.model.defines(variable):  # it may be only a part of a set
            wanted = {self._key(member) for member in names.members(variable).values()}
            found = {m: heading for heading, m in self._record.columns.items() if self._key(m) in wanted}
        else:
            own = set(names.resolve(variable))
            found = {m: heading for heading, m in self._record.columns.items() if variable_of(m) in own}
        columns = [self.columns[heading] for heading in found.values() if heading in self.columns]
        return np.column_stack(columns) if columns else None

    def _key(self, member: str) -> object:
        """Identify a member, which may have many names: `v@soma` and `v@0:0.5` are one."""
        over, (variable, _, place) = self.model.set_of(member), member.partition("@")
        return (variable, self.model.layout.member(over, place)) if over and place else member

    @cached_property
    def _headings(self) -> dict[object, str]:
        assert self._record is not None
        recorded = {**self.columns, **self.events}
        return {
            self._key(own): heading for heading, own in self._record.columns.items() if heading in recorded
        }

    def draw(self, path: Path | None) -> Figure:
        from nml_bridge.views.plots import plot_trace

        return plot_trace(self, self.model, path, self._record.columns if self._record else None)

    def to_dataframe(self) -> Any:
        """A pandas frame of the columns, indexed by time in ms. Its `attrs["units"]` has their units."""
        return data_frame({"t": self.time, **self.columns}, {"t": "ms", **self.units}).set_index("t")


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(sweep.SweepResult, Displayed):
    """One entry for each run, in the order of `table`'s rows. Times are in ms.

    `spike_source` is the variable or event whose spikes were timed. `traces` is empty unless something
    was recorded.
    """

    model: FlatModel = field(default_factory=lambda: FlatModel(""))
    _own_spike_source: str = ""

    def draw(self, path: Path | None) -> Figure:
        from nml_bridge.views.sweeps import plot_sweep

        return plot_sweep(self, self.model, self._own_spike_source or self.spike_source, path)

    def to_dataframe(self) -> Any:
        """A pandas frame with a row for each run: what was varied, `spikes`, `rate` and `spike_times`."""
        results = {"spikes": self.spike_counts, "rate": self.rates, "spike_times": list(self.spike_times)}
        return data_frame({**self.table, **results}, {**self.units, "rate": "Hz", "spike_times": "ms"})
