"""Results as the public functions return them: they can draw themselves, and become data frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nml_bridge.errors import BridgeError
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate import sweep, trace
from nml_bridge.simulate.trace import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from nml_bridge.simulate.convergence import StepCheck


class Displayed:
    """A notebook shows it as its plot."""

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

    @classmethod
    def of(
        cls, result: trace.Trace, model: FlatModel, names: Mapping[str, str], check: StepCheck | None = None
    ) -> Trace:
        """In the units that the model was typed in, with the members in `names` under their aliases."""
        typed = result.in_typed_units(model)

        def renamed(items: Mapping[str, Any]) -> dict[str, Any]:
            return {names.get(name, name): item for name, item in items.items()}

        return cls(
            typed.time, renamed(typed.columns), renamed(typed.units), renamed(typed.events), model, check
        )

    def __contains__(self, name: object) -> bool:
        is_other_name = isinstance(name, str) and bool(self.model.aliases)
        return super().__contains__(name) or (is_other_name and self._member(str(name)) in self._by_member)

    def __getitem__(self, name: str) -> Array:
        if not super().__contains__(name) and name in self:
            return self._by_member[self._member(name)]
        return super().__getitem__(name)

    def _member(self, name: str) -> str:
        return self.model.members_named(name)[0]

    @cached_property
    def _by_member(self) -> trace.Trace:
        """With no column under an alias."""

        def renamed(items: Mapping[str, Any]) -> dict[str, Any]:
            return {self._member(name): item for name, item in items.items()}

        return trace.Trace(self.time, renamed(self.columns), renamed(self.units), renamed(self.events))

    def draw(self, path: Path | None) -> Figure:
        from nml_bridge.views.plots import plot_trace

        return plot_trace(self, self.model, path)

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

    def draw(self, path: Path | None) -> Figure:
        from nml_bridge.views.sweeps import plot_sweep

        return plot_sweep(self, self.model, path)

    def to_dataframe(self) -> Any:
        """A pandas frame with a row for each run: what was varied, `spikes`, `rate` and `spike_times`."""
        results = {"spikes": self.spike_counts, "rate": self.rates, "spike_times": list(self.spike_times)}
        return data_frame({**self.table, **results}, {**self.units, "rate": "Hz", "spike_times": "ms"})
