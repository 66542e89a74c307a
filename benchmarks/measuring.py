"""Timing rivals by turns, and the rows of the table."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

COMMAND = Path(sys.executable).with_name("nml-bridge")


@dataclass(frozen=True)
class Row:
    """`ours` may be held to `at_most` times `theirs`, or to being `faster` times as fast."""

    work: str
    against: str
    ours: float
    theirs: float
    unit: str
    at_most: float | None = None
    faster: float | None = None

    @property
    def holds(self) -> bool:
        return self.ours / self.theirs <= (1 / self.faster if self.faster else self.at_most or float("inf"))

    def __str__(self) -> str:
        if self.faster:
            ratio, target = f"{self.theirs / self.ours:.2f}× faster", f"{self.faster:g}× faster"
        else:
            ratio, target = (
                f"{self.ours / self.theirs:.2f}×",
                f"at most {self.at_most:g}×" if self.at_most else "",
            )
        figures = [f"{figure:.3g} {self.unit}" for figure in (self.ours, self.theirs)]
        cells = [self.work, self.against, *figures, ratio, target + ("" if self.holds else ", **missed**")]
        return f"| {' | '.join(cells)} |"


def best_seconds(rounds: int, *rivals: Callable[[], object]) -> list[float]:
    """Each rival's shortest wall time. They take turns, so that a busy spell slows them all."""
    best = [float("inf")] * len(rivals)
    for _ in range(rounds):
        for place, rival in enumerate(rivals):
            started = time.perf_counter()
            rival()
            best[place] = min(best[place], time.perf_counter() - started)
    return best


def command(folder: Path, *words: object) -> Callable[[], object]:
    """Python's bytecode is kept between calls, as it is for an installed package."""
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    return lambda: subprocess.run(
        list(map(str, words)), cwd=folder, env=environment, check=True, capture_output=True
    )


def require(agreed: object, what: str) -> None:
    if not agreed:
        sys.exit(f"{what}: the two did not do the same work")
