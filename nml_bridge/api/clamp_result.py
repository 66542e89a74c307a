"""A voltage clamp's result as the public function returns it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nml_bridge.api.results import Displayed, data_frame
from nml_bridge.experiments.family import ClampFamily

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClampResult(ClampFamily, Displayed):
    """One entry for each potential in `v` (mV): the step's, or the prepulse's if that is what varies.

    `measured` names what `peak` and `steady` hold: first "open fraction" or "total", and then each current.
    Outward currents are positive. In `traces`, the step starts at t = 0.
    """

    def to_dataframe(self) -> Any:
        """The table of `to_csv` as a pandas frame. Its `attrs["units"]` has the columns' units."""
        return data_frame(*self._table())

    def draw(self, path: Path | None) -> Figure:
        from nml_bridge.views.clamp_plots import plot_clamp

        return plot_clamp(self, path)
