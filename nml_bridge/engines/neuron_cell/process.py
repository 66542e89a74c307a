"""Starting the child process that builds a cell, and taking what it read."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nml_bridge.engines.neuron.toolchain import Toolchain, missing_tools, out_of_time
from nml_bridge.engines.neuron_cell.responses import PROGRESS, RESULT, read_and_record
from nml_bridge.engines.neuron_cell.workspace import copy_mechanisms, copy_model, mod_files, model_folder
from nml_bridge.errors import BridgeError
from nml_bridge.formats.neuron_cell.built import BuiltCell

_DRIVER = Path(__file__).with_name("driver.py")
_PACKAGE_PARENT = Path(__file__).parents[3]
_FAILURE = "failure.txt"


@dataclass(frozen=True)
class Job:
    """What holds for any source of a cell. `folder` is empty, and `progress` takes the fraction done."""

    folder: Path
    celsius: float | None
    v_init: float | None
    seconds: float
    progress: Callable[[float], None]

    def share_run(self) -> float:
        """Return how much of its run the child has done."""
        with contextlib.suppress(OSError, ValueError):
            return float((self.folder / PROGRESS).read_text())
        return 0.0

    def result(self) -> BuiltCell:
        if not (self.folder / RESULT).is_file():
            raise BridgeError("NEURON ended before the cell was read", hint="does a script call quit()?")
        cell: BuiltCell = pickle.loads((self.folder / RESULT).read_bytes())
        return cell


def build_from_files(
    files: Sequence[Path], mechanisms: Path | None, statements: Sequence[str], job: Job
) -> BuiltCell:
    """Compile the mechanisms, run the files and then the statements, and read the accessed section's tree."""
    if error := missing_tools(needs_compiler=mechanisms is not None):
        raise error
    original, copy = model_folder(files, mechanisms), job.folder / "copy of the model"
    copy_model(original, copy, job.folder.parent)
    count = len(mod_files(mechanisms)) if mechanisms else 0

    def report() -> None:
        compiled = min(sum(1 for _ in job.folder.glob("*/*.o")) / (count + 1), 1.0)
        job.progress(0.7 * compiled + 0.3 * job.share_run() if count else job.share_run())

    def in_copy(path: Path) -> Path:
        copied = copy / path.relative_to(original) if path.is_relative_to(original) else path
        return copied if copied.is_file() else path

    toolchain = Toolchain(job.folder, job.seconds, report)
    if mechanisms:
        copy_mechanisms(mechanisms, job.folder)
        toolchain.compile("the mechanisms")
    request = {
        "package": str(_PACKAGE_PARENT),
        "folder": str(copy),
        "files": [str(in_copy(path)) for path in files],
        "statements": list(statements),
        "celsius": job.celsius,
        "v_init": job.v_init,
    }
    (job.folder / "request.json").write_text(json.dumps(request), "utf-8")
    try:
        toolchain.simulate("request.json", _DRIVER)
    except BridgeError as failure:
        problem = failure.problems[0]
        raise BridgeError(problem.message.replace(f"{copy.name}/", ""), hint=problem.hint) from None
    return job.result()


def copy_from_section(section: Any, job: Job) -> BuiltCell:
    """Read the tree of a section of this process, in a fork, so that the caller's NEURON stays as it is."""
    import multiprocessing

    if "fork" not in multiprocessing.get_all_start_methods():
        raise BridgeError("a built section cannot be read on this system", hint="give the script's file")
    child = multiprocessing.get_context("fork").Process(target=_read_in_fork, args=(section, job))
    sys.stdout.flush()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of other threads, which the child does not need
        child.start()
    deadline = time.monotonic() + job.seconds
    try:
        while child.is_alive():
            if time.monotonic() > deadline:
                raise out_of_time(job.seconds)
            job.progress(job.share_run())
            child.join(0.2)
    finally:
        child.kill()
        child.join()
    if (job.folder / _FAILURE).is_file():
        raise BridgeError(f"NEURON failed: {(job.folder / _FAILURE).read_text('utf-8')}")
    return job.result()


def _read_in_fork(section: Any, job: Job) -> None:
    try:
        read_and_record(section, job.celsius, job.v_init, job.folder)
    except Exception as error:
        (job.folder / _FAILURE).write_text(f"{type(error).__name__}: {error}", "utf-8")
        os._exit(1)
