"""The time to put every spike within 0.05 ms: our adaptive method against SUNDIALS on the same equations.

CVODE calls our compiled derivatives through the package scikit-sundae, which this script needs. For the large
cell it is told which entries of the Jacobian are zero, and factorises the rest with SuperLU.
"""

from __future__ import annotations

import shutil
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from accuracy import CELLS, SOMA, TOLERANCES, Cell, climb, run_ours, spike_times
from cables import cable_cell
from measuring import HERE, STEP
from scipy.sparse import csc_matrix
from sksundae.cvode import CVODE

import nml_bridge
from nml_bridge.model.flat import FlatModel
from nml_bridge.simulate.kernel.loops import Kernel
from nml_bridge.simulate.lowering.program import Program
from nml_bridge.simulate.machine import Machine
from nml_bridge.simulate.recording import plan


class Sundials:
    """Runs a cell whose stimulus is constant."""

    def __init__(self, model: FlatModel, tip: str) -> None:
        recording = plan(model, [tip], None)
        program = Program(model.with_settings(method="lsoda"), recording)
        kernel = Kernel(program, 1)
        self.machine = Machine(kernel, range(1), np.zeros((1, 1, recording.samples)))
        self.slots, self.compute = self.machine.workspace[:, 0], self.machine.function("rates")
        self.states, self.rates = kernel.moving_slots, kernel.layout.members(program.rates)
        self.start, self.end = self.slots[self.states], model.settings.duration
        self.tip = int(np.flatnonzero(self.states == kernel.column_slots[0])[0])
        self.options = {"linsolver": "sparse", "sparsity": self.sparsity()} if model.sets else {}

    def derivatives(self, _: float, states: np.ndarray, out: np.ndarray) -> None:
        self.slots[self.states] = states
        self.compute()
        self.slots.take(self.rates, out=out)

    def sparsity(self) -> csc_matrix:
        """Find the rates that each state enters, by making it NaN."""
        rows, columns, rates = [], [], np.empty(len(self.start))
        for column in range(len(self.start)):
            self.derivatives(0, np.where(np.arange(len(rates)) == column, np.nan, self.start), rates)
            found = np.flatnonzero(np.isnan(rates)).tolist()
            rows, columns = rows + found, columns + [column] * len(found)
        return csc_matrix((np.ones(len(rows)), (rows, columns)))

    def run(self, tolerance: float) -> tuple[float, np.ndarray]:
        solver = CVODE(self.derivatives, rtol=tolerance, atol=tolerance / 100, **self.options)
        started = time.process_time()
        solution = solver.solve(np.array([0, self.end]), self.start)
        return time.process_time() - started, spike_times(solution.t, solution.y[:, self.tip])


def race(cell: Cell, folder: Path) -> str:
    (folder / "cell.nml").write_text(cable_cell(cell.cables))
    model = nml_bridge.load(folder / "cell.nml", duration=cell.end)
    tip = "v" if cell.cables == SOMA else f"v@{len(cell.cables) - 1}:{1 - 0.5 / cell.cables[-1][3]}"
    ours = partial(run_ours, model, tip, dt=STEP, method="adaptive")
    exact = ours(tolerance=1e-9)[1]
    own = climb("adaptive", lambda tolerance: ours(tolerance=tolerance), TOLERANCES, exact).seconds
    theirs = climb("CVODE", Sundials(model, tip).run, TOLERANCES, exact).seconds
    return f"| {cell.name} | {1e3 * own:,.1f} ms | {1e3 * theirs:,.1f} ms | {theirs / own:.1f}× |"


if __name__ == "__main__":
    print("| cell | `adaptive` | SUNDIALS | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(HERE.parent / "fixtures", name, dirs_exist_ok=True)
        for raced in (CELLS[0], CELLS[2]):
            print(race(raced, Path(name)), flush=True)
