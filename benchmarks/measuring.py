"""Timing rivals by turns, and the rows of the table."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

COMMAND = Path(sys.executable).with_name("nml-bridge")
HERE = Path(__file__).resolve().parent
STEP = 0.025
# A child starts with its parent's peak, so a small process in between does the measuring.
_PEAK_KIB = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass(frozen=True)
class Bench:
    """A folder to work in, a Python for each other simulator, and a pyramidal cell's LEMS file if given."""

    folder: Path
    pythons: dict[str, str]
    pyramidal: Path | None
    plot: Path | None = None  # for the picture of error against time

    def written(self, name: str, text: str) -> Path:
        """Beside the fixtures that it may include."""
        shutil.copytree(HERE.parent / "fixtures", self.folder, dirs_exist_ok=True)
        (self.folder / name).write_text(text)
        return self.folder / name

    def in_peer(self, name: str, **work: object) -> dict:
        """The processor's seconds for the simulation alone, and each cell's spike times."""
        words, text = [self.pythons[name], HERE / f"peer_{name}.py"], json.dumps(work)
        done = subprocess.run(words, input=text, text=True, cwd=self.folder, capture_output=True, check=True)
        return json.loads(done.stdout.splitlines()[-1])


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


def best_seconds(
    rounds: int, *rivals: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Each rival's shortest time. They take turns, so that a busy spell slows them all."""
    best = [float("inf")] * len(rivals)
    for _ in range(rounds):
        for place, rival in enumerate(rivals):
            started = clock()
            rival()
            best[place] = min(best[place], clock() - started)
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


def peak_megabytes(folder: Path, *words: object) -> float:
    return int(command(folder, sys.executable, "-c", _PEAK_KIB, *words)().stdout.split()[-1]) * 1024 / 1e6


def require(agreed: object, what: str) -> None:
    if not agreed:
        sys.exit(f"{what}: the two did not do the same work")
