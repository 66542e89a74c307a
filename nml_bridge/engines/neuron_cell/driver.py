"""The child process that runs a model's scripts. It is started as a script, with the name of a request."""

from __future__ import annotations

import json
import os
import re
import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, NoReturn

# These cannot stand in braces. Anything else must, or hoc takes only one assignment on a line.
_DECLARATION = re.compile(
    r"\b(objref|objectvar|strdef|double|create|access|proc|func|obfunc|iterator|begintemplate)\b"
)


def _fail(cause: str) -> NoReturn:
    print(f"\nNEURON: {cause}", flush=True)
    os._exit(1)


def _run_python(path: Path, namespace: dict[str, Any]) -> None:
    sys.path.insert(0, str(path.parent))
    sys.argv, namespace["__file__"] = [str(path)], str(path)
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), namespace)
    except SystemExit as request:
        if request.code:
            _fail(f"{path} exited with {request.code}")
    except SyntaxError as error:
        _fail(f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}")
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = [frame for frame in frames if Path(frame.filename).is_relative_to(path.parent)][-1]
        _fail(f"{last.filename}:{last.lineno}: {type(error).__name__}: {error}")


def _run_hoc(h: Any, statement: str) -> None:
    is_plain = "\n" not in statement and not _DECLARATION.search(statement)
    if not h(f"{{{statement}\n}}" if is_plain else statement):
        _fail(f"the statement failed: {statement}")


def main(request: dict[str, Any]) -> NoReturn:
    results = Path.cwd()
    sys.path.insert(0, request["package"])
    from nml_bridge.engines.neuron_cell.responses import read_and_record

    del sys.path[0]
    # The scripts, and hoc's nrnpython(), get a main module of their own.
    scripts = sys.modules["__main__"] = ModuleType("__main__")
    h = import_module("neuron").h  # which loads the mechanisms that were compiled in the working directory

    h.load_file("nrngui.hoc")
    for path in map(Path, request["files"]):
        os.chdir(request["folder"])
        if path.suffix.lower() == ".py":
            _run_python(path, vars(scripts))
            continue
        try:
            is_loaded = h.load_file(str(path))
        except RuntimeError:
            is_loaded = False
        if not is_loaded:
            _fail(f"{path} could not be loaded")
    os.chdir(request["folder"])
    for statement in request["statements"]:
        _run_hoc(h, statement)
    if next(iter(h.allsec()), None) is None:
        _fail("the files make no section; if they only define a cell, make one with --hoc")
    read_and_record(h.cas(), request["celsius"], request["v_init"], results)


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text("utf-8")))
