"""One model for other Python code: as SymPy expressions, a NumPy file or a libNeuroML document."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

from nml_bridge.api.loading import Options, PathName, Source, load_and_warn
from nml_bridge.api.outputs import check_outputs, optional_path, refuse_other_format
from nml_bridge.errors import BridgeError
from nml_bridge.files import write_text

if TYPE_CHECKING:
    from nml_bridge.formats.python.symbolic import SymbolicModel


def to_sympy(source: Source, **options: Unpack[Options]) -> SymbolicModel:
    """The model as SymPy expressions, with `t`, `states`, `rhs`, `parameters` and `initial`.

    It also has `definitions`, `events` and `units`, and `help()` on it describes each.
    """
    from nml_bridge.formats.python.symbolic import symbolic_model

    return symbolic_model(load_and_warn(source, options).model)


def to_python(source: Source, *, output: PathName | None = None, **options: Unpack[Options]) -> str:
    """The model as a Python file that needs only NumPy, also written to `output` if given.

    The file has `STATES`, `PARAMETERS`, `initial_state(p)`, `rhs(t, y, p)`, `EVENTS`, and `simulate(p)`,
    which runs it with SciPy.
    """
    from nml_bridge.formats.python.writer import write_python

    model, path = load_and_warn(source, options).model, optional_path(output)
    check_outputs([path], model.source_files)
    refuse_other_format(path, "Python", [".py"])
    if not model.states:
        raise BridgeError("the model has no state variable, so there is nothing to integrate", model.where)
    text = write_python(model)
    if path:
        write_text(path, text, model.source_files)
    return text


def to_libneuroml(source: Source, *, standardize: bool = False, **options: Unpack[Options]) -> Any:
    """The model as a libNeuroML `NeuroMLDocument`. What libNeuroML would drop is refused by name.

    standardize  rewrite custom types that equal standard elements as those
    """
    from nml_bridge.api.converting import to_neuroml
    from nml_bridge.formats.lems.libneuroml import read_document

    return read_document(to_neuroml(source, standardize=standardize, **options))
