"""The command `nml-bridge`: data on standard output, messages on standard error, and never a traceback.

`arguments` declares the flags, and `commands` turns them into calls of the public functions. `main`, here,
turns every way of failing into a message and an exit status.
"""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from nml_bridge.cli.arguments import build_parser
from nml_bridge.cli.terminal import BAD_INPUT, show_error, show_message, show_warning
from nml_bridge.errors import BridgeError, BridgeWarning

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_BY_SIGNAL = 128
_BROKEN_PIPE = _BY_SIGNAL + 13


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Starting a pool of BLAS threads slows a short run, and the kernel has no use for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if words is None:  # the process is ours, and passes of the collector over its imports find nothing
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Python leaves a stream that the shell closed as None.
    sys.stdout, sys.stderr = (stream or Path(os.devnull).open("w") for stream in (sys.stdout, sys.stderr))  # noqa: SIM115
    try:
        with _signals_as_exits(), warnings.catch_warnings():
            warnings.simplefilter("always", BridgeWarning)
            warnings.showwarning = show_warning
            parser = build_parser()
            arguments = parser.parse_args(words)
            if arguments.command is None:
                parser.print_help(sys.stderr)
                return BAD_INPUT
            from nml_bridge.cli.commands import dispatch

            status = dispatch(arguments)
            sys.stdout.flush()
            if words is None:
                gc.freeze()  # spares a last pass as Python exits
            return status
    except SystemExit as request:
        return int(request.code or 0)
    except KeyboardInterrupt:
        show_message("interrupted")
        return _BY_SIGNAL + signal.SIGINT
    except BrokenPipeError:
        _drop_unwritten_output()
        return _BROKEN_PIPE
    except BridgeError as error:
        show_error(error)
    except OSError as error:
        _drop_unwritten_output()
        show_message(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}")
    except MemoryError:
        show_message("error: there is not enough memory for this (record less, or choose one --component)")
    except Exception as fault:
        if os.environ.get("NML_BRIDGE_DEBUG"):
            raise
        show_message(f"internal error: {fault!r} (please report it; NML_BRIDGE_DEBUG=1 shows the traceback)")
    return BAD_INPUT


@contextmanager
def _signals_as_exits() -> Iterator[None]:
    """Unwind on `kill` or a closed terminal as on Ctrl-C, so that Java and temporary files are cleared up."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, lambda received, _: sys.exit(_BY_SIGNAL + received))
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _drop_unwritten_output() -> None:
    """Discard output that cannot be written. Python flushes once more as it exits, and would complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
