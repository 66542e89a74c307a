"""NEURON and the compiler that it needs: finding them, and running them within a time limit."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from nml_bridge.engines.jneuroml.java import TimeLimitError
from nml_bridge.errors import BridgeError, how_to_install_neuron

_LOG, _LOG_BYTES = "neuron.log", 400_000
_DRIVER = Path(__file__).with_name("driver.py")
# hoc reports a failed statement, and then carries on as if it had run.
_HOC_ERROR = re.compile(r"(?m)^(?:NEURON|nrniv): +(.+(?:\n in .+ near line \d+)?)")


def missing_tools(needs_compiler: bool = True) -> BridgeError | None:
    """Return the error that says what to install, or None if NEURON can be used."""
    if find_spec("neuron") is None or _nrnivmodl() is None:
        return BridgeError("NEURON is not installed", hint=how_to_install_neuron())
    if needs_compiler and (_compiler() is None or shutil.which("make") is None):
        return BridgeError(
            "NEURON needs a C++ compiler and make, to compile a model's channels",
            hint="install g++ and make, or on macOS run xcode-select --install",
        )
    return None


def _nrnivmodl() -> str | None:
    """Find nrnivmodl: if possible the one beside this Python, which belongs to the NEURON that it imports."""
    return shutil.which("nrnivmodl", path=sysconfig.get_path("scripts")) or shutil.which("nrnivmodl")


def _compiler() -> str | None:
    given = os.environ.get("CXX", "").strip()
    names = [given] if given else ["c++", "g++", "clang++"]
    return next((name for name in names if shutil.which(name.split()[0])), None)


class Toolchain:
    """Runs nrnivmodl and NEURON in `folder`. `seconds` is the time limit of each process.

    `while_waiting` is called a few times a second while a process runs.
    """

    def __init__(self, folder: Path, seconds: float, while_waiting: Callable[[], None] | None = None) -> None:
        self.folder, self.seconds, self.while_waiting = folder, seconds, while_waiting

    def compile(self, what: str = "the exported model", flags: Sequence[str] = ()) -> None:
        if any(self.folder.glob("*.mod")):
            status, log = self._run([_nrnivmodl() or "nrnivmodl", *flags])
            if status:
                raise BridgeError(f"NEURON cannot compile {what}: {self._space() or _cause(log, status)}")

    def _space(self) -> str:
        """Say so if NEURON's path has a space, which its makefile takes for the end of that path."""
        spec = find_spec("neuron")
        for path in (spec and spec.origin, _nrnivmodl()):
            if path and " " in path:
                return f"there is a space in its own path, {Path(path).parent}; install it elsewhere"
        return ""

    def simulate(self, request: str, driver: Path = _DRIVER) -> None:
        status, log = self._run([sys.executable, "-P", str(driver), request])
        if status or _HOC_ERROR.search(log):
            raise BridgeError(f"NEURON failed: {_cause(log, status)}")

    def _run(self, command: Sequence[str]) -> tuple[int, str]:
        environment = {
            # NEURON loads the compiled mechanisms that this names, and theirs would clash with ours.
            **{name: value for name, value in os.environ.items() if name != "NRN_NMODL_PATH"},
            "CXX": _compiler() or "c++",
            "TMPDIR": str(self.folder),
            "NEURON_MODULE_OPTIONS": "-nogui",
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        with (self.folder / _LOG).open("w+b") as log:
            try:
                process = subprocess.Popen(
                    command,
                    cwd=self.folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            except OSError as error:
                raise BridgeError(f"cannot start {command[0]}: {error.strerror}") from None
            try:
                status = self._wait_for(process)
            finally:
                _stop(process)
            size = log.seek(0, os.SEEK_END)
            log.seek(0)
            text = log.read(_LOG_BYTES)
            log.seek(max(len(text), size - _LOG_BYTES))  # a script may print much before it fails
            return status, (text + log.read()).decode("utf-8", "replace").replace(f"{self.folder}/", "")

    def _wait_for(self, process: subprocess.Popen[bytes]) -> int:
        deadline = time.monotonic() + self.seconds
        while (left := deadline - time.monotonic()) > 0:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return process.wait(min(left, 0.2))
            if self.while_waiting:
                self.while_waiting()
        raise out_of_time(self.seconds)


def out_of_time(seconds: float) -> TimeLimitError:
    cause = f"NEURON was stopped at the time limit of {seconds:g} s"
    return TimeLimitError(cause, hint="shorten the run, or raise the limit")


def _stop(process: subprocess.Popen[bytes]) -> None:
    """Kill a process with its whole group, since make starts compilers, which would go on writing files."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":  # it has no process groups, but taskkill follows the tree of children
        with contextlib.suppress(OSError):
            subprocess.run(
                ["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False
            )
        process.kill()
        process.wait()
        return
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        for _ in range(100):
            os.killpg(process.pid, 0)
            time.sleep(0.01)


def _cause(log: str, status: int) -> str:
    log = re.sub(r"\x1b\[[0-9;]*m", "", log)
    patterns = (
        r"(?m)^(.+)\nNEURON: *$",
        _HOC_ERROR,
        r"(?m)^Error: *(.+\n?.*)",
        r"(?m)^(.*\berror: .+)",
        r"(?m)^(.* in file \S+\.mod.*)",
    )
    found = [match[1] for pattern in patterns if (match := re.search(pattern, log))]
    if status < 0 and not found:
        return f"it crashed, with signal {-status}"
    last_lines = log.strip().splitlines()[-1:] or [f"it ended with status {status} and no message"]
    return " ".join((found or last_lines)[0].split())[:300]
